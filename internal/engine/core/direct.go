package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// The methods of this file are for a caller that chooses the core's instances itself, as the
// log's sequencer does. They wait for no memory, so that caller must bound what it begins.

// Front is the calls that such a caller takes in place of its core.
type Front interface {
	LinkChanged(now time.Duration, node int, up bool)
	Deliver(now time.Duration, from int, packets []peermsg.Packet)
	BeginPayload(now time.Duration, h peermsg.Header) *Transfer
	EndPayload(now time.Duration, t *Transfer)
	WakeAt() time.Duration
	Step(now time.Duration, date time.Time) *Duties
	Committed(now time.Duration)
}

// Standing is how far a node has come in an instance.
type Standing struct {
	Input   coolcore.Input
	Outcome coolcore.Outcome
	Value   []byte // the decided one, which must not be changed
	// Foretold says that no crash can change the outcome, but that it is not on this disk yet.
	Foretold bool
	// Dissenters counts the members whose inputs differed from this one's. It is set only in
	// a call of [Config.Concluded].
	Dissenters int
}

// Standing looks an instance up. If its value is damaged, the core begins to repair it.
func (c *Core) Standing(now time.Duration, id names.ID) (s Standing, err error) {
	c.now = now
	if in := c.active.byID[id]; in != nil {
		return standingOf(in), nil
	}
	a, err := c.lookUp(id)
	if err != nil {
		return s, err
	}
	s = Standing{Input: a.record.State.Input, Outcome: a.record.State.Outcome}
	switch {
	case s.Outcome != coolcore.Value:
	case c.repairs.Has(id):
		err = errBeingRepaired
	default:
		s.Value, err = c.readValue(a.record)
	}
	return s, err
}

func standingOf(in *instance) Standing {
	s := Standing{Input: in.protocol.State().Input, Outcome: in.outcome}
	if s.Outcome == coolcore.Pending && in.foretoldAt != 0 {
		s.Outcome, s.Foretold = coolcore.Value, true
	}
	if s.Outcome == coolcore.Value {
		s.Value, _ = in.protocol.Value()
	}
	return s
}

func (c *Core) conclude(in *instance) {
	if c.Concluded != nil {
		s := standingOf(in)
		s.Dissenters = in.protocol.Dissenters()
		c.Concluded(in.id, s)
	}
}

// Give gives this member its input, unless it is too late for one.
func (c *Core) Give(now time.Duration, id names.ID, value []byte) error {
	c.now = now
	in, _, err := c.open(id)
	if in != nil && in.protocol.Propose(value) {
		c.memory.Move(&in.share, admission.Clients, len(value))
		c.active.touch(in)
	}
	return err
}

// Decline has this member declare that it has no input, unless it has one.
func (c *Core) Decline(now time.Duration, id names.ID) error {
	c.now = now
	in, _, err := c.open(id)
	if in != nil {
		in.protocol.Decline()
		c.active.touch(in)
	}
	return err
}

// Drop ends an instance whose outcome no honest node will use. If the node has spoken in it,
// it never takes part again. It keeps an outcome that it has, and otherwise no value.
func (c *Core) Drop(now time.Duration, id names.ID) error {
	c.now = now
	in := c.active.byID[id]
	if in == nil {
		a, err := c.lookUp(id)
		if err != nil || !a.stored() || a.record.Finished {
			c.early.Take(id) // a value among them would be stored once there is room
			return err
		}
		if in, err = c.activate(a, admission.Clients, c.causeOf(id)); err != nil {
			return err
		}
	}
	in.dropped = true
	c.active.touch(in)
	return nil
}

func (c *Core) leaveDropped(d *Duties, in *instance) {
	state := in.protocol.State()
	if in.finished, in.leaving = true, true; in.stored {
		d.Writes = append(d.Writes, Write{
			ID: in.id, Handle: &in.handle, State: state.Clone(), Finished: true, Started: in.started, Decided: in.decided,
			NewValue: state.Outcome == coolcore.Pending,
		})
	}
}

