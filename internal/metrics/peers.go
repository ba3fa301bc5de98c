package metrics

import (
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// Peer are the series of one link.
type Peer struct {
	Up              prometheus.Gauge
	Connects        prometheus.Counter
	QueuedBytes     prometheus.Gauge
	DroppedOutgoing prometheus.Counter
	DroppedIncoming prometheus.Counter
	KeptBytes       prometheus.Gauge
	Faults          prometheus.Counter
	Behind          prometheus.Gauge
	Duplicated      prometheus.Gauge
}

// peerSeries are the series of all links. Those of a learner come and go with it.
type peerSeries struct {
	self, members int

	nodes                                prometheus.Gauge
	up, queued, kept, behind, duplicated *prometheus.GaugeVec
	connects, dropped, faults            *prometheus.CounterVec

	byID    atomic.Pointer[map[int]*Peer]
	removed *Peer // not exported; it takes what is still counted for a learner that has gone
}

func (s *peerSeries) add(f factory, self, members int) {
	s.self, s.members = self, members
	s.nodes = f.gauge("cluster_nodes", "Nodes in the cluster, n.")
	s.up = f.gauges("link_up", "1 if the link to the peer works both ways.", "peer")
	s.connects = f.counters("link_connects_total", "Times that the link to the peer came up.", "peer")
	s.queued = f.gauges("link_queued_bytes", "Memory held by messages that wait for the peer.", "peer")
	s.dropped = f.counters("link_dropped_messages_total",
		"Messages dropped for lack of room. Those still needed are asked for again.", "peer", "direction")
	s.kept = f.gauges("peer_kept_bytes", "Memory held by what the peer sent ahead of need.", "peer")
	s.faults = f.counters("peer_faults_total", "Messages from the peer that no honest node could have sent.", "peer")
	s.behind = f.gauges("peer_behind_outcomes", "How many fewer outcomes the peer has than this node.", "peer")
	s.duplicated = f.gauges("peer_duplicated", "1 if two processes have lately used the peer's key at the same time.", "peer")
	s.byID.Store(&map[int]*Peer{})
	s.removed = s.create(0)
	s.delete(0)
}

func (s *peerSeries) create(node int) *Peer {
	label := strconv.Itoa(node)
	return &Peer{
		Up:              s.up.WithLabelValues(label),
		Connects:        s.connects.WithLabelValues(label),
		QueuedBytes:     s.queued.WithLabelValues(label),
		DroppedOutgoing: s.dropped.WithLabelValues(label, "out"),
		DroppedIncoming: s.dropped.WithLabelValues(label, "in"),
		KeptBytes:       s.kept.WithLabelValues(label),
		Faults:          s.faults.WithLabelValues(label),
		Behind:          s.behind.WithLabelValues(label),
		Duplicated:      s.duplicated.WithLabelValues(label),
	}
}

func (s *peerSeries) delete(node int) {
	for _, family := range []interface{ DeletePartialMatch(prometheus.Labels) int }{
		s.up, s.queued, s.kept, s.behind, s.duplicated, s.connects, s.dropped, s.faults,
	} {
		family.DeletePartialMatch(prometheus.Labels{"peer": strconv.Itoa(node)})
	}
}

// SetNodes gives the ids of the cluster's nodes. It must not run twice at once.
func (m *Metrics) SetNodes(ids []int) {
	s, byID := &m.peers, map[int]*Peer{}
	for _, node := range ids {
		if node != s.self && min(node, s.self) <= s.members {
			byID[node] = s.create(node)
		}
	}
	for node := range *s.byID.Swap(&byID) {
		if !slices.Contains(ids, node) {
			s.delete(node)
		}
	}
	s.nodes.Set(float64(len(ids)))
}

// Peers returns every node that this one has a link to. The map must not be changed.
func (m *Metrics) Peers() map[int]*Peer { return *m.peers.byID.Load() }

// Peer returns the series of the link to a node.
func (m *Metrics) Peer(node int) *Peer {
	if peer := m.Peers()[node]; peer != nil {
		return peer
	}
	return m.peers.removed
}
