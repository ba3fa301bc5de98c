package sequencer

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// leftovers is the search for unfinished instances that the log does not need. The other members
// have given them up, so they would be asked about for ever.
type leftovers struct {
	at    time.Duration
	heads fetches // that will tell whether a part is one
}

func (s *Sequencer) dropLeftovers() {
	l := &s.leftovers
	if !s.reached(l.at) {
		return
	}
	l.at = s.now + s.Tuning.Core.SweepRest
	s.wake(l.at)
	l.heads.end(func(id names.ID) bool {
		number, _ := id.Checkpoint()
		return number < s.checkpoints.latest.Number || s.core.HasOutcome(id)
	})
	// Checkpoints come first, and then the oldest rounds. After an error, the next search tries again.
	records, _ := s.core.Store.Unfinished(names.ID{}, s.Tuning.Core.SweepPage)
	for _, r := range records {
		if number, part := r.ID.Checkpoint(); !s.seeks(r.ID) && (part != 0 && s.isLeftover(number, part) || s.wasExcluded(r) || s.isOutdated(r)) {
			_ = s.core.Drop(s.now, r.ID)
		}
	}
}

// wasExcluded reports a batch that its round has been ordered without. A firm member may have
// ordered an outcome that it had not stored yet.
func (s *Sequencer) wasExcluded(r *core.Record) bool {
	round, h := r.ID.Round(), s.history
	ordered := round != 0 && round <= s.head.state.Round && (h == nil || round <= h.state.Round || round > h.lastRound)
	return ordered && r.State.Outcome == coolcore.Pending && !r.State.Binary.Firm()
}

// isOutdated reports a batch whose outcome this node has, and which the others may have deleted
// before they heard so. A stable checkpoint shows that t+1 honest members have had that outcome.
func (s *Sequencer) isOutdated(r *core.Record) bool {
	round := r.ID.Round()
	return round != 0 && round <= s.retention.stable.Round && r.State.Outcome != coolcore.Pending
}

func (s *Sequencer) isLeftover(number uint64, part int) bool {
	if number < s.checkpoints.latest.Number {
		return true
	}
	decided, _ := s.durable(number, 0)
	if decided.Outcome == coolcore.Pending {
		s.leftovers.heads.add(s.now, names.Part(number, 0))
	}
	if head, err := order.DecodeHead(decided.Value); err == nil {
		_, parts := s.rules.Parts(head)
		return part > parts
	}
	return false // those of one that has failed are sealed
}
