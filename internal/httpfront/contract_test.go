package httpfront

import (
	"fmt"
	"net/http"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// test/e2e checks real requests and answers against the same file.
func TestTheOpenAPIFileListsJustWhatTheServerHas(t *testing.T) {
	api, err := openapi3.NewLoader().LoadFromFile("../../docs/openapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var ours, listed []string
	for _, r := range routes {
		ours = append(ours, fmt.Sprint(r.method, " ", r.path, " ", slices.Sorted(slices.Values(r.parameters))))
	}
	for path, item := range api.Paths.Map() {
		for method, operation := range item.Operations() {
			var parameters []string
			for _, p := range slices.Concat(item.Parameters, operation.Parameters) {
				if p.Value.In == openapi3.ParameterInQuery {
					parameters = append(parameters, p.Value.Name)
				}
			}
			listed = append(listed, fmt.Sprint(method, " ", path, " ", slices.Sorted(slices.Values(parameters))))
		}
	}

	schema := api.Components.Schemas["Error"].Value
	for field := range reflect.TypeFor[problem]().Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			ours = append(ours, "field "+name)
		}
	}
	for name := range schema.Properties {
		listed = append(listed, "field "+name)
	}
	for _, k := range kinds {
		ours = append(ours, "code "+k.code)
	}
	for _, code := range schema.Properties["code"].Value.Enum {
		listed = append(listed, fmt.Sprint("code ", code))
	}
	if diff := cmp.Diff(ours, listed, cmpopts.SortSlices(strings.Compare)); diff != "" {
		t.Errorf("-server +file:\n%s", diff)
	}
}

func TestTheManualListsJustTheErrorsThatTheServerHas(t *testing.T) {
	page, err := os.ReadFile("../../docs/http.md")
	if err != nil {
		t.Fatal(err)
	}
	var ours []string
	for _, k := range kinds {
		ours = append(ours, fmt.Sprintf("| %d | `%s`", k.status, k.code))
	}
	if diff := cmp.Diff(ours, regexp.MustCompile("\\| \\d{3} \\| `\\w+`").FindAllString(string(page), -1)); diff != "" {
		t.Errorf("-server +page:\n%s", diff)
	}
}

func TestOnlyTheTokenIsLetIn(t *testing.T) {
	inVirtualTime(t, having(nil), DefaultLimits, func(_ *testing.T, h *harness) {
		ask := func(request, header string) *caller {
			return h.dial().send(request + " HTTP/1.1\r\nHost: test\r\n" + header + "\r\n\r\n")
		}
		for _, wrong := range []string{"", "Bearer", "Bearer TOKE", "Bearer TOKENS", "Bearer token", "Basic TOKEN", "TOKEN"} {
			ask("GET /v1/values/x", "Authorization: "+wrong).expectProblem(unauthorized)
		}
		for _, request := range []string{"GET /", "OPTIONS *", "OPTIONS /v1/log", "GET /v1/log?access_token=TOKEN"} {
			ask(request, "Origin: null").expectProblem(unauthorized)
		}
		ask("GET /v1/values/x", "Authorization: bearer  TOKEN").expectAll(http.StatusOK)
	})
}

func TestWrongPathsAndParametersAreRefused(t *testing.T) {
	inVirtualTime(t, logging(3, nil), DefaultLimits, func(t *testing.T, h *harness) {
		for _, path := range []string{"/", "/v1/values", "/v1/log/", "//v1/log", "/v2/log"} {
			h.begin("GET " + path).expectProblem(unknownPath)
		}
		for _, request := range []string{"DELETE /v1/values/x", "POST /v1/values/x", "PUT /v1/log", "OPTIONS /v1/log"} {
			h.begin(request).expectProblem(wrongMethod)
		}
		for _, query := range []string{"from=-1", "from=1.5", "from=18446744073709551616", "limit=x", "limit", "follow=yes", "from=1&from=2", "from=1;limit=2", "form=1", "from=%zz"} {
			h.begin("GET /v1/log?" + query).expectProblem(invalid)
		}
		for _, query := range []string{"leader=0", "leader=-1", "leadr=1", "wait=-1", "wait=601", "wait=NaN", "wait=5s", "from=1"} {
			h.begin("PUT /v1/values/x?"+query, length(0)).expectProblem(invalid)
		}
		h.begin("POST /v1/log?id=1", length(0)).expectProblem(invalid)
		for query, want := range map[string]string{"from=&limit=&follow=": "1\n2\n3\n", "from=0&limit=0&": "1\n2\n3\n", "from=%32&limit=1&follow=1": "2\n"} {
			if got := h.begin("GET /v1/log?" + query).expectAll(http.StatusOK); got != want {
				t.Errorf("%s gives %q, want %q", query, got, want)
			}
		}
	})
}
