package sequencer

import (
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
)

// A round costs about the same however few entries it has. The two short delays of this file
// make rounds cheaper and fuller. Neither changes what may happen, only when.

// heldUntil returns when the next step may be, at the earliest. On the fast path a round waits
// for its slowest instance anyway, so the others wait to share that one's syncs and frames.
func (s *Sequencer) heldUntil() time.Duration {
	if o := &s.opening; o.open && !o.waitedInVain && s.core.Holds(s.now) && s.lags() {
		return s.steppedAt + min(s.Tuning.Core.Pace.Hold, s.Protocols.delta()/32)
	}
	return 0
}

// lags reports whether one of the round's least advanced instances still lacks a message.
func (s *Sequencer) lags() (lags bool) {
	least := core.LastFastStep
	for member := range s.head.running {
		if step, due := s.core.FastStep(s.head.id(member)); s.head.ended(member) || step > least {
			continue
		} else if step < least {
			least, lags = step, !due
		} else {
			lags = lags || !due
		}
	}
	return lags && least < core.LastFastStep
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
		g.before, g.expected, g.until = waiting, waiting+carried-carried/8, now+took/2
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
