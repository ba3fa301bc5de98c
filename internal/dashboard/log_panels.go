package dashboard

const (
	logSent     = `cool_log_protocol_sent_bytes_total{job="cool"}`
	logEntries  = `cool_log_entries_total{job="cool"}`
	logBytes    = `cool_log_entry_bytes_total{job="cool"}`
	logRounds   = `cool_log_round_duration_seconds_bucket{job="cool"}`
	divergences = `cool_log_divergences_total{job="cool"}`
	// A node that lags has an old view of who is excluded, so the majority's counts.
	excluded = `(quantile by (member) (0.5, cool_log_excluded{job="cool"}) > bool 0.5)`
)

// median is the cluster's figure for what each node counts. The highest would
// jump whenever one node catches up, or applies entries again after a restore.
func median(expr string) string { return "quantile(0.5, " + expr + ")" }

func checkpoints(outcome string) string {
	return "round(max(" + grown(`cool_log_checkpoints_total{job="cool",outcome="`+outcome+`"}`) + "))"
}

var logPanels = []panel{
	{ID: "log", Kind: heading, Width: 12, Title: "The ordered log", Queries: []query{}},
	{ID: "log-index", Kind: stat, Width: 2, Title: "Last index", Queries: []query{
		{"index", exact, `max(cool_log_index{job="cool"})`},
		{"rounds", exact, `max(cool_log_round{job="cool"})`},
	}},
	{ID: "log-entries", Kind: stat, Width: 2, Title: "Entries applied", Queries: []query{
		{"entries", count, "round(" + median(grown(logEntries)) + ")"},
		{"in all", byteSize, median(grown(logBytes))},
	}},
	{ID: "log-bits", Kind: stat, Width: 2, Title: "Protocol bits of the log", Queries: []query{
		{"protocol", bits, "8 * sum(" + grown(logSent) + ")"},
		{"for each entry", bits, "8 * sum(" + grown(logSent) + ") / (" + median(grown(logEntries)) + " > 0)"},
	}},
	{ID: "log-median", Kind: stat, Width: 2, Title: "Median round", Queries: []query{
		{"median", seconds, quantile(0.5, "le", grown(logRounds))},
		{"at p99", seconds, quantile(0.99, "le", grown(logRounds))},
	}},
	{ID: "log-excluded", Kind: stat, Width: 2, Title: "Members excluded", Alarming: []string{"excluded"}, Queries: []query{
		{"excluded", count, "sum" + excluded},
		{"at most", count, `max(cool_cluster_faults{job="cool"})`},
	}},
	{ID: "log-divergences", Kind: stat, Width: 2, Title: "Divergences", Alarming: []string{"divergences"}, Queries: []query{
		total("divergences", divergences),
		{"checkpoints agreed", count, checkpoints("value")},
	}},
	{
		ID: "log-entry-rate", Kind: lines, Width: 4, Title: "Entries", Note: "Applied per second, at the median node.", Empty: "No entries",
		Queries: []query{{"entries", perSecond, median(rate(logEntries))}},
	},
	{
		ID: "log-byte-rate", Kind: lines, Width: 4, Title: "Bytes", Note: "The size of those entries' values, per second.", Empty: "No bytes",
		Queries: []query{{"bytes", byteRate, median(rate(logBytes))}},
	},
	{
		ID: "log-round-time", Kind: lines, Width: 4, Log: true, Title: "Round time",
		Note: "From opening a round to having all its outcomes.", Empty: "No rounds",
		Queries: []query{
			{"median", seconds, quantile(0.5, "le", rate(logRounds))},
			{"p99", seconds, quantile(0.99, "le", rate(logRounds))},
		},
	},
	{
		ID: "log-phase-rate", Kind: lines, Width: 8, Log: true, Title: "Bits of the log per phase over time",
		Note: "Sent by all nodes for rounds and checkpoints, on a logarithmic scale.", Empty: "No rounds",
		Queries: []query{{"", bitRate, "8 * sum by (phase) (" + rate(logSent) + ")"}},
	},
	{
		ID: "log-phase-total", Kind: bars, Width: 4, Log: true, Title: "Bits of the log per phase",
		Note: "Totals, on a logarithmic scale.", Empty: "No rounds",
		Queries: []query{{"", bits, "8 * sum by (phase) (" + grown(logSent) + ")"}},
	},
	{
		ID: "log-node-index", Kind: lines, Width: 4, ByNode: true, Title: "Index by node",
		Note: "Nodes that keep up share one line.", Empty: "No entries",
		Queries: []query{perNode("", exact, "cool_log_index")},
	},
	{
		ID: "log-lag", Kind: lines, Width: 4, ByNode: true, Title: "Lag by node",
		Note: "Entries behind the index that t + 1 members report.", Empty: "No lag",
		Queries: []query{perNode("", count, "cool_log_lag_entries")},
	},
	{
		ID: "log-pending", Kind: lines, Width: 4, ByNode: true, Title: "Pending entries by node",
		Note: "Entries of clients that wait at a node for a round, or for the state machine.", Empty: "No pending entries",
		Queries: []query{perNode("", count, "cool_log_pending_entries")},
	},
	{
		ID: "log-replicas", Kind: table, Width: 8, Title: "Replicas", Alarming: []string{"Excluded", "Divergences"},
		Note: "Divergences are a total, and the others are as of now.",
		Queries: []query{
			perNode("Index", exact, "cool_log_index"),
			perNode("Lag", count, "cool_log_lag_entries"),
			perNode("Pending", count, "cool_log_pending_entries"),
			perNode("Missing", count, "cool_log_missing_entries"),
			{"Excluded", yesNo, `max by (node) (label_replace(` + excluded + `, "node", "$1", "member", "(.*)"))`},
			perNode("Checkpoint at", exact, "cool_log_checkpoint_index"),
			{"Divergences", count, "round(sum by (node) (" + grown(divergences) + "))"},
		},
	},
	{
		ID: "log-checkpoints", Kind: list, Width: 4, Title: "Checkpoints", Alarming: []string{"Failed", "Nodes that see nondeterminism"},
		Note: "Agreed, failed and restores are totals.",
		Queries: []query{
			{"Agreed", count, checkpoints("value")},
			{"Failed", count, checkpoints("no_agreement")},
			total("Restores, on all nodes", `cool_log_restores_total{job="cool"}`),
			{"Size of the latest", byteSize, median(`cool_log_checkpoint_bytes{job="cool"}`)},
			{"Entries since the latest", count, `max(cool_log_index{job="cool"}) - max(cool_log_checkpoint_index{job="cool"})`},
			{"Nodes that see nondeterminism", count, `sum(cool_log_nondeterministic{job="cool"})`},
		},
	},
}
