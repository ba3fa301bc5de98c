//go:build monitoring

package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/clustertest"
	"github.com/cool-bft/cool/internal/config"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

func TestRules(t *testing.T) {
	run(t, "", "promtool", "check", "rules", "rules.yml")
	run(t, "", "promtool", "test", "rules", "testdata/rules_test.yml")
	run(t, "", "promtool", "check", "config", "../../deploy/prometheus/prometheus.yml")
}

func targets(c *clustertest.Cluster) map[string]string {
	all := map[string]string{}
	for _, node := range c.Config.Nodes {
		all[strconv.Itoa(node.ID)] = node.HTTP
	}
	return all
}

func valueFile(t *testing.T, size int) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "value")
	if err := os.WriteFile(path, []byte(strings.Repeat("v", size)), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// disagree ends an instance without agreement, as each member has its own input.
func disagree(c *clustertest.Cluster, name string, members ...int) {
	for _, node := range c.Nodes(members...) {
		c.Run("coolctl", "propose", fmt.Sprint("input ", node), "--name", name, "--node", strconv.Itoa(node), "--no-wait")
	}
	c.Ctl(3, "get", name, "--wait")
}

func TestDashboardsOfACluster(t *testing.T) {
	c := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: time.Hour, InputWait: time.Hour}).Up()
	p := startPrometheus(t, targets(c))
	p.await(t, "sum(cool_ready) == 4")

	t.Run("idle", func(t *testing.T) {
		page := render(t, p.console())
		page.want(t, "Healthy", "id=health")
		page.want(t, "n = 4 · t = 1 · k = 2 · lean profile", "id=shape")
		page.want(t, "0", "id=values", "class=figure")
		for _, id := range []string{"phase-rate", "phase-total", "node-phase", "coding", "outcomes", "latency", "phase-latency"} {
			page.want(t, "No instances in the last 15m.", "id="+id, "class=body")
		}
	})

	for range 3 {
		c.Ctl(0, "propose", "--file", valueFile(t, 1_000_000))
	}
	disagree(c, "split")
	p.await(t, "sum(cool_outcomes_total) == 16 and sum(cool_instances_unfinished) == 0")
	p.await(t, `sum(cool_outcomes_total offset 4s) == 16`) // a whole step of the charts

	t.Run("metrics", func(t *testing.T) {
		text, err := c.HTTP(1, "/metrics")
		if err != nil {
			t.Fatal(err)
		}
		run(t, text, "promtool", "check", "metrics")
	})
	t.Run("recording rules", func(t *testing.T) {
		for _, rule := range matches(`- record: (\S+)`, Rules) {
			p.await(t, rule+" > 0")
		}
	})
	t.Run("Grafana", func(t *testing.T) { checkGrafana(t, p) })
	t.Run("console", func(t *testing.T) { checkConsole(t, p) })

	t.Run("one node down", func(t *testing.T) {
		c.Kill(4)
		p.await(t, `sum(cool_link_up) == 6 and count(ALERTS{alertname="CoolTest"}) == 1`)
		page := render(t, p.console()+"?range=5m")
		page.want(t, "5m", "aria-current=true")
		page.want(t, "Degraded", "id=health")
		page.want(t, "CoolTest is firing for node 4.", "id=notices")
		page.want(t, "4 no answer", "id=nodes", "data-node=4")
		page.count(t, 1, "title=1 to 4: down")
		page.count(t, 1, "title=4 to 1: unknown")
		page.want(t, "4 0 36 Mbit", "id=node-phase", "data-node=4")
	})
	t.Run("no quorum", func(t *testing.T) {
		c.Kill(3)
		p.await(t, "job:cool_members_ready:sum == 0")
		render(t, p.console()).want(t, "No quorum", "id=health")
	})
}

