package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/waiting"
	"github.com/cool-bft/cool/internal/names"
)

// Reconfigure changes the timeouts, the learners and the limits, also for the instances
// that are running. The committee, t and the profile must stay as they are.
//
// What the core holds beyond a lowered limit is not thrown away: it takes no more until it
// is within the limit again.
func (c *Core) Reconfigure(now time.Duration, protocol *coolcore.Protocol, limits config.Limits) {
	was, is := c.Protocol.Config(), protocol.Config()
	c.now, c.Protocol, c.Limits, c.out.pending = now, protocol, limits, true

	// The tables by node only grow. A learner that has gone is one whose link is down.
	if more := c.LastPeer() + 1 - len(c.up); more > 0 {
		c.up, c.offers = append(c.up, make([]bool, more)...), append(c.offers, make([]bool, more)...)
		c.early.AddSenders(more)
		c.received.AddPeers(more)
	}

	c.memory.SetLimit(c.poolLimit())
	c.early.SetLimits(c.EarlyLimits())
	c.inquiries.SetCapacity(c.InquiryLimit())
	c.broadcasts.SetLimits(c.broadcastLimits())
	c.clients.SetLimits(c.waitingLimits())
	c.downloads.Config, c.lateInputs.limit = c.Downloads(), c.RequestLimit()
	c.pacer.SetRoundTimeout(is.RoundTimeout)

	for _, in := range c.active.all {
		in.protocol.Reconfigure(c.protocolOf(in.id))
		c.active.touch(in)
	}
	if is.RoundTimeout < was.RoundTimeout || is.InputWait < was.InputWait || is.MinBandwidth > was.MinBandwidth {
		c.parked.hasten(now)
	}
}

// LastPeer returns the highest id that this node can have a link to.
func (c Config) LastPeer() int {
	if members := c.Protocol.Members(); c.Self > members {
		return members // a learner has no link to another
	}
	return c.Protocol.Config().Nodes
}

func (c Config) protocolOf(id names.ID) *coolcore.Protocol {
	if c.ProtocolOf != nil {
		return c.ProtocolOf(id)
	}
	return c.Protocol
}

func (c Config) poolLimit() admission.Usage {
	return admission.Usage{Instances: c.Limits.Instances, Bytes: c.Limits.InstanceBytes}
}

func (c Config) broadcastLimits() budget.BroadcastLimits {
	return budget.BroadcastLimits{Rate: c.Limits.BroadcastRate, Count: c.Limits.Broadcasts, Bytes: c.Limits.InstanceBytes}
}

func (c Config) waitingLimits() waiting.Limits {
	return waiting.Limits{Requests: c.RequestLimit(), Bytes: c.Limits.InstanceBytes}
}

// hasten brings back the instances that wait for a deadline, since only they can work it out again.
func (p *parked) hasten(now time.Duration) {
	for _, t := range slices.Collect(p.timers.All) {
		if t.wakeAt != coolcore.Never && t.wakeAt > now {
			t.wakeAt = now
			p.timers.Set(&t.timer, t, now)
		}
	}
}
