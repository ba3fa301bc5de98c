package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
)

func (r *Request) cause() budget.Cause { return budget.Cause{Source: budget.Client, Index: r.Client} }

// Await replies once an instance has a durable outcome. One that this node has missed
// is asked for at once, whatever its place in the members' lists. Unless forever is
// set, it also replies when no outcome seems to be coming.
func (c *Core) Await(now time.Duration, r *Request, forever bool) {
	c.now, r.kind, r.since = now, read, now
	decided, err := c.decided(r.ID)
	switch {
	case decided || err != nil:
		c.out.reply(r, Receipt{Err: err})
	case !c.clients.AddRead(&r.waiter, r, r.ID, r.Client):
		c.refuse(r, errTooManyWait)
	default:
		if in := c.active.byID[r.ID]; in != nil {
			c.endDelay(in)
		}
		c.downloads.Hurry(r.ID)
		if c.tracker.Want(now, r.ID, r.cause()); !forever {
			c.reconsider(r)
		}
	}
}

func (c *Core) reconsiderReads() {
	for r := range c.clients.Due(c.now) {
		c.reconsider(r)
	}
}

func (c *Core) reconsider(r *Request) {
	if r.kind == read && c.now-r.since < c.worthWaiting(r.ID) {
		c.clients.Remind(&r.waiter, c.now+c.Tuning.CatchUp.Grace)
		return
	}
	c.Abandon(r)
	c.out.reply(r, Receipt{})
}

func (c *Core) worthWaiting(id names.ID) time.Duration {
	switch in := c.active.byID[id]; {
	case in != nil && (c.decoding(in) || in.stage == coolcore.StageOver), c.downloads.Has(id):
		return c.Tuning.AskWhileComing
	case c.quorum(c.reachable) && c.mayBeForetold(id):
		return c.Tuning.AskWhileComing
	case c.Protocol.Config().Nodes == 1:
		return 0
	case !c.quorum(c.tracker.Current):
		return c.Tuning.AskWhenBehind
	default:
		return c.Tuning.CatchUp.Grace
	}
}

// AwaitCommit replies once all that the core now holds of an instance is durable.
func (c *Core) AwaitCommit(r *Request) {
	c.out.replyAfterCommit(c.active.byID[r.ID], r, func() { c.out.reply(r, Receipt{}) })
}

// Outcome returns an instance's durable outcome and its value, which must not be
// changed, if they are in memory. Otherwise it returns Pending.
func (c *Core) Outcome(id names.ID) (coolcore.Outcome, []byte) {
	in := c.active.byID[id]
	if in == nil || in.outcome == coolcore.Pending {
		return coolcore.Pending, nil
	}
	value, _ := in.protocol.Value()
	return in.outcome, value
}

// State returns the state of an instance that is in memory. It is valid until the next call.
func (c *Core) State(id names.ID) (state coolcore.State, active bool) {
	if in := c.active.byID[id]; in != nil {
		return in.protocol.State(), true
	}
	return state, false
}

// Report is what a node knows of an instance.
type Report struct {
	Known            bool
	State            coolcore.State
	Size             int // of the decided value
	Heard            []int
	Complete         bool
	Expired          bool // little else is known then
	Started, Decided time.Time

	Late LateInput
	// Fetched says that the member has no input on record, and that the others had finished
	// when it heard of the instance. It was away, or has lost its record.
	Fetched bool
}

// Report describes an instance. A client may be told after [Core.AwaitCommit].
func (c *Core) Report(id names.ID) (r Report, err error) {
	if in := c.active.byID[id]; in != nil {
		value, _ := in.protocol.Value()
		r = Report{Known: true, State: in.protocol.State(), Size: len(value), Heard: c.heard(in), Started: in.started, Decided: in.decided}
	} else {
		a, err := c.lookUp(id)
		if err != nil {
			return r, err
		}
		heard, record := slices.Sorted(slices.Values(c.speakers(a))), a.record
		r = Report{
			Known: a.stored() || len(heard) > 0, State: record.State, Size: record.Size, Heard: heard,
			Complete: record.Finished, Expired: record.Expired, Started: record.Started, Decided: record.Decided,
		}
	}
	if r.State = r.State.Clone(); r.State.Outcome != coolcore.Value {
		r.Size = 0
	}
	if r.State.Outcome != coolcore.Pending {
		err = c.readNotes(id, &r)
	}
	return r, err
}
