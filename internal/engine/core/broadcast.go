package core

import (
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

func (c *Core) withinQuota(leader, size int) bool {
	return size <= c.maxValue() && c.broadcasts.WithinQuota(leader, c.Store.Broadcasts(leader), size)
}

// mayTakeValue reports whether a leader may have one more value stored here now.
func (c *Core) mayTakeValue(leader, size int) bool {
	return c.broadcasts.TakeAt(leader) <= c.now && c.withinQuota(leader, size)
}

// openBroadcast starts an instance on its leader's value alone. If the leader's pool is
// full, the instance waits in line, and the value among the early messages.
func (c *Core) openBroadcast(a arrival, instance *absent, m coolcore.Message) bool {
	pool, size := admission.Peers(a.from), m.Payload.Len()
	if instance.stored() || !c.mayTakeValue(a.from, size) || !c.memory.Admit(instance.id, size) {
		return false
	}
	in, err := c.activate(instance, pool, c.causeOf(instance.id))
	if err == nil {
		c.feed(a, in, m)
	}
	return err == nil
}

// feedValue gives an instance its leader's value, and reports whether it was taken.
func (c *Core) feedValue(in *instance, m coolcore.Message) bool {
	leader, size := in.id.Leader, m.Payload.Len()
	if !in.protocol.Need(leader, m.Kind).Wanted {
		return false
	}
	if !c.mayTakeValue(leader, size) {
		c.Observer.Dropped(leader, in.id, 1)
		return c.receive(leader, in, peermsg.Present)
	}
	in.charged = c.broadcasts.Cost(size)
	c.broadcasts.Charge(c.now, leader, in.charged)
	c.memory.Move(&in.share, in.share.Pool, size)
	c.countUnsaved(in, size)
	return c.receive(leader, in, m)
}

func (c *Core) countUnsaved(in *instance, size int) {
	leader := in.id.Leader
	c.broadcasts.Taken(leader, size)
	c.out.afterCommit(in, func() { c.broadcasts.Saved(leader, size) })
}

// noteRunning counts the members that are still running an instance, as opposed to
// answering from their stores. That matters only where this member's client gave no input.
func (c *Core) noteRunning(in *instance, from int, kind coolcore.Kind) {
	if (c.ledByPeer(in.id) || !in.hasInput) &&
		isRunning(kind) && len(in.running) <= c.faults && !slices.Contains(in.running, from) {
		in.running = append(in.running, from)
	}
}

// isRunning reports a kind of message that no answer from the store has.
func isRunning(kind coolcore.Kind) bool {
	return kind < coolcore.KindDecided || kind > coolcore.KindAsk
}

// chargeLeader charges a leader for a value that was decoded, and so reaches the disk
// without having been taken from it. One that is only caught up on was paid for at
// the members, and must not be charged again all at once.
func (c *Core) chargeLeader(in *instance, size int) {
	if cost := c.broadcasts.Cost(size); c.ledByPeer(in.id) && len(in.running) > c.faults && cost > in.charged {
		c.broadcasts.ChargeDecoded(c.now, in.id.Leader, cost-in.charged)
		in.charged = cost
	}
}

// recallBroadcast asks a leader that is still speaking for a value that this member
// had to drop, once it would be taken.
func (c *Core) recallBroadcast(a *absent) {
	if c.now >= a.probeAt && c.isMember(c.Self) && c.mayTakeValue(a.id.Leader, 0) {
		a.probeAt = c.now + c.Tuning.ProbeInterval
		c.out.tell(a.id.Leader, a.id, coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantValue})
	}
}

// mayLead refuses a client's broadcast that the members might drop.
func (c *Core) mayLead(id names.ID, size int) error {
	if id.Leader == 0 {
		return nil
	}
	if stored, _, err := c.Store.Has(id); stored || err != nil {
		return err // a repeat adds nothing to the quota
	}
	switch stored := c.Store.Broadcasts(c.Self); {
	case !c.broadcasts.WithinOwnQuota(c.Self, stored, size):
		return fmt.Errorf("%w: it has too many unfinished broadcasts; try again, or raise limits.broadcasts", ErrBusy)
	case c.broadcasts.LeadAt(c.Self) > c.now:
		return fmt.Errorf("%w: it broadcasts as fast as it may; try again, or raise limits.broadcast_rate", ErrBusy)
	}
	c.broadcasts.Charge(c.now, c.Self, c.broadcasts.Cost(size))
	return nil
}
