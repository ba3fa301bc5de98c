package coolcore

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
)

type timer uint8

const (
	phase1Timer timer = iota // and the next two for Phases 2 and 3
	_
	_
	voteTimer
	inputTimer
	lateTimer
	lingerTimer
	timers
)

// clock holds an instance's timers. None is persisted: starting one again only
// makes a member wait longer.
type clock struct {
	now     time.Duration
	wakeAt  time.Duration
	running [timers]bool
	started [timers]time.Duration
}

func (c *clock) tick(now time.Duration) { c.now, c.wakeAt = now, Never }

// expired starts the timer if need be, and reports whether span has passed since.
func (c *clock) expired(t timer, span time.Duration) bool {
	if !c.running[t] {
		c.running[t], c.started[t] = true, c.now
	}
	deadline := c.started[t] + span
	if c.now < deadline {
		c.wakeAt = min(c.wakeAt, deadline)
	}
	return c.now >= deadline
}

// RoundTime returns Δ for this instance.
func (in *Instance) RoundTime() time.Duration {
	// Take the t+1st largest symbol, which faulty members cannot inflate, or this
	// member's own if that is larger.
	size, t := 0, in.p.config.Faults
	if in.input != nil {
		size = in.p.code.SymbolSize(len(in.input.value))
	}
	var larger []int
	for j := range in.peers {
		if n := max(in.peers[j].offer.symbol.Len(), in.peers[j].share.Len()); n > size {
			larger = append(larger, n)
		}
	}
	if len(larger) > t {
		slices.Sort(larger)
		size = larger[len(larger)-1-t]
	}
	return in.p.RoundTime(size)
}

// closeStep is the round clock. It ends a step as soon as the result is forced, or
// with Zero once nothing more can be expected and Δ has passed. It returns
// Unknown while the step is open.
func (in *Instance) closeStep(t timer, need int, verdict func(member int) bba.Bit) bba.Bit {
	var count [bba.One + 1]int
	for j := 1; j <= in.p.members; j++ {
		count[verdict(j)]++
	}
	ones, zeros := count[bba.One], count[bba.Zero]
	switch {
	case ones >= need:
		return bba.One
	case zeros > in.p.members-need:
		return bba.Zero
	case ones+zeros < in.p.members-in.p.config.Faults:
		return bba.Unknown // an honest member is yet to be heard, however slow it is
	case in.inputsClosed() && in.clock.expired(t, in.RoundTime()):
		in.state.Timeouts.Round++
		return bba.Zero
	default:
		return bba.Unknown
	}
}

// inputsClosed reports that no more inputs are awaited. Without it, one tampered
// input would end an instance before the last honest operator has submitted.
func (in *Instance) inputsClosed() bool {
	for j := 1; j <= in.p.members; j++ {
		declared := in.peers[j].declared()
		if j == in.seat.Self {
			declared = in.state.Input != InputAwaited
		}
		if !declared {
			return in.waitedForInputs()
		}
	}
	return true
}

// waitedForInputs runs the input timer, which faulty members alone cannot start.
func (in *Instance) waitedForInputs() bool {
	return (in.speaking > in.p.config.Faults || in.state.Expected) &&
		in.clock.expired(inputTimer, in.p.config.InputWait)
}

// late reports that the others decided on a value Δ ago, without this member.
func (in *Instance) late() bool {
	return in.state.Binary.Decided == bba.One && in.state.Outcome == Pending &&
		in.clock.expired(lateTimer, in.RoundTime())
}
