package core

import (
	"bytes"
	"slices"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// heldPayload is a payload that an active instance keeps at its sender's expense.
type heldPayload struct {
	from   int
	kind   coolcore.Kind
	size   int
	exempt bool
}

// decoders lets one instance at a time exceed its senders' quotas. Decoding needs
// k+t senders' symbols at once, and their quotas may be full of different instances.
type decoders struct {
	exempt  *instance
	waiting []*instance // they have had to drop a symbol
}

// request reports whether an instance is exempt, and otherwise has it wait its turn.
func (d *decoders) request(in *instance) bool {
	if d.exempt == nil {
		d.exempt = in
	} else if d.exempt != in && !slices.Contains(d.waiting, in) {
		d.waiting = append(d.waiting, in)
	}
	return d.exempt == in
}

// end takes an instance out, and returns the one that has become exempt by that, or nil.
func (d *decoders) end(in *instance) *instance {
	if d.exempt != in {
		d.waiting = slices.DeleteFunc(d.waiting, func(other *instance) bool { return other == in })
		return nil
	}
	if d.exempt = nil; len(d.waiting) > 0 {
		d.exempt = d.waiting[0]
		d.waiting = slices.Delete(d.waiting, 0, 1)
	}
	return d.exempt
}

func (c *Core) endDecoding(in *instance) {
	if next := c.decoders.end(in); next != nil {
		c.resyncSoon(next.id)
	}
}

// decoding reports that an instance is sure to end, and lacks only symbols.
func (c *Core) decoding(in *instance) bool {
	stage := in.protocol.State().Stage()
	return stage == coolcore.StagePhase4 || stage != coolcore.StageOver && !c.isMember(c.Self)
}

// makeRoom reports whether a sender's payload may be kept.
func (c *Core) makeRoom(from int, id names.ID, size int) bool {
	if !c.mayKeepSymbol(from, size) {
		return false
	}
	in := c.active.byID[id]
	return in != nil && c.decoders.exempt == in || c.early.MakeRoom(from, id, size) ||
		in != nil && c.decoding(in) && c.decoders.request(in)
}

func (c *Core) hold(in *instance, from int, kind coolcore.Kind, size int) {
	p := heldPayload{from, kind, size, c.decoders.exempt == in}
	in.held = append(in.held, p)
	c.countHeld(in.id, p, size)
}

func (c *Core) countHeld(id names.ID, p heldPayload, size int) {
	if p.exempt {
		c.early.HoldBeyond(p.from, size)
	} else {
		c.early.Hold(p.from, id, size)
	}
}

func (c *Core) release(in *instance, done func(heldPayload) bool) {
	in.held = slices.DeleteFunc(in.held, func(p heldPayload) bool {
		if !done(p) {
			return false
		}
		c.countHeld(in.id, p, -p.size)
		return true
	})
}

// releaseUnneeded returns the quota for payloads that the instance has let go of:
// symbols that equal the input's, and once there is an outcome, all.
func (c *Core) releaseUnneeded(in *instance, state coolcore.State) {
	if len(in.held) == 0 {
		return
	}
	if state.Outcome != coolcore.Pending {
		in.protocol.Compact()
	}
	c.release(in, func(p heldPayload) bool {
		phase1 := p.kind == coolcore.KindOffer || p.kind == coolcore.KindOwn
		return state.Outcome != coolcore.Pending || phase1 && state.Links[p.from-1] == bba.One
	})
}

// feedWithoutKeeping makes the most of a payload that there is no room for, and
// reports whether it was of use.
func (c *Core) feedWithoutKeeping(from int, in *instance, m coolcore.Message) bool {
	expected := in.protocol.Need(from, m.Kind).Expected
	if expected.Len() == 0 {
		c.Observer.Dropped(from, in.id, 1)
		return c.receive(from, in, peermsg.Present)
	}
	c.feedVerdict(from, in, m.Kind, expected.Len() == m.Payload.Len() && bytes.Equal(expected.Bytes(), m.Payload.Bytes()))
	return true
}

// feedVerdict gives an instance the result of a comparison in place of the payload.
func (c *Core) feedVerdict(from int, in *instance, kind coolcore.Kind, equal bool) {
	if expected := in.protocol.Need(from, kind).Expected; equal && expected.Len() > 0 {
		c.receive(from, in, coolcore.Message{Kind: kind, Payload: expected})
		return
	}
	in.protocol.Mismatch(from, kind)
	c.active.touch(in)
}
