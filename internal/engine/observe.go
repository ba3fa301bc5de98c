package engine

import (
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
)

// observer turns what the core reports into metrics and log lines.
type observer struct {
	metrics *metrics.Metrics
	logger  hclog.Logger
	links   Links
}

func (o observer) Dropped(from int, _ names.ID, messages int) {
	o.metrics.Peer(from).DroppedIncoming.Add(float64(messages))
}

func (o observer) Fault(from int, err error) { o.links.Blame(from, err) }

func (o observer) StageEnded(stage coolcore.Stage, took time.Duration) {
	o.metrics.StageDuration[stage].Observe(took.Seconds())
}

func (o observer) Decided(d core.Decision) {
	m := o.metrics
	if d.State.Outcome == coolcore.Value {
		m.Values.Inc()
		m.DecidedBytes.Add(float64(d.Size))
	} else {
		m.NoAgreements.Inc()
	}
	if d.State.Binary.Fast {
		m.FastOutcomes.Inc()
	} else {
		m.OrdinaryOutcomes.Inc()
	}
	if d.Missed {
		m.CaughtUp.Inc()
	}
	if rounds := Rounds(d.State); rounds > 0 {
		m.BinaryRounds.Observe(float64(rounds))
	}
	m.InstanceDuration.Observe(d.Took.Seconds())
	m.InputTimeouts.Add(float64(d.State.Timeouts.Input))
	m.RoundTimeouts.Add(float64(d.State.Timeouts.Round))
	m.KingTimeouts.Add(float64(d.State.Timeouts.King))
	m.CorrectedSymbols.Add(float64(len(d.State.Corrected)))
	if o.logger.IsDebug() {
		o.logger.Debug("outcome", "instance", d.ID, "outcome", d.State.Outcome, "size", d.Size, "took", d.Took)
	}
}

func (o observer) Damaged(id names.ID, decided bool, cause error) {
	o.metrics.DamagedValues.Inc()
	if decided {
		o.logger.Warn("a stored value is damaged; fetching it again from the members", "instance", id, "error", cause)
	} else {
		o.logger.Warn("a stored input is damaged; the node will take the outcome from the members", "instance", id, "error", cause)
	}
}

func (o observer) Repaired(id names.ID) {
	o.metrics.DamagedValues.Dec()
	o.metrics.RepairedValues.Inc()
	o.logger.Info("a damaged value has been replaced; check the disk", "instance", id)
}

func (o observer) Abandoned(id names.ID) {
	o.metrics.DamagedValues.Dec()
	o.logger.Info("a damaged value has expired before it was replaced; check the disk", "instance", id)
}

func (o observer) Expired(id names.ID, size int) {
	o.metrics.Retention.Expired.Inc()
	o.metrics.Retention.ExpiredBytes.Add(float64(size))
	if o.logger.IsDebug() {
		o.logger.Debug("expired", "instance", id, "size", size)
	}
}

func (o observer) CannotExpire(cause error) {
	o.logger.Error("no value will be deleted; run coold check, and restore the node if it finds damage", "error", cause)
}

// Rounds returns the last round of the one-bit agreement that a member spoke in.
func Rounds(state coolcore.State) int {
	last := 0
	for _, said := range state.Binary.Rounds {
		last = max(last, said.Round)
	}
	return last
}

// Load describes an engine to its operator.
type Load struct {
	core.Load
	Outcomes   uint64
	Unfinished int
	FastPath   bool
	Expiry     expiry.Load
	Peers      map[int]core.PeerLoad

	DamagedValues int
	Damaged       []names.ID // the first of them
}

const damagedListed = 16

// Load returns the engine's present figures.
func (e *Engine) Load() (load Load, err error) {
	err = e.do(func(now time.Duration) {
		damaged := e.core.DamagedValues()
		load = Load{
			Load: e.core.Load(), Outcomes: e.disk.Outcomes(), Unfinished: e.disk.store.UnfinishedCount(), Peers: map[int]core.PeerLoad{},
			Expiry: e.core.ExpiryLoad(), FastPath: e.core.FastPath(), DamagedValues: len(damaged), Damaged: slices.Clone(damaged[:min(len(damaged), damagedListed)]),
		}
		for peer := range e.answerable {
			load.Peers[peer] = e.core.PeerLoad(now, peer)
		}
	})
	return load, err
}
