package core

import (
	"errors"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// absent describes an instance that is not in memory. The early buffer keeps it
// while it has messages for the instance, which spares further look-ups.
type absent struct {
	id      names.ID
	record  *Record // noRecord unless it is stored
	probeAt time.Duration
}

var noRecord = new(Record)

func (a *absent) stored() bool { return a.record != noRecord }

// lookUp describes an instance that is not in memory.
func (c *Core) lookUp(id names.ID) (*absent, error) {
	if e := c.expiries.writing[id]; e != nil {
		return &absent{id: id, record: e.Record()}, nil
	}
	if a, found := c.early.Note(id); found {
		return a, nil
	}
	record, err := c.Store.Get(id)
	if record == nil {
		record = noRecord
	}
	return &absent{id: id, record: record}, err
}

// speakers returns the members known to have spoken in an absent instance.
func (c *Core) speakers(a *absent) []int {
	members := c.early.Speakers(a.id)
	if a.record.State.Spoken() {
		members = append(members, c.Self)
	}
	return members
}

// canGoOn reports whether an absent instance could make progress. One of t+1 speakers
// is honest, so faulty members alone bring nothing into memory.
func (c *Core) canGoOn(a *absent) bool {
	state := &a.record.State
	// A closed instance has its timer to run, and a leader its value to deliver.
	return state.Expected && state.Input == coolcore.InputAwaited ||
		a.id.Leader == c.Self && state.Input == coolcore.InputGiven ||
		len(c.speakers(a)) > c.faults
}

// sureToEnd reports that t+1 of an instance's speakers are honest.
func (c *Core) sureToEnd(speakers []int) bool { return len(speakers) > 2*c.faults }

// admit brings an instance into its peers' pool, and reports whether there was room.
// If not, it waits its turn.
func (c *Core) admit(a *absent, cause budget.Cause) bool {
	if !c.memory.Admit(a.id, a.record.Size) {
		if c.sureToEnd(c.speakers(a)) {
			c.memory.PutFirst(a.id)
		}
		return false
	}
	_, err := c.activate(a, admission.Peers(a.id.Leader), cause)
	return err == nil
}

// revive brings back a parked instance whose deadline has come.
func (c *Core) revive(id names.ID) {
	if a, err := c.lookUp(id); err == nil {
		c.admit(a, c.causeOf(id))
	}
}

// admitWaiting hands out the memory that has become free.
func (c *Core) admitWaiting() {
	c.memory.ServeReservations(c.granted)
	c.memory.ServeLines(func(id names.ID, pool admission.Pool) {
		if in := c.active.byID[id]; in != nil {
			if pool == admission.First(id.Leader) {
				c.memory.Move(&in.share, pool, in.share.Bytes)
			}
			return
		}
		a, err := c.lookUp(id)
		if err == nil && !a.record.Finished {
			_, err = c.activate(a, pool, c.causeOf(id))
		}
		if err != nil || a.record.Finished { // the store has reported an error
			c.memory.Left(id)
		}
	})
	for _, pool := range c.memory.Short() {
		c.active.evictLingering(pool)
	}
}

// activate brings an instance into memory, with its early messages. cause pays for
// what a stored one must ask again.
func (c *Core) activate(a *absent, pool admission.Pool, cause budget.Cause) (*instance, error) {
	protocol, err := c.resume(a)
	if err != nil {
		return nil, err
	}
	r := a.record
	in := &instance{
		id: a.id, protocol: protocol,
		stored: a.stored(), handle: r.Handle, started: r.Started, decided: r.Decided, outcome: r.State.Outcome,
		progressAt: c.now, enteredAt: c.now, stage: r.State.Stage(), stageAt: c.now, missed: c.tracker.Missed(a.id),
	}
	if r.HasValue {
		in.charged = c.broadcasts.Cost(r.Size)
	}
	since, wasParked := c.parked.take(a.id)
	if wasParked {
		in.protocol.KeepWaiting(since)
	}
	if _, large := c.listedLarge(a.id); in.stored || wasParked || in.missed && large || c.downloads.Has(a.id) {
		c.inquiries.Add(cause, budget.Inquiry{ID: a.id, Kind: budget.Resync})
	}
	c.active.add(in)
	c.memory.Move(&in.share, pool, r.Size)
	c.memory.Begun(a.id)
	c.feedEarly(in)
	c.feedDownloaded(in)
	return in, nil
}

var errBeingRepaired = errors.New("the value is being repaired")

// resume reads an absent instance's value, unless that is known to be damaged. A decided
// instance must wait for the repair, and a pending one goes on without its input.
func (c *Core) resume(a *absent) (*coolcore.Instance, error) {
	r, seat := a.record, coolcore.Seat{Self: c.Self, Leader: a.id.Leader, Reachable: c.reachable, FastPath: c.fastPath}
	protocol := c.protocolOf(a.id)
	if r.Expired {
		return nil, errExpired
	}
	if !r.HasValue {
		return protocol.Resume(seat, r.State, nil), nil
	}
	if !c.repairs.Has(a.id) {
		if value, err := c.readValue(r); err == nil {
			return protocol.Resume(seat, r.State, value), nil
		} else if !c.Store.IsDamage(err) {
			return nil, err
		}
	}
	if r.State.Outcome != coolcore.Pending {
		return nil, errBeingRepaired
	}
	return protocol.ResumeWithoutInput(seat, r.State), nil
}

// feedEarly gives an instance the messages that came before it, and asks for those
// that were dropped.
func (c *Core) feedEarly(in *instance) {
	for _, said := range c.early.Take(in.id) {
		c.refund(said.From, in.id, said.Cost)
		for _, m := range said.Messages {
			a := arrival{said.From, peermsg.Signal}
			if m.Payload.Len() > 0 && said.Cost[peermsg.Bulk] > 0 {
				a.stream = peermsg.Bulk // so that no vote waits for what it costs
			}
			c.feed(a, in, m)
		}
	}
	for member := 1; member <= c.members; member++ {
		if c.early.Forgot(member, in.id) {
			in.protocol.Sync(member)
		}
	}
}

// begun reports that the members have started an instance, and wait for its inputs.
func (c *Core) begun(id names.ID) bool { return c.active.byID[id] != nil || c.parked.byID[id] != nil }
