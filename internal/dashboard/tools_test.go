//go:build monitoring

package dashboard

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
)

// run returns a program's standard output.
func run(t *testing.T, stdin, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(clustertest.Context(t), program, args...)
	var stderr bytes.Buffer
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	child.DieWithParent(cmd)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, out, &stderr)
	}
	return string(out)
}

// prometheus is the URL of a running Prometheus.
type prometheus string

// startPrometheus scrapes targets, which are addresses by node label, and serves the console.
func startPrometheus(t *testing.T, targets map[string]string) prometheus {
	t.Helper()
	var static []object
	for node, address := range targets {
		static = append(static, object{"targets": []string{address}, "labels": object{"node": node}})
	}
	dir := t.TempDir()
	for name, data := range map[string][]byte{
		"cool.html": Console(),
		"rules.yml": Rules,
		// An alert that needs no waiting for.
		"instant.yml": []byte(`groups: [{name: test, rules: [{alert: CoolTest, expr: 'up == 0'}]}]`),
		"prometheus.yml": indented(object{
			"global":         object{"scrape_interval": "1s", "evaluation_interval": "1s"},
			"rule_files":     []string{"rules.yml", "instant.yml"},
			"scrape_configs": []object{{"job_name": "cool", "static_configs": static}},
		}),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	address := clustertest.Address(clustertest.Ports(t) + 1)
	cmd := exec.Command("prometheus", "--config.file="+dir+"/prometheus.yml", "--storage.tsdb.path="+dir+"/data",
		"--web.listen-address="+address, "--web.console.templates="+dir, "--web.console.libraries="+dir+"/none", "--log.level=warn")
	cmd.Stderr = t.Output()
	child.DieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()         // which reports the kill
	})
	p := prometheus("http://" + address)
	p.await(t, "vector(1)")
	return p
}

// finite returns nil if a query gives at least one number.
func (p prometheus) finite(path string, parameters url.Values) error {
	resp, err := http.PostForm(string(p)+"/api/v1/"+path, parameters)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	var answer struct {
		Error string
		Data  struct {
			Result []struct {
				Value  []any
				Values [][]any
			}
		}
	}
	if err := json.NewDecoder(resp.Body).Decode(&answer); err != nil {
		return err
	}
	for _, series := range answer.Data.Result {
		for _, point := range append(series.Values, series.Value) {
			if len(point) == 2 && !slices.Contains([]any{"NaN", "+Inf", "-Inf"}, point[1]) {
				return nil
			}
		}
	}
	return fmt.Errorf("no data from %s %s", parameters.Get("query"), answer.Error)
}

func (p prometheus) await(t *testing.T, expr string) {
	t.Helper()
	clustertest.Eventually(t, func() error { return p.finite("query", url.Values{"query": {expr}}) })
}

func (p prometheus) console() string { return string(p) + "/consoles/cool.html" }

// chromium loads a page in a browser that can reach nothing but 127.0.0.1.
func chromium(t *testing.T, args ...string) string {
	t.Helper()
	return run(t, "", "chromium", append([]string{
		"--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--user-data-dir=" + t.TempDir(),
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--no-pings", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
		"--disable-default-apps", "--disable-breakpad", "--disable-domain-reliability",
		"--disable-features=MediaRouter,OptimizationHints,NetworkTimeServiceQuerying,DnsOverHttps,Translate",
		"--window-size=1440,1400", "--hide-scrollbars", "--virtual-time-budget=3000",
	}, args...)...)
}

// element is part of a page, as it stands after its script has run.
type element struct{ *html.Node }

func render(t *testing.T, address string) element {
	t.Helper()
	document, err := html.Parse(strings.NewReader(chromium(t, "--dump-dom", address)))
	if err != nil {
		t.Fatal(err)
	}
	return element{document}
}

// all finds descendants by a path of selectors, each a tag or ATTRIBUTE=VALUE.
func (e element) all(path ...string) (found []element) {
	if len(path) == 0 {
		return []element{e}
	}
	name, value, _ := strings.Cut(path[0], "=")
	for n := range e.Descendants() {
		if n.Type == html.ElementNode && (n.Data == path[0] || slices.Contains(n.Attr, html.Attribute{Key: name, Val: value})) {
			found = append(found, element{n}.all(path[1:]...)...)
		}
	}
	return found
}

// text returns what the elements at a path say, with a space between pieces.
func (e element) text(path ...string) string {
	var pieces []string
	for _, found := range e.all(path...) {
		for n := range found.Descendants() {
			if n.Type == html.TextNode {
				pieces = append(pieces, n.Data)
			}
		}
	}
	return strings.Join(pieces, " ")
}

func (e element) want(t *testing.T, text string, path ...string) {
	t.Helper()
	if got := e.text(path...); !strings.HasPrefix(got, text) {
		t.Errorf("%q says %q, want it to begin with %q", path, got, text)
	}
}

func (e element) count(t *testing.T, want int, path ...string) {
	t.Helper()
	if got := len(e.all(path...)); got != want {
		t.Errorf("%q: %d elements, want %d", path, got, want)
	}
}
