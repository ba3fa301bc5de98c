// Package dashboard holds what watches a cluster: Prometheus rules, and one list
// of panels that becomes both a Prometheus console page and a Grafana dashboard.
//
// All of it expects one cluster, scraped as the job "cool", whose targets carry
// their id in the label "node".
package dashboard

import (
	_ "embed"
	"fmt"
	"slices"
	"strings"
)

// Rules are the recording and alerting rules, as a Prometheus rule file.
//
//go:embed rules.yml
var Rules []byte

// A panel's kind says how it is drawn.
const (
	stat   = "stat"   // the first query's number, with the others under it
	lines  = "lines"  // over time
	bars   = "bars"   // a bar for each phase
	spread = "spread" // two quantiles for each phase
	versus = "versus" // two bars and their ratio
	heat   = "heat"   // nodes by phases
	links  = "links"  // nodes by peers
	table  = "table"  // nodes by queries
	list   = "list"   // a number for each query

	heading = "heading" // the title of the panels that follow
)

// Units have Grafana's names.
const (
	count     = "short"
	exact     = "locale" // a count that is never abbreviated
	bits      = "decbits"
	bitRate   = "bps"
	byteSize  = "bytes"
	byteRate  = "binBps"
	seconds   = "s"
	perSecond = "ops"
	yesNo     = "bool_yes_no"
)

type panel struct {
	ID      string  `json:"id"`
	Kind    string  `json:"kind"`
	Width   int     `json:"width"` // of 12
	Title   string  `json:"title"`
	Note    string  `json:"note,omitempty"`
	Log     bool    `json:"log,omitempty"`
	Queries []query `json:"queries"`

	ByNode   bool     `json:"byNode,omitempty"`   // its lines are nodes, not phases
	Empty    string   `json:"empty,omitempty"`    // what the console says if all is zero, in place of "No instances"
	Alarming []string `json:"alarming,omitempty"` // the queries that the console marks when they are above zero
}

// A query may use Grafana's $__range_s and $__rate_interval, which the console fills in too.
type query struct {
	Name string `json:"name"` // empty if its series are named by their phase or node
	Unit string `json:"unit"`
	Expr string `json:"expr"`
}

const (
	sent      = `cool_protocol_sent_bytes_total{job="cool"}`
	agreeing  = `cool_protocol_sent_bytes_total{job="cool",phase!~"broadcast|learners"}`
	values    = `cool_outcomes_total{job="cool",outcome="value"}`
	splits    = `cool_outcomes_total{job="cool",outcome="no_agreement"}`
	decided   = `cool_decided_value_bytes_total{job="cool"}`
	durations = `cool_instance_duration_seconds_bucket{job="cool"}`
	stages    = `cool_phase_duration_seconds_bucket{job="cool"}`
	ready     = `(cool_ready{job="cool"} or 0 * up{job="cool"})`
)

// grown is how much a counter rose in the chosen range. Plain increase() would
// extrapolate one outcome to 1.07, and miss what came before the first scrape, so
// it is used only across a restart.
func grown(counter string) string {
	return strings.NewReplacer("COUNTER", counter+"[${__range_s}s]").Replace(`(` +
		`(increase(COUNTER) and resets(COUNTER) > 0)` +
		` or (max_over_time(COUNTER) and on (instance)` +
		` last_over_time(process_start_time_seconds{job="cool"}[${__range_s}s]) > time() - ${__range_s})` +
		` or (max_over_time(COUNTER) - min_over_time(COUNTER)))`)
}

func rate(counter string) string { return "rate(" + counter + "[$__rate_interval])" }

func quantile(q float64, by, buckets string) string {
	return fmt.Sprintf("histogram_quantile(%g, sum by (%s) (%s))", q, by, buckets)
}

func total(name, counter string) query {
	return query{name, count, "round(sum(" + grown(counter) + "))"}
}

func perNode(name, unit, gauge string) query {
	return query{name, unit, "sum by (node) (" + gauge + `{job="cool"})`}
}

// Grafana's links name a panel by its place in this list, so new ones go last.
var panels = slices.Concat(clusterPanels, logPanels)

