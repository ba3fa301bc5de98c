package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
)

// front is a running coolctl serve.
type front struct {
	t          *testing.T
	cmd        *exec.Cmd
	url, token string
	logPath    string
	transport  *http.Transport
	contract   *contract
}

func startFront(t *testing.T, api *contract, dir string, flags ...string) *front {
	t.Helper()
	f := &front{t: t, logPath: filepath.Join(t.TempDir(), "log"), transport: new(http.Transport), contract: api}
	log, err := os.Create(f.logPath)
	check(t, err)
	defer log.Close()
	f.cmd = exec.Command(clustertest.Program(t, "coolctl"),
		append([]string{"serve", "--dir", dir, "--listen", "127.0.0.1:0", "--json", "--timeout", clustertest.Patience.String()}, flags...)...)
	f.cmd.Stderr = log
	child.DieWithParent(f.cmd)
	stdout, err := f.cmd.StdoutPipe()
	check(t, errors.Join(err, f.cmd.Start()))
	t.Cleanup(func() {
		_, _ = f.cmd.Process.Kill(), f.cmd.Wait() // it may have ended already
		f.transport.CloseIdleConnections()
		if log := f.log(); strings.Contains(log, "goroutine ") || f.token != "" && strings.Contains(log, f.token) {
			t.Errorf("serve has crashed, or logged its token:\n%s", log)
		}
	})
	var started struct {
		URL       string
		TokenFile string `json:"token_file"`
	}
	if err := json.NewDecoder(stdout).Decode(&started); err != nil {
		t.Fatalf("serve has not started: %v\n%s", err, f.log())
	}
	token, err := os.ReadFile(started.TokenFile)
	check(t, err)
	f.url, f.token = started.URL, strings.TrimSpace(string(token))
	return f
}

func (f *front) log() string {
	text, _ := os.ReadFile(f.logPath) // it has been made
	return string(text)
}

// reload sends SIGHUP, and waits until the log has a text once more.
func (f *front) reload(text string) {
	f.t.Helper()
	before := strings.Count(f.log(), text)
	check(f.t, f.cmd.Process.Signal(syscall.SIGHUP))
	clustertest.Eventually(f.t, func() error {
		if log := f.log(); strings.Count(log, text) == before {
			return fmt.Errorf("the log lacks %q:\n%s", text, log)
		}
		return nil
	})
}

func valuePath(name string) string { return "/v1/values/" + url.PathEscape(name) }

// open sends a request, such as "GET /v1/log", with headers as pairs of a name and a value.
func (f *front) open(request string, body io.Reader, headers ...string) (*http.Response, error) {
	method, path, _ := strings.Cut(request, " ")
	r, err := http.NewRequestWithContext(clustertest.Context(f.t), method, f.url+path, body)
	if err != nil {
		return nil, err
	}
	r.Header.Set("Authorization", "Bearer "+f.token)
	if method != http.MethodGet {
		r.Header.Set("Content-Type", "application/octet-stream")
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return f.transport.RoundTrip(r)
}

// try returns an error unless the answer has the status, and fits the OpenAPI file.
func (f *front) try(status int, request, body string, headers ...string) (string, error) {
	response, err := f.open(request, strings.NewReader(body), headers...)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != status {
		err = fmt.Errorf("got %s, want %d", response.Status, status)
	}
	if err == nil {
		err = errors.Join(checkNoPage(response.Header), f.contract.check(response, answer))
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%.1000s", request, err, answer)
	}
	return string(answer), nil
}

func (f *front) want(status int, request, body string, headers ...string) string {
	f.t.Helper()
	answer, err := f.try(status, request, body, headers...)
	check(f.t, err)
	return answer
}

func checkNoPage(header http.Header) error {
	if header.Get("X-Content-Type-Options") != "nosniff" || !strings.Contains(header.Get("Content-Security-Policy"), "sandbox") ||
		header.Get("Access-Control-Allow-Origin") != "" {
		return fmt.Errorf("a browser could take this for a page, or show it to one: %v", header)
	}
	return nil
}

// contract checks exchanges against docs/openapi.yaml, and notes which of its answers have come.
type contract struct {
	api  *openapi3.T
	seen sync.Map // of an operation's id and a status
}

func init() {
	openapi3filter.RegisterBodyDecoder("application/x-ndjson", func(body io.Reader, _ http.Header, _ *openapi3.SchemaRef, _ openapi3filter.EncodingFn) (any, error) {
		text, err := io.ReadAll(body)
		objects := []any{}
		for line := range bytes.Lines(text) {
			var object any
			err = errors.Join(err, json.Unmarshal(line, &object))
			objects = append(objects, object)
		}
		return objects, err
	})
}

func loadContract(t *testing.T) *contract {
	api, err := openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")
	check(t, err)
	check(t, api.Validate(t.Context()))
	// The file leaves room for later fields, but must have all of today's.
	for _, schema := range api.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}
	return &contract{api: api}
}

// check also requires that the file allows the request, unless the server has refused that.
func (c *contract) check(response *http.Response, answer []byte) error {
	r, path := response.Request.Clone(response.Request.Context()), response.Request.URL.Path
	name, isValue := strings.CutPrefix(path, "/v1/values/")
	if isValue {
		path = "/v1/values/{name}"
	}
	item := c.api.Paths.Value(path)
	request := &openapi3filter.RequestValidationInput{
		Request: r, PathParams: map[string]string{"name": name},
		Route:   &routers.Route{Spec: c.api, Path: path, PathItem: item, Method: r.Method, Operation: item.GetOperation(r.Method)},
		Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true},
	}
	r.Body, _ = r.GetBody() // it is a string
	if response.StatusCode != http.StatusBadRequest {
		if err := openapi3filter.ValidateRequest(r.Context(), request); err != nil {
			return err
		}
	}
	status := strconv.Itoa(response.StatusCode)
	if request.Route.Operation.Responses.Value(status) == nil {
		status = "default"
	}
	c.seen.Store(request.Route.Operation.OperationID+" "+status, true)
	return openapi3filter.ValidateResponse(r.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: request, Status: response.StatusCode, Header: response.Header,
		Body: io.NopCloser(bytes.NewReader(answer)), Options: request.Options,
	})
}

// unseen returns the answers in the file that no server has given.
func (c *contract) unseen() (missing []string) {
	for _, item := range c.api.Paths.Map() {
		for _, operation := range item.Operations() {
			for status := range operation.Responses.Map() {
				if _, seen := c.seen.Load(operation.OperationID + " " + status); !seen {
					missing = append(missing, operation.OperationID+" "+status)
				}
			}
		}
	}
	return missing
}
