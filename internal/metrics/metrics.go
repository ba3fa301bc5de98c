// Package metrics defines a node's Prometheus metrics. Every series exists from
// the start, and no label comes from anything that a peer or a client sends.
package metrics

import (
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/version"
)

// DroppedLogLines counts for the whole process, as it has one log.
var DroppedLogLines atomic.Uint64

// Metrics are the series of one node.
type Metrics struct {
	Registry *prometheus.Registry

	ProtocolSent [coolcore.Phases]prometheus.Counter // in bytes
	WireSent     prometheus.Counter
	WireReceived prometheus.Counter
	peers        peerSeries
	Strangers    prometheus.Counter

	Values, NoAgreements                       prometheus.Counter
	DecidedBytes                               prometheus.Counter
	InstanceDuration                           prometheus.Observer
	StageDuration                              [coolcore.StageOver]prometheus.Observer
	InputTimeouts, RoundTimeouts, KingTimeouts prometheus.Counter
	BinaryRounds                               prometheus.Observer
	CorrectedSymbols                           prometheus.Counter
	FastOutcomes, OrdinaryOutcomes             prometheus.Counter
	FastPath                                   prometheus.Gauge
	CaughtUp                                   prometheus.Counter

	Ready                       prometheus.Gauge
	MembersToCatchUp            prometheus.Gauge
	Active, Unfinished, Waiting prometheus.Gauge
	ClientRefusals              prometheus.Counter

	SyncDuration  prometheus.Observer
	StoreUp       prometheus.Gauge
	StoreFailures prometheus.Counter
	DiskWait      prometheus.Gauge
	DiskFull      prometheus.Gauge
	NeededBytes   prometheus.Gauge

	DamagedValues  prometheus.Gauge
	RepairedValues prometheus.Counter
	ScrubbedBytes  prometheus.Counter

	Log       Log
	Config    Config
	Retention Retention
}

// New registers the metrics of the node self in a registry of their own.
func New(p *coolcore.Protocol, self int) *Metrics {
	m := &Metrics{Registry: prometheus.NewRegistry()}
	m.Registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	f := factory{promauto.With(m.Registry)}
	describe(f, p, self)
	m.addTraffic(f)
	m.peers.add(f, self, p.Members())
	m.Config.add(f)
	m.addInstances(f)
	m.addHealth(f)
	m.Log.add(f, p)
	m.Retention.add(f)
	ids := make([]int, p.Config().Nodes)
	for i := range ids {
		ids[i] = i + 1
	}
	m.SetNodes(ids)
	return m
}

func describe(f factory, p *coolcore.Protocol, self int) {
	role := "member"
	if self > p.Members() {
		role = "learner"
	}
	f.gauges("node_info", "Always 1. The labels describe the node.", "id", "role", "profile", "version").
		WithLabelValues(strconv.Itoa(self), role, p.Config().Profile.String(), version.String()).Set(1)
	f.gauge("cluster_members", "Members of the committee, m.").Set(float64(p.Members()))
	f.gauge("cluster_faults", "Faulty members that the cluster tolerates, t.").Set(float64(p.Config().Faults))
	f.gauge("cluster_pieces", "Pieces that a value is cut into, k.").Set(float64(p.K()))
}

func (m *Metrics) addTraffic(f factory) {
	sent := f.counters("protocol_sent_bytes_total",
		"Protocol bits sent, divided by 8: payload only, and first transmissions only.", "phase")
	for phase := range m.ProtocolSent {
		m.ProtocolSent[phase] = sent.WithLabelValues(coolcore.Phase(phase).String())
	}
	m.WireSent = f.counter("wire_sent_bytes_total", "Bytes written to peer connections, with TLS, framing and repeats.")
	m.WireReceived = f.counter("wire_received_bytes_total", "Bytes read from peer connections.")
	m.Strangers = f.counter("refused_connections_total", "Connections refused for their key or their handshake.")
}