// Every node counts every outcome, so a cluster's count is its nodes' highest.
var clusterPanels = []panel{
	{ID: "ready", Kind: stat, Width: 2, Title: "Nodes ready", Queries: []query{
		{"ready", count, "sum" + ready},
		{"configured", count, `count(up{job="cool"})`},
	}},
	{ID: "values", Kind: stat, Width: 2, Title: "Values decided", Queries: []query{
		{"values", count, "round(max(" + grown(values) + "))"},
		{"in all", byteSize, "max(" + grown(decided) + ")"},
	}},
	{ID: "splits", Kind: stat, Width: 2, Title: "No agreement", Queries: []query{
		{"no agreement", count, "round(max(" + grown(splits) + "))"},
		{"unfinished now", count, `max(cool_instances_unfinished{job="cool"})`},
	}},
	{ID: "bits", Kind: stat, Width: 2, Title: "Protocol bits", Queries: []query{
		// The wire carries the log too, though a node of the first release has none.
		{"protocol", bits, "8 * (sum(" + grown(sent) + ") + (sum(" + grown(logSent) + ") or vector(0)))"},
		{"on the wire", bits, "8 * sum(" + grown(`cool_wire_sent_bytes_total{job="cool"}`) + ")"},
	}},
	{ID: "median", Kind: stat, Width: 2, Title: "Median latency", Queries: []query{
		{"median", seconds, quantile(0.5, "le", grown(durations))},
		{"at p99", seconds, quantile(0.99, "le", grown(durations))},
	}},
	{ID: "linked", Kind: stat, Width: 2, Title: "Links up", Queries: []query{
		{"up", count, `sum(cool_link_up{job="cool"})`},
		{"reported down", count, `sum(1 - cool_link_up{job="cool"})`},
	}},
	{
		ID: "phase-rate", Kind: lines, Width: 8, Log: true, Title: "Bits per phase over time",
		Note:    "Sent by all nodes, on a logarithmic scale.",
		Queries: []query{{"", bitRate, "8 * sum by (phase) (" + rate(sent) + ")"}},
	},
	{
		ID: "phase-total", Kind: bars, Width: 4, Log: true, Title: "Bits per phase",
		Note:    "Totals, on a logarithmic scale.",
		Queries: []query{{"", bits, "8 * sum by (phase) (" + grown(sent) + ")"}},
	},
	{
		ID: "node-phase", Kind: heat, Width: 8, Title: "Bits per node and phase",
		Note:    "What each node sent: payload only, and first transmissions only.",
		Queries: []query{{"", bits, "8 * sum by (node, phase) (" + grown(sent) + ")"}},
	},
	{
		ID: "coding", Kind: versus, Width: 4, Title: "Coded against whole values",
		Note: "Phases 1 to 4 and the one-bit agreement, against every member sending each decided value to every other.",
		Queries: []query{
			{"COOL", bits, "8 * sum(" + grown(agreeing) + ")"},
			{"Whole values", bits, "8 * sum(" + grown(decided) +
				` * on (instance) (last_over_time(cool_cluster_members{job="cool"}[${__range_s}s]) - 1)` +
				` and on (instance) last_over_time(cool_node_info{job="cool",role="member"}[${__range_s}s]))`},
		},
	},
	{
		ID: "outcomes", Kind: lines, Width: 4, Title: "Outcomes", Note: "Instances that ended, per second.",
		Queries: []query{
			{"value", perSecond, "max(" + rate(values) + ")"},
			{"no agreement", perSecond, "max(" + rate(splits) + ")"},
			{"on the fast path", perSecond, "max(" + rate(`cool_path_outcomes_total{job="cool",path="fast"}`) + ")"},
		},
	},
	{
		ID: "latency", Kind: lines, Width: 4, Log: true, Title: "Latency", Note: "From entering a node's memory to the outcome.",
		Queries: []query{
			{"median", seconds, quantile(0.5, "le", rate(durations))},
			{"p99", seconds, quantile(0.99, "le", rate(durations))},
		},
	},
	{
		ID: "phase-latency", Kind: spread, Width: 4, Log: true, Title: "Latency per phase", Note: "Median to p99, on a logarithmic scale.",
		Queries: []query{
			{"median", seconds, quantile(0.5, "phase, le", grown(stages))},
			{"p99", seconds, quantile(0.99, "phase, le", grown(stages))},
		},
	},
	{
		ID: "links", Kind: links, Width: 4, Title: "Links", Note: "Each row is what one node says of its peers now.",
		Queries: []query{{"up", yesNo, `max by (node, peer) (cool_link_up{job="cool"})`}},
	},
	{
		ID: "nodes", Kind: table, Width: 5, Title: "Nodes", Note: "Lag is in outcomes, as the peers see it.",
		Queries: []query{
			{"Ready", yesNo, `max by (node) (cool_ready{job="cool"})`},
			{"Fast path", yesNo, `max by (node) (cool_fast_path{job="cool"})`},
			perNode("Unfinished", count, "cool_instances_unfinished"),
			{"Lag", count, `quantile by (node) (0.5, label_replace(cool_peer_behind_outcomes{job="cool"}, "node", "$1", "peer", "(.*)"))`},
			perNode("Queued", byteSize, "cool_link_queued_bytes"),
			{"Sync p99", seconds, quantile(0.99, "node, le", grown(`cool_store_sync_duration_seconds_bucket{job="cool"}`))},
		},
	},
	{
		ID: "recovery", Kind: list, Width: 3, Title: "Faults and recovery", Note: "Summed over the nodes.",
		Queries: []query{
			total("Input timeouts", `cool_timeouts_total{job="cool",timer="input"}`),
			total("Round timeouts", `cool_timeouts_total{job="cool",timer="round"}`),
			total("King timeouts", `cool_timeouts_total{job="cool",timer="king"}`),
			total("Corrected symbols", `cool_corrected_symbols_total{job="cool"}`),
			total("Faulty messages", `cool_peer_faults_total{job="cool"}`),
			total("Dropped messages", `cool_link_dropped_messages_total{job="cool"}`),
			total("Outcomes caught up", `cool_catchup_outcomes_total{job="cool"}`),
			{"One-bit rounds, mean", count, "sum(" + grown(`cool_binary_rounds_sum{job="cool"}`) +
				") / sum(" + grown(`cool_binary_rounds_count{job="cool"}`) + ")"},
		},
	},
	{
		ID: "disks", Kind: table, Width: 12, Title: "Disks", Note: "Expired, repaired and scrubbed are totals, and the others are as of now.",
		Queries: []query{
			{"Retained", byteSize, `sum by (node) (cool_retention_kept_bytes{job="cool"})`},
			{"Expired", byteSize, "sum by (node) (" + grown(`cool_expired_value_bytes_total{job="cool"}`) + ")"},
			perNode("Longest wait", seconds, "cool_store_disk_wait_seconds"),
			perNode("Room needed", byteSize, "cool_store_needed_bytes"),
			perNode("Damaged values", count, "cool_store_damaged_values"),
			{"Repaired values", count, "round(sum by (node) (" + grown(`cool_store_repaired_values_total{job="cool"}`) + "))"},
			{"Scrubbed", byteSize, "sum by (node) (" + grown(`cool_store_scrubbed_bytes_total{job="cool"}`) + ")"},
		},
	},
}
