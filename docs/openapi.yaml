openapi: 3.0.3
info:
  title: coolctl serve
  version: "1"
  description: |
    The HTTP front of a COOL cluster, which gives an outcome or an entry only when t + 1 members do.
    http.md explains it, with examples. Later releases may add fields and error codes.
servers:
  - url: http://127.0.0.1:7400
security:
  - token: []

paths:
  /v1/values/{name}:
    parameters:
      - name: name
        in: path
        required: true
        description: 1 to 255 bytes of UTF-8 in Unicode form NFC, with no control characters, and percent-encoded.
        schema: {type: string, minLength: 1, maxLength: 255}
      - name: leader
        in: query
        description: The name is that of a broadcast by this member.
        schema: {type: integer, minimum: 1}
    put:
      operationId: putValue
      summary: Propose a value for a name, and wait for the outcome
      description: It is safe to repeat. A body that does not arrive whole is never proposed.
      parameters:
        - name: wait
          in: query
          description: |
            How many seconds to wait for the outcome. The default is the server's --timeout.
            With 0, the answer comes as soon as the members have stored the value.
          schema: {type: number, minimum: 0, maximum: 600}
      requestBody: {$ref: "#/components/requestBodies/Bytes"}
      responses:
        "200":
          description: This value was decided.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proposal"}}}
        "202":
          description: There is no outcome yet. Repeat the request to learn it, and do so before repeat_by if that is given.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proposal"}}}
        "409":
          description: Another value was decided, or the members reached no agreement.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proposal"}}}
        "410":
          description: A value was decided and has since been deleted, so it cannot be compared with this one.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proposal"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Refused"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/OtherError"}
    get:
      operationId: getValue
      summary: Get the value that was decided for a name
      parameters:
        - name: wait
          in: query
          description: How many seconds to wait while there is no outcome.
          schema: {type: number, minimum: 0, maximum: 600, default: 0}
      responses:
        "200":
          description: The value's bytes.
          headers:
            Content-Disposition:
              required: true
              schema: {type: string, enum: [attachment]}
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        "404":
          description: There is no outcome yet, which is also true of a name that was never used. The code is pending.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "409":
          description: The members reached no agreement. The code is no_agreement.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "410":
          description: A value was decided and has since been deleted. The code is expired.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/OtherError"}

  /v1/log:
    post:
      operationId: appendEntry
      summary: Append an entry to the log
      description: After an error that has may_be_logged, repeat the request with its id as the Idempotency-Key.
      parameters:
        - name: Idempotency-Key
          in: header
          description: |
            The entry's id, which is random by default. An entry with the id and the bytes of a
            recent one is not logged again, and gets that one's index.
          schema: {type: string, minLength: 1, maxLength: 180}
      requestBody: {$ref: "#/components/requestBodies/Bytes"}
      responses:
        "200":
          description: The entry is in the log.
          content: {application/json: {schema: {$ref: "#/components/schemas/Appended"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Refused"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504":
          description: The server's --timeout ran out. The code is timeout.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        default: {$ref: "#/components/responses/OtherError"}
    get:
      operationId: readLog
      summary: Read the log's entries in their order
      parameters:
        - name: from
          in: query
          description: The first entry's index. With 0, it is the first entry that has not been deleted.
          schema: {type: integer, format: int64, minimum: 0, default: 0}
        - name: limit
          in: query
          description: The most entries, or 0 for any number.
          schema: {type: integer, format: int64, minimum: 0, default: 0}
        - name: follow
          in: query
          description: At the log's end, wait for further entries.
          schema: {type: boolean, default: false}
      responses:
        "200":
          description: |
            A JSON object on a line for each entry. If the read fails after it has begun, the last
            line is an error, and the connection is then broken.
          headers:
            Cool-Warning:
              description: Why the latest entries may be missing, if too few members answer to rule that out.
              schema: {type: string}
          content:
            application/x-ndjson:
              schema:
                type: array
                items:
                  oneOf:
                    - {$ref: "#/components/schemas/Entry"}
                    - {$ref: "#/components/schemas/Error"}
        "410":
          description: The entry at from has been deleted. The code is expired, and first_index says where the log now begins.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "416":
          description: The index from is more than one past the log's end, and follow is not set. The code is past_end.
          content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/OtherError"}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: The text in serve.token, without its line end.

  requestBodies:
    Bytes:
      description: Any bytes, or none. They are taken as they are, whatever the Content-Type says.
      content: {application/octet-stream: {schema: {type: string, format: binary}}}

  responses:
    Invalid:
      description: The request is wrong, or its body broke off. Nothing was sent to the cluster.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unauthorized:
      description: The token is missing or wrong.
      headers:
        WWW-Authenticate: {required: true, schema: {type: string}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Refused:
      description: The members do not let the server's key write, or the leader is not among the server's --node.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    TooLarge:
      description: The body is over the limit. Nothing was sent to the cluster.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Unavailable:
      description: Too few members answer, or they or the server are busy, or the server is stopping.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    OtherError:
      description: Any other error.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Proposal:
      description: What coolctl propose --json prints.
      type: object
      required: [name, outcome]
      properties:
        name: {type: string}
        leader: {type: integer}
        outcome: {$ref: "#/components/schemas/Outcome"}
        size: {type: integer, description: The size of the decided value in bytes.}
        sha256: {type: string, description: The checksum of the decided value.}
        same: {type: boolean, description: Whether the decided value is this one.}
        waiting_for: {type: string, description: Why there is no outcome yet.}
        repeat_by:
          type: string
          format: date-time
          description: Only some members may have the value. Repeat the request by then, or the name can end in no agreement.
        stored: {type: array, items: {type: integer}, description: "With wait=0, the members that have this value as their input."}
        kept: {type: array, items: {type: integer}, description: "With wait=0, the members that keep an earlier input, or take none."}
        missed: {type: object, additionalProperties: {type: string}, description: "Why members were not given the value, by member."}
        disputed: {type: array, items: {type: integer}, description: The members that report another value while too few confirm it.}
    Outcome:
      type: string
      enum: [value, pending, no_agreement, expired]
    Appended:
      description: What coolctl append --json prints.
      type: object
      required: [index, id, size, sha256]
      properties:
        index: {type: integer, format: int64}
        id: {type: string}
        size: {type: integer}
        sha256: {type: string}
        result: {type: string, format: byte, description: What the cluster's state machine returned for the entry.}
        result_lost: {type: boolean, description: "The entry was applied, but its result is not known."}
    Entry:
      description: A line of coolctl log --json.
      type: object
      required: [index, round, member, id, value]
      properties:
        index: {type: integer, format: int64}
        round: {type: integer, format: int64}
        member: {type: integer, description: The member that carried the entry.}
        id: {type: string}
        value: {type: string, format: byte}
    Error:
      type: object
      required: [error, code]
      properties:
        error: {type: string, description: "What happened and what to do, for people."}
        code:
          type: string
          description: What happened, for programs.
          enum:
            - invalid
            - incomplete_body
            - unauthorized
            - refused
            - unknown_path
            - pending
            - wrong_method
            - stalled
            - no_agreement
            - too_old
            - expired
            - length_required
            - too_large
            - encoded_body
            - past_end
            - internal
            - not_admitted
            - unavailable
            - busy
            - shutting_down
            - timeout
            - no_disk
        name: {type: string, description: The name that has no value.}
        leader: {type: integer}
        outcome: {$ref: "#/components/schemas/Outcome"}
        id: {type: string, description: The id of the entry that was not acknowledged.}
        may_be_logged: {type: boolean, description: "Whether that entry may be in the log, or may still get there."}
        from: {type: integer, format: int64, description: The index of the entry that a read would have given next.}
        first_index: {type: integer, format: int64, description: The first index that has not been deleted.}
