package core

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// arrival is the way that a message came.
type arrival struct {
	from   int
	stream peermsg.Stream
}

// ReadAt returns when a peer's stream may next be read. Any event can bring it forward.
func (c *Core) ReadAt(from int, s peermsg.Stream) time.Duration { return c.received.ReadAt(from, s) }

// Deliver takes messages from the signal stream, which have passed [coolcore.Protocol.Check].
func (c *Core) Deliver(now time.Duration, from int, packets []peermsg.Packet) {
	c.now = now
	var in *instance // most packets are for the instance of the one before
	for i := range packets {
		p := &packets[i]
		if p.Message.Kind == coolcore.KindAsk && !c.received.TakeRequest(now, from) {
			c.Observer.Dropped(from, p.ID, 1)
			continue
		}
		if p.Message.Kind == coolcore.KindExpired {
			c.takeClaim(from, p.ID, expiry.ClaimOf(p.Message))
			continue
		}
		if in == nil || in.id != p.ID {
			in = c.active.byID[p.ID]
		}
		c.deliver(arrival{from, peermsg.Signal}, in, p.ID, p.Message)
	}
}

// deliver takes a message for an instance, which is nil if it is not in memory.
func (c *Core) deliver(a arrival, in *instance, id names.ID, m coolcore.Message) {
	switch {
	case m.Kind.HasPayload() && c.collect(a.from, id, m):
	case in != nil && (!in.leaving || !in.finished):
		c.feed(a, in, m)
	case in != nil || c.finished.get(id).outcome != coolcore.Pending || c.expiries.writing[id] != nil:
		c.dismiss(a, id, m.Kind, m.Payload.Len())
		c.queueAnswer(a.from, id, m)
	default:
		c.deliverEarly(a, id, m)
	}
}

// charge makes a peer pay for a message of the given size, which took work to judge,
// and returns what it paid. A request has been paid for apart.
func (c *Core) charge(a arrival, id names.ID, kind coolcore.Kind, size int, work time.Duration) (cost budget.Cost) {
	if kind == coolcore.KindAsk {
		return cost
	}
	price := work + c.Tuning.Prices.Bytes(size)
	if relays(a.from, id) {
		price = c.broadcasts.Relayed(price, size*c.Protocol.K(), c.faults*c.symbolsPerLink())
		c.received.ChargeRelayed(c.now, a.from, a.stream, price)
	} else {
		c.received.Charge(c.now, a.from, a.stream, price)
	}
	cost[a.stream] = price
	return cost
}

func (c *Core) refund(from int, id names.ID, cost budget.Cost) {
	if relays(from, id) {
		c.received.RefundRelayed(from, cost)
	} else {
		c.received.Refund(from, cost)
	}
}

// relays reports whether a sender speaks in another member's broadcast.
func relays(from int, id names.ID) bool { return id.Leader != 0 && id.Leader != from }

// dismiss charges for a message that was of no use.
func (c *Core) dismiss(a arrival, id names.ID, kind coolcore.Kind, size int) {
	if size > 0 && c.excuse(a.from, id, kind, size) {
		size = 0
	}
	work := c.Tuning.Prices.Dismissal
	if a.stream == peermsg.Bulk {
		work = c.Tuning.Prices.Lookup
	}
	c.charge(a, id, kind, size, work)
}

// excuse reports whether a payload came too late only because others were quicker,
// which is no fault of its sender. Each member has one such payload of each kind.
func (c *Core) excuse(from int, id names.ID, kind coolcore.Kind, size int) bool {
	in, s := c.active.byID[id], c.finished.get(id)
	if in != nil {
		s = summarize(in)
	}
	largest := c.Protocol.Code().SymbolSize(s.size)
	if kind == coolcore.KindValue {
		largest = s.size
	}
	if s.outcome == coolcore.Pending || size > largest || !s.late.first(from, kind) {
		return false
	}
	if in != nil {
		in.late = s.late
	} else {
		c.finished.update(id, s)
	}
	return true
}

// deliverEarly takes a message for an instance that is not in memory.
func (c *Core) deliverEarly(a arrival, id names.ID, m coolcore.Message) {
	work := c.Tuning.Prices.Dismissal
	if _, known := c.early.Note(id); !known {
		work += c.Tuning.Prices.Lookup
	}
	cost := c.charge(a, id, m.Kind, m.Payload.Len(), work)
	instance, err := c.lookUp(id)
	if err != nil {
		return // the store has reported it, and the sender will repeat itself
	}
	record := instance.record
	if record.State.Outcome != coolcore.Pending {
		c.queueAnswer(a.from, id, m)
	}
	switch {
	case record.Finished:
		c.finished.add(id, summary{outcome: record.State.Outcome, size: record.Size})
		return
	case m.Kind == coolcore.KindAsk && (!instance.stored() || !c.isMember(a.from)):
		return
	case m.Kind == coolcore.KindValue && c.openBroadcast(a, instance, m):
		c.refund(a.from, id, cost)
		return
	}
	c.early.Add(id, instance, a.from, m, cost)
	cause := budget.Cause{Source: budget.Member, Index: a.from}
	switch {
	case c.downloadsFirst(instance):
	case c.canGoOn(instance) && c.admit(instance, cause):
	case record.State.Spoken():
		c.speakForParked(instance, cause, m)
	case m.Kind == coolcore.KindPresent && a.from == id.Leader:
		c.recallBroadcast(instance)
	}
}

// feed gives a message to an active instance.
func (c *Core) feed(a arrival, in *instance, m coolcore.Message) {
	kind, size, news := m.Kind, m.Payload.Len(), false
	c.noteRunning(in, a.from, kind)
	switch {
	case kind == coolcore.KindAsk:
		c.receive(a.from, in, c.limitRequest(a.from, in, m))
	case kind == coolcore.KindValue:
		news = c.feedValue(in, m)
	case size == 0:
		news = c.receive(a.from, in, m)
	case kind >= coolcore.KindShare && !in.protocol.Need(a.from, kind).Wanted:
	case c.makeRoom(a.from, in.id, size):
		if news = c.receive(a.from, in, m); news {
			c.hold(in, a.from, kind, size)
		}
	default:
		news = c.feedWithoutKeeping(a.from, in, m)
	}
	if !news {
		c.dismiss(a, in.id, kind, size)
	}
}

// limitRequest takes from a request the payloads that are not to be sent now.
func (c *Core) limitRequest(from int, in *instance, m coolcore.Message) coolcore.Message {
	if in.outcome == coolcore.Pending && !in.protocol.Heard(from) {
		// Its client is early, not the node behind: the symbols would go to waste.
		m.Want &^= coolcore.WantShare
	}
	if m.Want != 0 && !c.received.MayRepeat(c.now, from, in.id.Leader) {
		c.Observer.Dropped(from, in.id, 1)
		m.Want = 0
	}
	return m
}

func (c *Core) receive(from int, in *instance, m coolcore.Message) bool {
	news, err := in.protocol.Receive(from, m)
	if err != nil {
		c.Observer.Fault(from, fmt.Errorf("%w, in %v", err, in.id))
		return false
	}
	c.schedule(in, in.protocol.UrgencyAfter(from, m))
	return news
}
