package metrics

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cool-bft/cool/coolcore"
)

// Log are the series of the ordered log. Its instances count in none of those of named instances.
type Log struct {
	ProtocolSent [coolcore.Phases]prometheus.Counter // in bytes

	Index, Round, Lag, Pending, Missing prometheus.Gauge
	Excluded                            []prometheus.Gauge // by member
	Entries, EntryBytes, Duplicates     prometheus.Counter
	RoundDuration                       prometheus.Observer

	CheckpointIndex, CheckpointBytes     prometheus.Gauge
	AgreedCheckpoints, FailedCheckpoints prometheus.Counter
	Restores, Divergences                prometheus.Counter
	Nondeterministic                     prometheus.Gauge
}

func (l *Log) add(f factory, p *coolcore.Protocol) {
	sent := f.counters("log_protocol_sent_bytes_total", "Protocol bits sent for the log's rounds and checkpoints, divided by 8.", "phase")
	for phase := range l.ProtocolSent {
		l.ProtocolSent[phase] = sent.WithLabelValues(coolcore.Phase(phase).String())
	}
	l.Index = f.gauge("log_index", "The last entry of the log that the node has applied.")
	l.Round = f.gauge("log_round", "The last round of the log that the node has applied.")
	l.Lag = f.gauge("log_lag_entries", "By how many entries the node is behind the word of t+1 members.")
	l.Pending = f.gauge("log_pending_entries", "Entries of clients that wait at this node for a round, or for the state machine.")
	l.Missing = f.gauge("log_missing_entries", "Earlier entries that the node skipped by a checkpoint, and is still fetching.")
	excluded := f.gauges("log_excluded", "1 if the member's batches are left out of the log at present.", "member")
	l.Excluded = make([]prometheus.Gauge, p.Members()+1)
	for member := 1; member <= p.Members(); member++ {
		l.Excluded[member] = excluded.WithLabelValues(strconv.Itoa(member))
	}
	l.Entries = f.counter("log_entries_total", "Entries that the node has applied, with those that it applied again after a restore.")
	l.EntryBytes = f.counter("log_entry_bytes_total", "Total size of their values.")
	l.Duplicates = f.counter("log_dropped_entries_total", "Entries of decided batches that were duplicates, or came before their predecessors.")
	l.RoundDuration = f.histograms("log_round_duration_seconds",
		"Time from the node opening a round to having all its outcomes.", seconds).WithLabelValues()

	l.CheckpointIndex = f.gauge("log_checkpoint_index", "The last entry of the latest agreed checkpoint that the node has.")
	l.CheckpointBytes = f.gauge("log_checkpoint_bytes", "The size of that checkpoint.")
	checkpoints := f.counters("log_checkpoints_total", "Checkpoints that the node saw end.", "outcome")
	l.AgreedCheckpoints = checkpoints.WithLabelValues(coolcore.Value.String())
	l.FailedCheckpoints = checkpoints.WithLabelValues(coolcore.NoAgreement.String())
	l.Restores = f.counter("log_restores_total", "Times that the state machine was restored from a checkpoint.")
	l.Divergences = f.counter("log_divergences_total", "Times that the node's state differed from an agreed checkpoint.")
	l.Nondeterministic = f.gauge("log_nondeterministic", "1 if the last checkpoint failed because the members' states differed.")
}