func (m *Metrics) addInstances(f factory) {
	outcomes := f.counters("outcomes_total", "Outcomes that the node reached.", "outcome")
	m.Values = outcomes.WithLabelValues(coolcore.Value.String())
	m.NoAgreements = outcomes.WithLabelValues(coolcore.NoAgreement.String())
	m.DecidedBytes = f.counter("decided_value_bytes_total", "Total size of the decided values.")
	m.InstanceDuration = f.histograms("instance_duration_seconds",
		"Time from an instance entering memory to its outcome.", seconds).WithLabelValues()
	stages := f.histograms("phase_duration_seconds", "Time that an instance spent in a phase.", seconds, "phase")
	for stage := range m.StageDuration {
		m.StageDuration[stage] = stages.WithLabelValues(coolcore.Stage(stage).String())
	}
	timeouts := f.counters("timeouts_total", "Waits that a timer ended.", "timer")
	m.InputTimeouts = timeouts.WithLabelValues("input")
	m.RoundTimeouts = timeouts.WithLabelValues("round")
	m.KingTimeouts = timeouts.WithLabelValues("king")
	m.BinaryRounds = f.histograms("binary_rounds", "Rounds of one-bit agreement before an outcome.",
		[]float64{1, 2, 3, 4, 5, 7, 9}).WithLabelValues()
	m.CorrectedSymbols = f.counter("corrected_symbols_total", "Wrong symbols found while decoding values.")
	paths := f.counters("path_outcomes_total", "Outcomes at this node, by whether it decided on the fast path.", "path")
	m.FastOutcomes, m.OrdinaryOutcomes = paths.WithLabelValues("fast"), paths.WithLabelValues("ordinary")
	m.FastPath = f.gauge("fast_path", "1 if every member is in reach and offers the fast path.")
	m.CaughtUp = f.counter("catchup_outcomes_total", "Outcomes that the node had missed, and fetched from the members.")
}

func (m *Metrics) addHealth(f factory) {
	m.Ready = f.gauge("ready", "1 if the node has a working store and links to a quorum.")
	m.MembersToCatchUp = f.gauge("catchup_members_remaining",
		"Members whose outcomes the node has yet to fetch in full since it started. 0 once it has caught up.")
	m.Active = f.gauge("instances_active", "Instances in memory.")
	m.Unfinished = f.gauge("instances_unfinished", "Stored instances that are not finished.")
	m.Waiting = f.gauge("proposals_waiting", "Proposals that wait for room.")
	m.ClientRefusals = f.counter("client_refusals_total", "Client requests refused as invalid or for lack of room.")
	m.SyncDuration = f.histograms("store_sync_duration_seconds",
		"Time to write and sync one batch of instances.", seconds).WithLabelValues()
	m.StoreUp = f.gauge("store_up", "1 if the store accepts writes.")
	m.StoreFailures = f.counter("store_failures_total", "Failed writes and damaged reads.")
	m.DiskWait = f.gauge("store_disk_wait_seconds", "How long the oldest running operation on the disk has taken, or 0.")
	m.DiskFull = f.gauge("store_disk_full", "1 if the store, or a value, waits for room on the disk.")
	m.NeededBytes = f.gauge("store_needed_bytes", "Size of the largest value that waits for room on the disk, or 0.")
	m.DamagedValues = f.gauge("store_damaged_values", "Stored values that are known to be damaged, and are not yet repaired.")
	m.RepairedValues = f.counter("store_repaired_values_total", "Damaged values that were fetched again from the members.")
	m.ScrubbedBytes = f.counter("store_scrubbed_bytes_total", "Bytes of stored values that the background scrub has verified.")
	f.with.NewCounterFunc(
		prometheus.CounterOpts{Namespace: namespace, Name: "log_dropped_lines_total", Help: "Log lines dropped because standard error did not take them."},
		func() float64 { return float64(DroppedLogLines.Load()) })
}

// seconds spans 100 µs to 105 s.
var seconds = prometheus.ExponentialBuckets(0.0001, 2, 21)

type factory struct{ with promauto.Factory }

const namespace = "cool"

func (f factory) counters(name, help string, labels ...string) *prometheus.CounterVec {
	return f.with.NewCounterVec(prometheus.CounterOpts{Namespace: namespace, Name: name, Help: help}, labels)
}

func (f factory) counter(name, help string) prometheus.Counter {
	return f.counters(name, help).WithLabelValues()
}

func (f factory) gauges(name, help string, labels ...string) *prometheus.GaugeVec {
	return f.with.NewGaugeVec(prometheus.GaugeOpts{Namespace: namespace, Name: name, Help: help}, labels)
}

func (f factory) gauge(name, help string) prometheus.Gauge {
	return f.gauges(name, help).WithLabelValues()
}

func (f factory) histograms(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
	return f.with.NewHistogramVec(
		prometheus.HistogramOpts{Namespace: namespace, Name: name, Help: help, Buckets: buckets}, labels)
}