// Retire is [Core.Drop] for all instances that are over, which the store must show as finished
// from now on. It returns those that are still in memory, whose records may yet be written.
func (c *Core) Retire(now time.Duration, over func(names.ID) bool) (inMemory []names.ID) {
	c.now = now
	ids := slices.AppendSeq(slices.Collect(c.early.Names), c.tracker.AllMissed)
	for t := range c.parked.timers.All {
		ids = append(ids, t.id)
	}
	for _, in := range c.active.all {
		if over(in.id) {
			in.dropped, inMemory = true, append(inMemory, in.id)
			c.active.touch(in)
		}
	}
	for _, id := range append(ids, inMemory...) {
		if over(id) {
			c.parked.take(id)
			c.early.Take(id)
			c.tracker.Settled(now, id, 0)
			c.endUnwantedDownload(id)
			c.clients.Answer(id, nil, false, func(r *Request, _ bool) { c.out.reply(r, Receipt{}) })
		}
	}
	return inMemory
}

// Removed says that the caller deletes the record of an instance that is retired, and not in memory.
func (c *Core) Removed(id names.ID) {
	if c.repairs.Remove(id) {
		c.endDownload(id)
		c.Observer.Abandoned(id)
	}
}

// LastFastStep is the step of the fast path after which an instance needs no other.
const LastFastStep = 3

// FastStep returns how many of the fast path's steps an instance in memory has taken: its offers,
// FULL and FIRM. due says that it is ready for another step.
func (c *Core) FastStep(id names.ID) (step int, due bool) {
	switch in := c.active.byID[id]; {
	case in == nil:
		return 0, false
	case in.firmWritten:
		return LastFastStep, in.dirty
	case !in.hasInput || in.staging != nil:
		return 0, in.dirty
	case !in.protocol.SaidAllEqual():
		return 1, in.dirty
	default:
		return 2, in.dirty
	}
}

// SkipStep leaves an instance out of the next step, if it is due. It is due again after that.
func (c *Core) SkipStep(id names.ID) {
	if in := c.active.byID[id]; in != nil {
		in.skips = in.dirty
	}
}

// Holds reports whether instances wait for the fast path at present.
func (c *Core) Holds(now time.Duration) bool { return c.fast && !c.pacer.Rests(now) }

var fetchCause = budget.Cause{Source: budget.Caller}

// Fetch has the members asked for an outcome from the given time on, until it is here or
// [Core.Unfetch] is called. It reports false, and does nothing, if it is here already.
func (c *Core) Fetch(at time.Duration, id names.ID) bool {
	if c.HasOutcome(id) {
		return false
	}
	c.tracker.Want(at, id, fetchCause)
	return true
}

// HasOutcome reports whether an instance has a durable outcome.
func (c *Core) HasOutcome(id names.ID) bool {
	decided, _ := c.decided(id) // the store has reported an error
	return decided
}

// Tell sends a message of the caller's with the next step. It may be lost.
func (c *Core) Tell(to int, id names.ID, m coolcore.Message) { c.out.tell(to, id, m) }

// Unfetch takes back one call of [Core.Fetch].
func (c *Core) Unfetch(id names.ID) {
	c.tracker.Unwant(id, fetchCause)
	c.endUnwantedDownload(id)
}

// endUnwantedDownload is needed because the members may have deleted the value.
func (c *Core) endUnwantedDownload(id names.ID) {
	if !c.tracker.Missed(id) && !c.repairs.Has(id) {
		c.endDownload(id)
	}
}

// SkipPayload is [Core.BeginPayload] for a payload that the caller does not want.
func (c *Core) SkipPayload(h peermsg.Header) *Transfer {
	if c.isMember(h.From) {
		c.downloads.PayloadBegan(h.From, false)
	}
	return &Transfer{Header: h}
}

// ChargeSignal makes a peer pay for a message that the caller has dealt with.
func (c *Core) ChargeSignal(now time.Duration, from, size int) {
	c.received.Charge(now, from, peermsg.Signal, c.Tuning.Prices.Lookup+c.Tuning.Prices.Bytes(size))
}
