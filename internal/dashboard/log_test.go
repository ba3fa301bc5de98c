//go:build monitoring

package dashboard

import (
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cool-bft/cool/internal/metrics"
)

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
