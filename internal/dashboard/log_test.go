//go:build monitoring

package dashboard

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/test/clustertest"
)

// appendLines appends entries of 1 KiB.
func appendLines(t *testing.T, c *clustertest.Cluster, entries int) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "lines")
	if err := os.WriteFile(path, []byte(strings.Repeat(strings.Repeat("e", 1024)+"\n", entries)), 0o600); err != nil {
		t.Fatal(err)
	}
	c.Ctl(0, "append", "--lines", path, "--timeout", clustertest.Patience.String())
}

func TestDashboardsOfALog(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: 2 * time.Second, Log: config.Log{CheckpointSize: 64 << 10}}).Up()
	p := startPrometheus(t, targets(c))
	p.await(t, "count(rate(cool_log_entries_total[1m] offset 4s)) == 4") // so that the charts see the first entries

	appendLines(t, c, 199)
	appendLines(t, c, 1) // in a round after the one that makes a checkpoint due
	p.await(t, "min(cool_log_index offset 4s) == 200 and min(cool_log_checkpoint_index offset 4s) > 0")
	p.await(t, "sum(cool_log_excluded) + sum(cool_log_pending_entries) + sum(cool_log_lag_entries) == 0")

	t.Run("Grafana", func(t *testing.T) { checkGrafana(t, p, logPanels) })
	t.Run("console", func(t *testing.T) { checkLogConsole(t, c, p) })
	t.Run("no alert once it is idle", func(t *testing.T) { p.await(t, "absent(ALERTS)") })

	t.Run("a member excluded", func(t *testing.T) {
		c.Kill(4)
		appendLines(t, c, 1)
		p.await(t, `sum(cool_log_excluded{member="4"}) == 3 and count(cool_log_index == 201) == 3`)
		page := render(t, p.console())
		page.want(t, "1", "id=log-excluded", "class=figure bad")
		page.want(t, "4 – – – – yes", "id=log-replicas", "data-node=4")
	})
	var appending sync.WaitGroup
	t.Cleanup(appending.Wait) // the test's end stops coolctl
	t.Run("stalled", func(t *testing.T) {
		c.Kill(3)
		appending.Go(func() { c.Run("coolctl", "append", "stuck", "--timeout", clustertest.Patience.String()) })
		p.await(t, "max(cool_log_pending_entries offset 4s) == 1")
		page := render(t, p.console())
		page.want(t, "1 201 0 1", "id=log-replicas", "data-node=1")
		page.want(t, "Node 1 Node 2", "id=log-pending", "class=legend")
	})
}

// The log has 200 entries of 1 KiB and a checkpoint, and is idle.
func checkLogConsole(t *testing.T, c *clustertest.Cluster, p prometheus) {
	page := render(t, p.console())
	page.count(t, 0, "class=empty bad")
	page.want(t, fmt.Sprintf("200 %.0f rounds", c.Metric("cool_log_round", 1)), "id=log-index", "class=body")
	page.want(t, "200 200 KiB in all", "id=log-entries", "class=body")
	page.want(t, "0 1 at most", "id=log-excluded", "class=body")
	page.want(t, fmt.Sprintf("3 200 0 0 0 no %.0f 0", c.Metric("cool_log_checkpoint_index", 3)), "id=log-replicas", "data-node=3")
	page.want(t, fmt.Sprintf("Agreed %.0f Failed 0", c.Metric(`cool_log_checkpoints_total{outcome="value"}`, 1)), "id=log-checkpoints", "class=body")
	for _, phase := range []string{"broadcast", "phase1_symbols"} {
		sent := c.Metric(`cool_log_protocol_sent_bytes_total{phase="` + phase + `"}`)
		page.count(t, 1, "id=log-phase-total", "data-series="+phase, fmt.Sprintf("title=%.0f bit", 8*sent))
	}
	for panel, series := range map[string][]string{
		"log-entry-rate": {"entries"}, "log-byte-rate": {"bytes"}, "log-round-time": {"median", "p99"},
		"log-phase-rate": {"broadcast", "phase1_symbols"}, "log-node-index": {"Node 1", "Node 4"},
	} {
		for _, name := range series {
			page.count(t, 1, "id="+panel, "svg", "data-series="+name)
		}
	}
	// The log counts in the cluster's bits, and in nothing about named instances.
	page.want(t, page.text("id=log-bits", "class=figure"), "id=bits", "class=figure")
	page.want(t, "No instances in the last 15m.", "id=phase-total", "class=body")
	page.want(t, "0 0 B in all", "id=values", "class=body")
	if text := page.text("main"); strings.Contains(text, "NaN") || strings.Contains(text, "undefined") {
		t.Errorf("the page says: %s", text)
	}
}

