package sim

import (
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/catchup"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/sendqueue"
)

// A run of many instances shrinks the daemon's sizes and raises its prices, in about
// the daemon's proportions, so that a few hundred messages reach every bound.
const (
	smallMaxValue = 2048
	smallInline   = 128
	bytesPerTick  = 512 // of a bulk stream
	window        = 4   // unread messages at which a stream takes no more

	// patience is longer than a prompt decision takes, so that no repeat can hide a loss.
	patience = 2 * inputWait
	// timeToPark is how long an instance that stands still stays in memory.
	timeToPark = 5 * patience
)

func (w *world) chooseLimits() {
	w.tuning = core.DefaultTuning()
	t := &w.tuning
	t.MinPatience, t.MaxPatience, t.ProbeInterval, t.Relief = patience, patience, patience, 4*maxDelay
	t.SweepPause, t.SweepRest = 2*maxDelay, 5*patience
	t.CatchUp = catchup.Tuning{
		Window: 4, Grace: 4 * maxDelay, Retry: patience, MaxRetry: 4 * patience,
		ListPause: 5 * maxDelay, PagePause: maxDelay, Answers: 4, FirstGuess: smallMaxValue,
	}
	t.Repair.Retry, t.Repair.MaxRetry = patience, 4*patience
	t.Expiry = expiry.Tuning{Page: 2, Window: 3, Pause: 2 * tick, Interval: 2 * maxDelay, Retry: delta, MaxRetry: 4 * patience}
	if !w.many() {
		w.limits = config.Limits{MaxValue: 1 << 30, InstanceBytes: 1 << 30, UnsolicitedBytes: 1 << 30, PeerQueueBytes: 1 << 30}.WithDefaults()
		t.Prices.BytesPerSecond = 1 << 30
		return
	}
	t.Prices = budget.Prices{
		Lookup: 2 * tick, Dismissal: tick / 10, BytesPerSecond: 5 * smallMaxValue, BroadcastUnit: 128, Burst: 200 * tick,
	}
	t.ListCost, t.SweepPage, t.Finished, t.NameBytes, t.MessageBytes = 2*tick, 4, 4, 16, 2
	t.StageSize, t.HoldBackSize, t.HoldBack, t.AskWhenBehind, t.AskWhileComing = 2*smallInline, smallInline, delta, patience, 10*patience
	t.DownloadSize = pick(w.rng, 0, 16, smallInline)
	bytes := func() int { return pick(w.rng, smallMaxValue, 2*smallMaxValue) }
	w.limits = config.Limits{
		MaxValue: smallMaxValue, InstanceBytes: bytes(), UnsolicitedBytes: bytes(), PeerQueueBytes: bytes(),
		Instances: 1 + w.rng.IntN(4), Broadcasts: 2 + w.rng.IntN(5), BroadcastRate: pick(w.rng, 40, 130),
	}
	switch {
	case w.Entries > 0: // the log's own limits have room for a few rounds, as the daemon's do
		w.limits.Instances, w.limits.BroadcastRate, w.limits.Broadcasts = 4*w.m, 1000, 4*w.m
		w.limits.UnsolicitedBytes, w.limits.PeerQueueBytes = 8*w.m*smallBatch, 8*w.m*smallBatch
		t.CatchUp.Answers, t.CatchUp.Grace, t.Prices.Lookup, t.Prices.BytesPerSecond = 16*w.m, 2*maxDelay, tick/4, 1<<20
	case !w.Crowded:
		// The clients' instances then fit in any one party's fair share of each limit.
		w.limits.Instances, w.limits.UnsolicitedBytes = w.Instances*(w.t+1), 2*smallMaxValue*w.t
		t.CatchUp.Answers = 4 * w.Instances
	}
	w.syncTime = time.Duration(w.rng.IntN(3)) * tick
}

func (w *world) queueLimits() sendqueue.Limits {
	return sendqueue.Limits{Inline: smallInline, Signal: 64 << 10, Bulk: w.limits.PeerQueueBytes}
}

// inline returns the largest payload that travels on the signal stream.
func (w *world) inline() int {
	if w.many() {
		return smallInline
	}
	return 8 << 10
}
