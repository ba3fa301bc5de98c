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
	reportTimer
	timers
)

// clock holds an instance's timers. None is persisted: starting one again only
// makes a member wait longer.
type clock struct {
	now     time.Duration
	wakeAt  time.Duration
	brief   bool // a timer other than the input timer is awaited
	running [timers]bool
	started [timers]time.Duration
}

func (c *clock) tick(now time.Duration) { c.now, c.wakeAt, c.brief = now, Never, false }

func (c *clock) start(t timer) {
	if !c.running[t] {
		c.running[t], c.started[t] = true, c.now
	}
}

func (c *clock) stop(t timer) { c.running[t] = false }

// expired starts the timer if need be, and reports whether span has passed since.
func (c *clock) expired(t timer, span time.Duration) bool {
	c.start(t)
	deadline := c.started[t] + span
	if c.now < deadline {
		c.await(deadline, t != inputTimer)
	}
	return c.now >= deadline
}

func (c *clock) await(deadline time.Duration, brief bool) {
	c.wakeAt, c.brief = min(c.wakeAt, deadline), c.brief || brief && deadline != Never
}

// RoundTime returns the time that this instance allows for a message (Δ). See
// [Protocol.RoundTime].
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
// with Zero on a timeout. It returns Unknown while the step is open. A verdict of Neither
// has been heard, and is still open.
func (in *Instance) closeStep(t timer, need int, verdict func(member int) bba.Bit) bba.Bit {
	var count [bba.Neither + 1]int
	for j := 1; j <= in.p.members; j++ {
		count[verdict(j)]++
	}
	ones, zeros := count[bba.One], count[bba.Zero]
	switch {
	case ones >= need:
		return bba.One
	case zeros > in.p.members-need:
		return bba.Zero
	case count[bba.Unknown] > in.p.config.Faults:
		return bba.Unknown // an honest member is yet to be heard, however slow it is
	case in.timedOut(t):
		in.state.Timeouts.Round++
		return bba.Zero
	default:
		return bba.Unknown
	}
}

// timedOut reports that a step with m−t verdicts has waited long enough for the
// rest. The last honest input may come at the end of the input wait, and its
// verdict for step s then takes s+1 delays. Nothing that a member says shortens
// this wait, since a faulty one could say it too.
func (in *Instance) timedOut(t timer) bool {
	in.clock.start(t)
	step, delta := int(t-phase1Timer)+1, in.RoundTime()
	return in.clock.expired(inputTimer, in.p.config.InputWait+time.Duration(step+1)*delta) && in.clock.expired(t, delta)
}

// waitedForInputs runs the input timer, which faulty members alone cannot start.
func (in *Instance) waitedForInputs() bool {
	return (in.speaking > in.p.config.Faults || in.state.Expected || in.clock.running[inputTimer]) &&
		in.clock.expired(inputTimer, in.p.config.InputWait)
}

// late reports that the others decided on a value Δ ago, without this member.
func (in *Instance) late() bool {
	return in.state.Binary.Decided == bba.One && in.state.Outcome == Pending &&
		in.clock.expired(lateTimer, in.RoundTime())
}
