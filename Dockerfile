# Builds a static image with coold and coolctl, which runs as user 65532.
ARG GO_IMAGE=golang:1.26.8

FROM ${GO_IMAGE} AS build
WORKDIR /src
# A layer of their own keeps the modules when the source changes.
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=
RUN CGO_ENABLED=0 go build -trimpath \
      -ldflags "-s -w -X github.com/cool-bft/cool/internal/version.release=${VERSION}" \
      -o /out/bin/ ./cmd/coold ./cmd/coolctl \
 && mkdir -p /out/root/cool /out/root/exchange /out/root/tmp

FROM scratch
COPY --from=build /out/bin/ /usr/local/bin/
# A new volume takes its owner from the folder that it is mounted on.
COPY --from=build --chown=65532:65532 /out/root/ /
USER 65532:65532
ENV PATH=/usr/local/bin COOL_DIR=/cool
CMD ["coold", "run", "--dir", "/cool"]