func checkGrafana(t *testing.T, p prometheus) {
	var board struct {
		Panels []struct {
			Title   string
			Targets []struct {
				Expr  string
				Range bool
			}
		}
	}
	if err := json.Unmarshal(read(t, "../../deploy/grafana/dashboards/cool.json"), &board); err != nil {
		t.Fatal(err)
	}
	if len(board.Panels) != len(panels) {
		t.Errorf("%d panels, and the console has %d", len(board.Panels), len(panels))
	}
	variables := strings.NewReplacer("${__range_s}", "900", "$__rate_interval", "20s")
	for _, panel := range board.Panels {
		for _, target := range panel.Targets {
			path, now := "query", time.Now().Unix()
			parameters := url.Values{"query": {variables.Replace(target.Expr)}}
			if target.Range {
				path = "query_range"
				parameters["start"], parameters["end"], parameters["step"] = []string{fmt.Sprint(now - 900)}, []string{fmt.Sprint(now)}, []string{"1"}
			}
			if err := p.finite(path, parameters); err != nil {
				t.Errorf("%s: %v", panel.Title, err)
			}
		}
	}
}

// The cluster has decided three values of 1 MB, and failed to agree once.
func checkConsole(t *testing.T, p prometheus) {
	page := render(t, p.console())
	page.count(t, len(panels), "section")
	page.count(t, 0, "class=empty dim")
	page.count(t, 0, "class=empty bad")
	page.want(t, "3 2.86 MiB in all", "id=values", "class=body")
	page.want(t, "1 0 unfinished now", "id=splits", "class=body")
	page.want(t, "12 0 down", "id=linked", "class=body")
	// Twelve links carry half of each value, and one match bit in each instance.
	page.want(t, "Phase 1 symbols 144 Mbit", "id=phase-total", "data-series=phase1_symbols")
	page.want(t, "Phase 1 match 48 bit", "id=phase-total", "data-series=phase1_match")
	page.want(t, "2 0 36 Mbit 12 bit", "id=node-phase", "data-node=2")
	page.want(t, "0.5× the bits COOL 144 Mbit Whole values 288 Mbit", "id=coding", "class=body")
	page.want(t, "3 ready", "id=nodes", "data-node=3")
	page.count(t, 1, "title=2 to 3: up")
	for panel, series := range map[string][]string{
		"phase-rate": {"phase1_symbols", "phase1_match", "binary"}, "outcomes": {"value", "no agreement"}, "latency": {"median", "p99"},
	} {
		for _, name := range series {
			page.count(t, 1, "id="+panel, "svg", "data-series="+name)
		}
	}
	if text := page.text("main"); strings.Contains(text, "NaN") || strings.Contains(text, "undefined") {
		t.Errorf("the page says: %s", text)
	}
}

func TestConsoleWithoutACluster(t *testing.T) {
	const markup = `<b id="injected">1</b>`
	t.Run("no targets", func(t *testing.T) {
		page := render(t, startPrometheus(t, nil).console()+"?range=nonsense")
		page.want(t, "15m", "aria-current=true")
		page.want(t, "No node has been scraped", "id=notices")
		page.want(t, "No data.", "id=phase-rate", "class=body")
	})

	p := startPrometheus(t, map[string]string{markup: clustertest.Address(clustertest.Ports(t) + 1)})
	p.await(t, `ALERTS{alertname="CoolTest"}`)
	t.Run("labels stay text", func(t *testing.T) {
		page := render(t, p.console())
		page.want(t, "No node answers", "id=health")
		page.want(t, markup+" no answer", "id=nodes", "tbody")
		page.count(t, 0, "id=injected")
	})
	t.Run("failed queries", func(t *testing.T) {
		page := render(t, failing(t, p, "/query_range").console())
		page.want(t, "The query failed: HTTP status 503", "id=phase-rate", "class=body")
		page.count(t, 1, "id=nodes", "table")
	})
	t.Run("no answer", func(t *testing.T) {
		page := render(t, failing(t, p, "/api/").console())
		page.want(t, "Prometheus does not answer", "id=notices")
		page.want(t, "Unknown", "id=health")
	})
}

// failing serves p under a path prefix, and fails the requests whose path has a given part.
func failing(t *testing.T, p prometheus, part string) prometheus {
	target, err := url.Parse(string(p))
	if err != nil {
		t.Fatal(err)
	}
	proxy := http.StripPrefix("/prefix", httputil.NewSingleHostReverseProxy(target))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, part) {
			http.Error(w, "down", http.StatusServiceUnavailable)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return prometheus(server.URL + "/prefix")
}
