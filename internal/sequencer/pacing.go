package sequencer

import (
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
)

// A round costs about the same however few entries it has. The two short delays of this file
// make rounds cheaper and fuller. Neither changes what may happen, only when.

// maxMissedHolds ends the pacing of a round. A large batch can outlast one hold at its carrier's
// disk, and another at the others'.
const maxMissedHolds = 3

// heldUntil returns when the next step may be, at the earliest. On the fast path a round waits
// for its slowest instance anyway, so the others wait to share that one's syncs and frames.
func (s *Sequencer) heldUntil() time.Duration {
	if _, lags := s.slowest(); lags {
		return s.steppedAt + min(s.Tuning.Core.Pace.Hold, s.Protocols.delta()/32)
	}
	return 0
}

// slowest returns the step of the round's least advanced instances, and whether one of them
// still lacks a message. It returns the last step if the round is not being paced.
func (s *Sequencer) slowest() (least int, lags bool) {
	least = core.LastFastStep
	// Without the limit in time, a faulty member could keep one instance due at each member, and so stop the others.
	if o := &s.opening; !o.open || o.missedHolds >= maxMissedHolds || s.now > o.openedAt+s.Protocols.delta()/8 || !s.core.Holds(s.now) {
		return least, false
	}
	for member := range s.head.running {
		switch step, due := s.core.FastStep(s.head.id(member)); {
		case s.head.ended(member) || step > least:
		case step < least:
			least, lags = step, !due
		default:
			lags = lags || !due
		}
	}
	return least, lags && least < core.LastFastStep
}

// pace keeps the instances that are ahead of their round out of the coming step.
func (s *Sequencer) pace() {
	least, lags := s.slowest()
	if s.steppedAt = s.now; lags {
		s.opening.missedHolds++
		return
	}
	for member := range s.head.running {
		if step, _ := s.core.FastStep(s.head.id(member)); step > least && step < core.LastFastStep {
			s.core.SkipStep(s.head.id(member))
		}
	}
}

// gathering is the wait for the clients that the last round has answered. Most send their next
// entries at once, and would otherwise just miss the next round.
type gathering struct {
	expected, before int // entries to carry: once they are back, and when the wait began
	until            time.Duration
	rest             int // rounds without a wait, after one in vain
}

const gatherRest = 32

// begin follows a round that took some time, and carried some of this member's entries.
func (g *gathering) begin(now, took time.Duration, carried, waiting int) {
	if g.until = 0; g.rest > 0 {
		g.rest--
	} else if carried > 1 {
		g.before, g.expected, g.until = waiting, waiting+carried-carried/8, now+took
	}
}

// gathers reports whether to wait for more entries before this member opens a round.
func (s *Sequencer) gathers() bool {
	g := &s.opening.gathering
	count, bytes := s.pool.Own()
	if g.until == 0 || count == 0 || count >= min(g.expected, s.rules.BatchEntries) || bytes >= s.opening.batchBytes {
		return false
	}
	if !s.reached(g.until) {
		return true
	}
	if g.until = 0; count-g.before < (g.expected-g.before)/4 {
		g.rest = gatherRest
	}
	return false
}
