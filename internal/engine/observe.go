package engine

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// observe turns an instance's progress into metrics and log lines.
func (e *Engine) observe(in *instance, state coolcore.State, output bool, size int, now time.Duration) {
	m := e.metrics
	if stage := state.Stage(); stage != in.stage {
		m.StageDuration[in.stage].Observe((now - in.stageAt).Seconds())
		in.stage, in.stageAt = stage, now
	}
	if !output {
		return
	}
	in.decidedAt = time.Now()
	if state.Outcome == coolcore.Value {
		m.Values.Inc()
		m.DecidedBytes.Add(float64(size))
	} else {
		m.NoAgreements.Inc()
	}
	if in.missed && state.Input != coolcore.InputGiven {
		m.CaughtUp.Inc()
	}
	if rounds := Rounds(state); rounds > 0 {
		m.BinaryRounds.Observe(float64(rounds))
	}
	m.InstanceDuration.Observe((now - in.enteredAt).Seconds())
	m.InputTimeouts.Add(float64(state.Timeouts.Input))
	m.RoundTimeouts.Add(float64(state.Timeouts.Round))
	m.KingTimeouts.Add(float64(state.Timeouts.King))
	m.CorrectedSymbols.Add(float64(len(state.Corrected)))
	for _, member := range state.Corrected {
		// An honest member only ever vouches for a symbol of the decided value.
		if member != e.self {
			e.links.Blame(member, wrongSymbol(in.id))
		}
	}
	if e.logger.IsDebug() {
		e.logger.Debug("outcome", "instance", in.id, "outcome", state.Outcome, "size", size, "took", now-in.enteredAt)
	}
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
	Outcomes   uint64
	Active     int
	Unfinished int
	Waiting    int
	Peers      map[int]PeerLoad
}

// PeerLoad describes one peer.
type PeerLoad struct {
	Behind    uint64
	KeptBytes int
	// CaughtUp says that since this node started, it has read the member's list of
	// outcomes to the end at least once, and has every outcome that was in it.
	CaughtUp bool
}

// Load returns the engine's present figures.
func (e *Engine) Load() (Load, error) {
	var load Load
	err := e.locked(func() error {
		load = Load{
			Outcomes: e.store.Head().Position, Active: len(e.active),
			Unfinished: e.store.UnfinishedCount(), Waiting: e.room.queue.Len(), Peers: map[int]PeerLoad{},
		}
		for _, p := range e.peers {
			if p != nil {
				load.Peers[p.node] = PeerLoad{Behind: e.behind(p, load.Outcomes), KeptBytes: p.keptBytes, CaughtUp: p.caughtUp}
			}
		}
		return nil
	})
	return load, err
}
