package coolcore

import "github.com/cool-bft/cool/bba"

// Receive takes a message and reports whether it was news. An error wraps
// [ErrFaulty], and the message is then ignored.
func (in *Instance) Receive(from int, m Message) (bool, error) {
	if err := in.p.Check(Route{From: from, To: in.seat.Self, Leader: in.seat.Leader}, m); err != nil {
		return false, err
	}
	if m.Kind == KindAsk {
		// Not speech: a node asks about any name that one member lists, and faulty
		// members alone must not be able to start the clock that closes it.
		g := in.gapTo(from)
		g.repeat, g.wanted = true, g.wanted|m.Want
		return false, nil
	}
	if m.Kind == KindExpired {
		return false, nil // only the caller knows what is stored
	}
	in.hear(from)
	p := &in.peers[from]
	switch m.Kind {
	case KindValue:
		return in.takeInput(m.Payload.Bytes()), nil
	case KindOffer, KindOwn:
		return p.addClaim(m.Kind, claim{heard: true, symbol: m.Payload})
	case KindNoInput:
		news, err := p.addNone()
		if news && in.reports != nil {
			in.reports.add(from, func(int) bba.Bit { return bba.Zero })
		}
		return news, err
	case KindReport:
		return in.reports.add(from, m.Report.Entry), nil
	case KindFull:
		return in.addFull(p), nil
	case KindMatch:
		return setOnce(&p.match, m)
	case KindSuccess:
		news, err := setOnce(&p.success[m.Step-1], m)
		if m.Step < 3 {
			err = nil // these are not persisted, so a restart can change them
		}
		return news, err
	case KindShare:
		return keepFirst(&p.share, m.Payload), nil
	case KindRepair:
		return keepFirst(&p.repair, m.Payload), nil
	case KindPresent:
		in.gapTo(from).lossy = true
		return false, nil
	default:
		return in.binary.Receive(from, m.toBinary())
	}
}

// Need says whether an instance wants a payload, so that the caller can avoid reading or
// keeping it.
type Need struct {
	// Wanted is false if the payload would be ignored.
	Wanted bool
	// Expected, unless empty, is what the payload should equal. The caller can
	// compare as it reads, and pass Expected itself to Receive, keeping no copy.
	Expected Payload
}

// Need tells the caller how to treat a large payload before it reads it.
func (in *Instance) Need(from int, kind Kind) Need {
	if !in.p.isMember(from) || from == in.seat.Self {
		return Need{}
	}
	p, pending := &in.peers[from], in.state.Outcome == Pending
	switch {
	case kind == KindValue:
		return Need{Wanted: in.awaitsInput()}
	case kind == KindShare:
		return Need{Wanted: pending && p.share.Len() == 0}
	case kind == KindRepair:
		return Need{Wanted: pending && p.repair.Len() == 0}
	case kind != KindOffer && kind != KindOwn, p.none, p.claim(kind).heard:
		return Need{}
	case in.input == nil:
		return Need{Wanted: pending}
	default:
		return Need{Wanted: true, Expected: in.input.symbol(in.pointOf(from, kind))}
	}
}

// Mismatch stands in for Receive when a payload differs from [Need.Expected] and
// the caller has no room for it. If the symbol is needed, it is asked for later.
func (in *Instance) Mismatch(from int, kind Kind) {
	if in.Need(from, kind).Expected.Len() == 0 {
		return
	}
	in.hear(from)
	*in.peers[from].claim(kind) = claim{heard: true, equal: bba.Zero}
	in.gapTo(from).lossy = true
}

func (in *Instance) hear(member int) {
	if p := &in.peers[member]; !p.spoke {
		p.spoke = true
		in.speaking++
	}
}

func (p *peer) claim(kind Kind) *claim {
	if kind == KindOwn {
		return &p.own
	}
	return &p.offer
}

func (p *peer) declared() bool { return p.none || p.offer.heard }

func (p *peer) addClaim(kind Kind, c claim) (bool, error) {
	if p.none {
		return false, faulty("a symbol after declaring no input")
	}
	if p.claim(kind).heard {
		return false, nil
	}
	*p.claim(kind) = c
	return true, nil
}

func (p *peer) addNone() (bool, error) {
	if p.offer.heard || p.own.heard {
		return false, faulty("no input after sending a symbol")
	}
	news := !p.none
	p.none = true
	return news, nil
}

func setOnce(slot *bba.Bit, m Message) (bool, error) {
	switch *slot {
	case bba.Unknown:
		*slot = m.Bit
		return true, nil
	case m.Bit:
		return false, nil
	default:
		return false, faulty("both 0 and 1 as its %v bit", m.Kind)
	}
}

func keepFirst(slot *Payload, p Payload) bool {
	if slot.Len() > 0 {
		return false
	}
	*slot = p
	return true
}
