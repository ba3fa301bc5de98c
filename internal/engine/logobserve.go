package engine

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// logObserver turns what the sequencer reports into metrics and log lines. The log's instances
// count in none of the series of named instances.
type logObserver struct {
	observer
	machine *Machine
}

func (logObserver) StageEnded(coolcore.Stage, time.Duration) {}

func (logObserver) Decided(core.Decision) {}

func (o logObserver) Ordered(r *order.Round, took time.Duration) {
	o.metrics.Log.Duplicates.Add(float64(r.Dropped))
	if took > 0 {
		o.metrics.Log.RoundDuration.Observe(took.Seconds())
	}
}

func (o logObserver) applied(task *sequencer.Task) {
	size := 0
	for i := range task.Entries {
		size += len(task.Entries[i].Value)
	}
	o.metrics.Log.Entries.Add(float64(len(task.Entries)))
	o.metrics.Log.EntryBytes.Add(float64(size))
}

func (o logObserver) Excluded(member int, excluded bool) {
	if excluded {
		o.logger.Warn("a member's batch was not agreed, so the log goes on without its batches for now", "member", member)
	} else {
		o.logger.Info("the log takes a member's batches again", "member", member)
	}
}

func (o logObserver) CheckpointEnded(h order.Head, verdict sequencer.Verdict) {
	m, logger := &o.metrics.Log, o.logger.With("checkpoint", h.Number, "index", h.Index)
	switch verdict {
	case sequencer.Agreed:
		m.AgreedCheckpoints.Inc()
		logger.Debug("a checkpoint is agreed", "bytes", h.Bytes())
	case sequencer.Diverged:
		m.AgreedCheckpoints.Inc()
		m.Divergences.Inc()
		o.machine.divergences.Add(1)
		logger.Error("this replica has diverged from the agreed checkpoint; it restores that, and applies the later entries again. " +
			"Check this machine's memory, and that it runs the same application as the others")
	case sequencer.Failed:
		m.FailedCheckpoints.Inc()
		logger.Warn("a checkpoint was not agreed; the next one will be tried")
	case sequencer.Nondeterministic:
		m.FailedCheckpoints.Inc()
		logger.Error("a checkpoint was not agreed, because the members' states differ; the application is not deterministic")
	}
}

func (o logObserver) Restoring(h order.Head) {
	o.metrics.Log.Restores.Inc()
	o.logger.Info("the log goes on from a checkpoint", "checkpoint", h.Number, "index", h.Index)
}

func (o logObserver) Lost(first, last uint64) {
	if first <= last {
		o.logger.Info("the node will not fetch entries that it has skipped, as they have expired", "first", first, "last", last)
	}
}
