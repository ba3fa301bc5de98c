package engine

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/transport"
)

// present stands in for a payload that there was no room for: the instance
// learns that the sender has spoken, and asks again when it needs the content.
var present = coolcore.Message{Kind: coolcore.KindPresent}

// arrival is the circumstances of a message.
type arrival struct {
	from  *peer
	meter *meter // of the stream that it came on
	now   time.Duration
}

func (a arrival) charge(cost time.Duration) { a.meter.charge(a.now, cost) }

// LinkChanged makes up for what the link may have lost.
func (e *Engine) LinkChanged(node int) {
	_ = e.locked(func() error { // a stopped engine has nothing to repeat
		for _, in := range e.active {
			in.core.Sync(node)
			e.touch(in)
		}
		for _, f := range e.fetches {
			f.askAt = 0
		}
		return nil
	})
	if e.isMember(node) && e.reachable(node) {
		signal(e.sweep)
	}
}

// Deliver takes messages that have passed [coolcore.Protocol.Check]. It blocks
// while their sender is over its allowance.
func (e *Engine) Deliver(ctx context.Context, from int, packets []transport.Packet) {
	p := e.peers[from]
	if !e.lockWithin(ctx, &p.signals) {
		return
	}
	defer e.mu.Unlock()
	a := arrival{from: p, meter: &p.signals, now: e.now()}
	for i := range packets {
		e.deliver(a, packets[i].ID, packets[i].Message)
	}
}

func (e *Engine) deliver(a arrival, id names.ID, m coolcore.Message) {
	var outcome coolcore.Outcome
	switch in := e.active[id]; {
	case in == nil:
		outcome = e.recent.outcome(id)
	case in.leaving && in.finished:
		outcome = in.core.State().Outcome
	default:
		if !e.feed(a, in, m) {
			a.charge(uselessCost(m))
		}
		return
	}
	if outcome == coolcore.Pending {
		e.deliverToLobby(a, id, m)
		return
	}
	a.charge(uselessCost(m))
	e.request(a.from, id, m)
}

func uselessCost(m coolcore.Message) time.Duration {
	if m.Kind == coolcore.KindAsk {
		return lookupCost
	}
	return repeatCost + bytesCost(m.Payload.Len())
}

// feed gives a message to an active instance, and reports whether it was news.
func (e *Engine) feed(a arrival, in *instance, m coolcore.Message) bool {
	from, size := a.from.node, m.Payload.Len()
	switch {
	case m.Kind == coolcore.KindAsk && in.outcome == coolcore.Pending && !in.core.Heard(from):
		// Its client is early, not the node behind: the symbols would go to waste.
		m.Want &^= coolcore.WantShare
	case m.Kind == coolcore.KindValue:
		if !in.core.Need(from, m.Kind).Wanted {
			return false
		}
		if !e.acceptBroadcast(a.from, in, size) {
			a.from.series.DroppedIncoming.Inc()
			m = present
		}
	case size > 0 && !e.canKeep(a.from, in, size):
		return e.feedWithoutKeeping(a.from, in, m)
	}
	news := e.receive(a.from, in, m)
	if news && size > 0 && m.Kind != coolcore.KindValue {
		in.kept = append(in.kept, kept{a.from, m.Kind, size})
		a.from.keptBytes += size
	}
	return news
}

func (e *Engine) feedWithoutKeeping(p *peer, in *instance, m coolcore.Message) bool {
	expected := in.core.Need(p.node, m.Kind).Expected
	if expected.Len() == 0 {
		p.series.DroppedIncoming.Inc()
		return e.receive(p, in, present)
	}
	equal := expected.Len() == m.Payload.Len() && bytes.Equal(expected.Bytes(), m.Payload.Bytes())
	e.feedVerdict(p, in, m.Kind, expected, equal)
	return equal
}

// feedVerdict gives an instance the result of a comparison in place of the payload.
func (e *Engine) feedVerdict(p *peer, in *instance, kind coolcore.Kind, expected coolcore.Payload, equal bool) {
	if equal {
		e.receive(p, in, coolcore.Message{Kind: kind, Payload: expected})
		return
	}
	in.core.Mismatch(p.node, kind)
	e.touch(in)
}

func (e *Engine) receive(p *peer, in *instance, m coolcore.Message) bool {
	news, err := in.core.Receive(p.node, m)
	if err != nil {
		e.links.Blame(p.node, fmt.Errorf("%w, in %v", err, in.id))
		return false
	}
	e.touch(in)
	return news
}

// Incoming is a large payload that has not been read yet. See [transport.Incoming].
type Incoming interface {
	Read() ([]byte, error)
	Compare(want coolcore.Payload, keep func() bool) (equal bool, data []byte, err error)
}

// Header describes an [Incoming] that has passed [coolcore.Protocol.CheckPayload].
type Header struct {
	From int
	ID   names.ID
	Kind coolcore.Kind
	Size int
}

// Receive takes a large payload. Where it can, it compares the payload with the
// input as it arrives, and never holds it.
func (e *Engine) Receive(ctx context.Context, h Header, body Incoming) {
	e.awaitUpload(ctx, h)
	p := e.peers[h.From]
	if !e.lockWithin(ctx, &p.payloads) {
		return
	}
	in, need := e.need(p, h)
	e.mu.Unlock()

	var (
		equal bool
		data  []byte
		err   error
	)
	switch {
	case need.Expected.Len() > 0:
		equal, data, err = body.Compare(need.Expected, func() bool { return e.hasRoomFor(p, h) })
	case need.Wanted && e.hasRoomFor(p, h):
		data, err = body.Read()
	}

	_ = e.locked(func() error { // a stopped engine asks again when it is back
		a := arrival{from: p, meter: &p.payloads, now: e.now()}
		switch {
		case err != nil || !need.Wanted:
			a.charge(lookupCost + bytesCost(h.Size))
			e.request(p, h.ID, coolcore.Message{Kind: h.Kind})
		case data != nil:
			e.deliver(a, h.ID, coolcore.Message{Kind: h.Kind, Payload: coolcore.NewPayload(data)})
		case need.Expected.Len() > 0 && !in.gone():
			e.feedVerdict(p, in, h.Kind, need.Expected, equal)
		default:
			p.series.DroppedIncoming.Inc()
			a.charge(bytesCost(h.Size))
			e.deliver(a, h.ID, present)
		}
		return nil
	})
}

func (e *Engine) need(p *peer, h Header) (*instance, coolcore.Need) {
	if in := e.active[h.ID]; in != nil {
		return in, in.core.Need(p.node, h.Kind)
	}
	decided, err := e.decided(h.ID)
	return nil, coolcore.Need{Wanted: err == nil && !decided}
}

func (e *Engine) hasRoomFor(p *peer, h Header) (room bool) {
	_ = e.locked(func() error { // a stopped engine has none
		if h.Kind == coolcore.KindValue {
			room = e.withinBroadcastQuota(p, h.Size)
		} else {
			room = e.canKeep(p, e.active[h.ID], h.Size)
		}
		return nil
	})
	return room
}

// decided reports whether an instance has a durable outcome.
func (e *Engine) decided(id names.ID) (bool, error) {
	if in := e.active[id]; in != nil {
		return in.outcome != coolcore.Pending, nil
	}
	if g := e.lobby[id]; g != nil {
		return g.record.State.Outcome != coolcore.Pending, nil
	}
	if e.recent.outcome(id) != coolcore.Pending {
		return true, nil
	}
	_, decided, err := e.store.Has(id)
	return decided, e.checked(err)
}
