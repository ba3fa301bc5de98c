package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Offered says whether a node's present handshake offers the fast path. The caller must
// withdraw an offer before it delivers any message from a process that has not made it.
func (c *Core) Offered(node int, fastPath bool) {
	c.offers[node] = fastPath
	c.reviewFastPath()
}

// FastPath reports whether every member is in reach, and has offered the fast path.
func (c *Core) FastPath() bool { return c.fast }

func (c *Core) reviewFastPath() {
	c.fast = c.OffersFastPath && c.isMember(c.Self) && c.Protocol.Config().Profile != coolcore.Paper
	for member := 1; member <= c.members; member++ {
		c.fast = c.fast && (member == c.Self || c.up[member] && c.offers[member])
	}
}

// schedule has an instance advance as soon as its last message requires.
func (c *Core) schedule(in *instance, urgency coolcore.Urgency) {
	switch {
	case in.dirty:
	case urgency == coolcore.Foregone && !in.firmDurable && in.firmWritten:
		// Committed looks again.
	case urgency == coolcore.Foregone && in.firmDurable && !c.clients.HasReads(in.id):
		c.foretell(in)
	case urgency == coolcore.Routine:
		c.pacer.Defer(c.now, &in.delay, in)
	case urgency != coolcore.Waiting || !c.holdStep(in):
		c.active.touch(in)
	}
}

func (c *Core) holdStep(in *instance) bool {
	return c.pacer.Hold(c.now, &in.delay, in, len(c.active.all), func() time.Duration { return c.transferTime(in) })
}

// endDelay advances an instance that a client asks about, since it may have a foregone
// outcome to write.
func (c *Core) endDelay(in *instance) {
	if in.delay.Running() {
		c.active.touch(in)
	}
}

// foretell answers the proposals of an instance whose outcome is not yet written. Every
// honest member is durably firm, so no crash can change it, and reads wait for it.
func (c *Core) foretell(in *instance) {
	if in.foretoldAt == 0 {
		in.foretoldAt = c.now
		c.conclude(in)
	}
	value, _ := in.protocol.Value()
	c.clients.Answer(in.id, value, true, func(r *Request, same bool) {
		c.out.reply(r, Receipt{Outcome: coolcore.Value, Same: same, Size: len(value)})
	})
	if len(value) > c.Limits.InstanceBytes/32 {
		c.active.touch(in) // its memory is worth more than a sync
	} else {
		c.pacer.Defer(c.now, &in.delay, in)
	}
}

// noteFirm follows the commit of an instance's step.
func (c *Core) noteFirm(in *instance) {
	if in.firmWritten && !in.firmDurable && in.staging == nil {
		if in.firmDurable = true; in.protocol.Urgency() == coolcore.Foregone {
			c.schedule(in, coolcore.Foregone)
		}
	}
}

// mayBeForetold reports that a member may have told a client an instance's outcome
// before any has stored it.
func (c *Core) mayBeForetold(id names.ID) bool {
	state, active := c.State(id)
	if !active {
		a, err := c.lookUp(id)
		if err != nil {
			return false // the store has reported it
		}
		state = a.record.State
	}
	return state.Binary.Firm() && c.Protocol.Config().Profile != coolcore.Paper
}

// flushAt returns when the deferred instances must advance, if no sync has come for them to share.
func (c *Core) flushAt() time.Duration {
	if c.pacer.Deferred() > 0 && (c.memory.Waiting() > 0 || len(c.memory.Short()) > 0) {
		return 0
	}
	return c.pacer.FlushAt()
}

// Flush has the next step write every outcome that a client has been told, and reports
// whether there may be one.
func (c *Core) Flush() bool {
	for in := range c.pacer.Flush() {
		c.active.touch(in)
	}
	return len(c.active.dirty) > 0
}

// AwaitFlush replies once every outcome that a client has been told is durable.
func (c *Core) AwaitFlush(r *Request) {
	c.Flush()
	c.out.replyAfterCommit(nil, r, func() { c.out.reply(r, Receipt{}) })
}
