package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
)

const (
	// parkAfter is the number of stalls after which an instance that waits for no
	// timer is left to the sweep.
	parkAfter = 3
	// maxStallDoublings bounds the back-off between two stalls.
	maxStallDoublings = 4
)

// planNext decides, after an instance has advanced, whether it leaves memory, and
// otherwise when it is looked at again.
func (c *Core) planNext(in *instance, duties coolcore.Duties) {
	idle := in.stalls >= parkAfter && duties.WakeAt == coolcore.Never
	parks := (idle || in.evict) && !in.finished && c.canPark(in)
	in.leaving, in.evict, in.wakeAt = duties.Done || in.evict && in.finished || parks, false, duties.WakeAt
	switch {
	case in.leaving:
	case in.finished:
		c.active.timers.Hasten(&in.timer, in, duties.WakeAt)
	default:
		c.active.timers.Hasten(&in.timer, in, min(duties.WakeAt, c.stallAt(in)))
	}
}

func (c *Core) canPark(in *instance) bool {
	return in.protocol.CanSetAside() && !c.memory.IsFirst(in.id)
}

// patience is how long an instance may stand still before messages are taken to be lost.
func (c *Core) patience(in *instance) time.Duration {
	timeout := c.Protocol.Config().RoundTimeout
	return min(max(2*timeout, c.Tuning.MinPatience), c.Tuning.MaxPatience) + 2*c.transferTime(in)
}

// transferTime is how long a member may take to send the instance's symbols.
func (c *Core) transferTime(in *instance) time.Duration {
	return in.protocol.RoundTime() - c.Protocol.Config().RoundTimeout
}

// stallAt returns when the instance next counts as stalled.
func (c *Core) stallAt(in *instance) time.Duration {
	doublings := min(in.stalls, maxStallDoublings)
	periods := 1<<doublings + (in.stalls-doublings)<<maxStallDoublings
	return in.progressAt + time.Duration(periods)*c.patience(in)
}

// noticeStalls touches the instances that are due, and has the stalled ones ask again.
func (c *Core) noticeStalls() {
	for in := range c.active.timers.Due(c.now) {
		if !in.finished && c.now >= c.stallAt(in) {
			for c.now >= c.stallAt(in) {
				in.stalls++
			}
			c.inquiries.Add(c.causeOf(in.id), budget.Inquiry{ID: in.id, Kind: budget.Resync})
		}
		c.active.touch(in)
	}
}

func (c *Core) reliefAt() time.Duration {
	if len(c.memory.Short()) == 0 {
		return coolcore.Never
	}
	return c.relievedAt + c.Tuning.Relief
}

// relieve parks the idle instances of the pools that are short. Otherwise members
// that are full of different instances would wait for each other.
func (c *Core) relieve() {
	if c.now < c.reliefAt() {
		return
	}
	for _, in := range c.active.all {
		if slices.Contains(c.memory.Short(), in.share.Pool) && c.canMakeWay(in) {
			c.active.evict(in)
		}
	}
	c.relievedAt = c.now
	c.memory.Relieved()
}

func (c *Core) canMakeWay(in *instance) bool {
	switch {
	case in.finished:
		return true
	case !c.canPark(in), in.stalls == 0 && c.now-in.progressAt <= c.Tuning.MaxPatience:
		return false
	case len(c.heard(in)) > c.faults:
		return in.stalls > 0
	case c.ledByPeer(in.id):
		return true // with so few speakers there is no transfer to wait for
	default:
		return c.inquiries.GiveUpUnheard(c.now, c.symbolsPerLink()*c.Protocol.Code().SymbolSize(in.share.Bytes))
	}
}

func (c *Core) heard(in *instance) []int {
	var members []int
	for member := 1; member <= c.members; member++ {
		if in.protocol.Heard(member) {
			members = append(members, member)
		}
	}
	return members
}

// remove forgets an instance whose state is in the store.
func (c *Core) remove(in *instance) {
	if in.finished {
		c.finished.add(in.id, summarize(in))
	} else if since, waits := in.protocol.WaitingSince(); waits {
		c.parked.add(c.now, in.id, since, in.wakeAt)
	}
	c.release(in, func(heldPayload) bool { return true })
	c.pacer.End(c.now, &in.delay, false)
	c.memory.Free(&in.share)
	c.memory.Left(in.id)
	c.active.remove(in)
	c.endDecoding(in)
}

func summarize(in *instance) summary {
	state := in.protocol.State()
	s := summary{outcome: state.Outcome, size: state.InputSize, late: in.late}
	if value, has := in.protocol.Value(); has {
		s.size = len(value)
	}
	return s
}