// standIn serves a node's series, as set leaves them, and returns its address.
func standIn(t *testing.T, node int, set func(*metrics.Log)) string {
	m := metrics.New(fourNodes(t), node)
	set(&m.Log)
	server := httptest.NewServer(promhttp.HandlerFor(m.Registry, promhttp.HandlerOpts{}))
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

// Plain coold has no state that could differ, so stand-ins report the trouble.
func TestConsoleOfATroubledLog(t *testing.T) {
	t.Parallel()
	nodes := map[string]string{}
	for node := 1; node <= 4; node++ {
		nodes[strconv.Itoa(node)] = standIn(t, node, func(l *metrics.Log) {
			if node == 4 { // far behind, with an old view of who is excluded
				l.Index.Set(1000)
				l.Lag.Set(1_233_567)
				l.Missing.Set(600)
				l.Excluded[1].Set(1)
				return
			}
			l.Index.Set(1_234_567)
			l.Pending.Set(float64(10 * node))
			l.Excluded[4].Set(1)
			l.CheckpointIndex.Set(1_234_000)
			l.CheckpointBytes.Set(2048)
			l.AgreedCheckpoints.Add(5)
			l.FailedCheckpoints.Add(1)
			l.Nondeterministic.Set(1)
			if node == 2 {
				l.Divergences.Inc()
				l.Restores.Inc()
			}
		})
	}
	p := startPrometheus(t, nodes)
	p.await(t, "count(cool_log_index offset 4s) == 4") // a whole step of the charts
	p.await(t, `count(ALERTS{alertstate="firing",alertname=~"CoolReplicaDiverged|CoolApplicationNotDeterministic"}) == 2`)

	page := render(t, p.console())
	if notices := page.text("id=notices"); !strings.Contains(notices, "CoolReplicaDiverged is firing for node 2.") {
		t.Errorf("the notices are %q", notices)
	}
	page.want(t, "1", "id=log-excluded", "class=figure bad")
	page.want(t, "1", "id=log-divergences", "class=figure bad")
	page.want(t, "1 1,234,567 0 10 0 no 1,234,000 0", "id=log-replicas", "data-node=1")
	page.want(t, "1", "id=log-replicas", "data-node=2", "class=bad")
	page.want(t, "4 1,000 1,233,567 0 600 yes 0 0", "id=log-replicas", "data-node=4")
	page.count(t, 2, "id=log-replicas", "class=bad")
	page.want(t, "Agreed 5 Failed 1 Restores, on all nodes 1 Size of the latest 2 KiB Entries since the latest 567 Nodes that see nondeterminism 3",
		"id=log-checkpoints", "class=body")
	for panel, want := range map[string][]string{
		"log-node-index": {"Node 1", "Node 2", "Node 3", "Node 4"}, "log-lag": {"Node 4"}, "log-pending": {"Node 1", "Node 2", "Node 3"},
	} {
		for _, name := range want {
			page.count(t, 1, "id="+panel, "svg", "data-series="+name)
		}
		page.count(t, len(want), "id="+panel, "path")
	}
}
