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
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

func TestRules(t *testing.T) {
	run(t, "", "promtool", "check", "rules", "rules.yml")
	run(t, "", "promtool", "test", "rules", "testdata/rules_test.yml", "testdata/log_rules_test.yml")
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
func disagree(c *clustertest.Cluster, name string) {
	for _, node := range c.Nodes() {
		c.Ctl(0, "propose", fmt.Sprint("input ", node), "--name", name, "--node", strconv.Itoa(node), "--no-wait")
	}
	c.Ctl(3, "get", name, "--wait")
}

func TestDashboardsOfACluster(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: time.Hour, InputWait: time.Hour}).Up()
	p := startPrometheus(t, targets(c))
	p.await(t, "sum(cool_ready) == 4")
	p.await(t, "count(rate(cool_outcomes_total[1m] offset 4s)) > 0") // a rate needs two scrapes before a step of the charts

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
	t.Run("Grafana", func(t *testing.T) { checkGrafana(t, p, clusterPanels) })
	t.Run("console", func(t *testing.T) { checkConsole(t, c, p) })

	t.Run("one node down", func(t *testing.T) {
		sentBefore := exactBits(c, "phase1_symbols", 4)
		c.Kill(4)
		p.await(t, `sum(cool_link_up) == 6 and count(ALERTS{alertname="CoolTest"}) == 1`)
		page := render(t, p.console()+"?range=5m")
		page.want(t, "5m", "aria-current=true")
		page.want(t, "Degraded", "id=health")
		page.want(t, "CoolTest is firing for node 4.", "id=notices")
		page.want(t, "4 no answer", "id=nodes", "data-node=4")
		page.count(t, 1, "title=1 to 4: down")
		page.count(t, 1, "title=4 to 1: unknown")
		page.count(t, 1, "id=node-phase", "data-node=4", sentBefore)
	})
	t.Run("no quorum", func(t *testing.T) {
		c.Kill(3)
		p.await(t, "job:cool_members_ready:sum == 0")
		render(t, p.console()).want(t, "No quorum", "id=health")
	})
}

// checkGrafana requires data from every query of the given panels, as the Grafana file has them.
func checkGrafana(t *testing.T, p prometheus, busy []panel) {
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
	for _, shown := range board.Panels {
		if !slices.ContainsFunc(busy, func(b panel) bool { return b.Title == shown.Title }) {
			continue
		}
		for _, target := range shown.Targets {
			path, now := "query", time.Now().Unix()
			parameters := url.Values{"query": {variables.Replace(target.Expr)}}
			if target.Range {
				path = "query_range"
				parameters["start"], parameters["end"], parameters["step"] = []string{fmt.Sprint(now - 900)}, []string{fmt.Sprint(now)}, []string{"1"}
			}
			if err := p.finite(path, parameters); err != nil {
				t.Errorf("%s: %v", shown.Title, err)
			}
		}
	}
}

func sentIn(phase string) string { return `cool_protocol_sent_bytes_total{phase="` + phase + `"}` }

// exactBits selects the figure whose tooltip has the bits that the nodes, or all, sent in a phase.
func exactBits(c *clustertest.Cluster, phase string, nodes ...int) string {
	return fmt.Sprintf("title=%.0f bit", 8*c.Metric(sentIn(phase), nodes...))
}

// The cluster has decided three values of 1 MB, and failed to agree once.
func checkConsole(t *testing.T, c *clustertest.Cluster, p prometheus) {
	page := render(t, p.console())
	page.count(t, len(panels), "section")
	for _, busy := range clusterPanels {
		page.count(t, 0, "id="+busy.ID, "class=empty dim")
	}
	// Named instances leave the log idle.
	page.want(t, "0 0 rounds", "id=log-index", "class=body")
	page.want(t, "No entries in the last 15m.", "id=log-entry-rate", "class=body")
	page.want(t, "No rounds in the last 15m.", "id=log-phase-total", "class=body")
	page.count(t, 0, "class=empty bad")
	page.want(t, "3 2.86 MiB in all", "id=values", "class=body")
	page.want(t, "1 0 unfinished now", "id=splits", "class=body")
	page.want(t, "12 0 reported down", "id=linked", "class=body")
	// What a node sends depends on timing, so its own counters say what to expect.
	for _, phase := range []string{"phase1_symbols", "phase1_match", "binary"} {
		page.count(t, 1, "id=phase-total", "data-series="+phase, exactBits(c, phase))
	}
	page.count(t, 1, "id=node-phase", "data-node=2", exactBits(c, "phase1_symbols", 2))
	page.want(t, "Whole values 288 Mbit", "id=coding", "data-series=Whole values") // three values on twelve links
	coded := 8 * (c.Metric(sentIn("phase1_symbols")) + c.Metric(sentIn("phase4")))
	page.want(t, fmt.Sprintf("%.2g× the bits COOL %.3g Mbit", coded/288e6, coded/1e6), "id=coding", "class=body")
	page.want(t, "3 ready yes", "id=nodes", "data-node=3")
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
	t.Parallel()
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
