package coolcore

import "github.com/cool-bft/cool/bba"

var fullMessage = Message{Kind: KindFull}

func (in *Instance) fastPath() bool {
	return in.p.config.Profile != Paper && in.seat.FastPath != nil && in.seat.FastPath()
}

// sayFull tells the members that all honest inputs agree at this member's point. Inputs
// are durable, so that stays true, and need not be stored.
func (in *Instance) sayFull() {
	if in.p.config.Profile != Lean || in.voted || in.state.Binary.Decided != bba.Unknown || !in.fastPath() {
		return
	}
	if self := &in.peers[in.seat.Self]; self.full || in.allOffersEqual() {
		in.addFull(self)
		in.tellMembers(PhaseBinary, fullMessage)
	}
}

func (in *Instance) allOffersEqual() bool {
	for j := 1; j <= in.p.members; j++ {
		if in.ownEntry(j) != bba.One {
			return false
		}
	}
	return true
}

func (in *Instance) addFull(p *peer) bool {
	if p.full {
		return false
	}
	p.full = true
	in.fulls++
	return true
}

// sure reports that every honest member has this member's input.
func (in *Instance) sure() bool {
	if in.input == nil {
		return false
	}
	if in.reports == nil {
		return in.fulls >= in.p.k+in.p.config.Faults // k honest points fix a value
	}
	for j := 1; j <= in.p.members; j++ {
		if in.link(j) != bba.One {
			return false
		}
	}
	return true
}

// Urgency is how soon [Instance.Advance] is needed after a message. To delay it is always
// safe, and on the fast path that spares messages and syncs.
type Urgency uint8

// The urgencies.
const (
	// Urgent is for everything off the fast path.
	Urgent Urgency = iota
	// Waiting means that the fast path still lacks a member's message, which would make the
	// present work of Advance unnecessary. Wait only briefly: the member may never send it.
	Waiting
	// Foregone means that Advance will output the member's input. If all that the
	// instance has asked to persist is durable, that outcome follows after any crash, and a
	// client may be told at once. Advance can then wait for a write that is due anyway.
	Foregone
	// Routine means that the outcome is known, and that Advance can wait in the same way.
	Routine
)

// UrgencyAfter returns the urgency after m has been received from a member. Any other
// event since the last Advance is urgent.
func (in *Instance) UrgencyAfter(from int, m Message) Urgency {
	if in.input == nil || !in.p.isMember(from) || !in.fastPath() {
		return Urgent
	}
	switch m.Kind {
	case KindOffer:
		in.compare(from)
		in.differs = in.differs || in.peers[from].offer.equal != bba.One
	case KindMatch, KindSuccess, KindEstimate, KindAux, KindDecided:
		in.differs = in.differs || m.Bit != bba.One || m.Round > 1
	case KindReport:
		in.differs = in.differs || in.reports == nil || in.reports.of[in.seat.Self].opponents > 0
	case KindFull, KindFirm:
	case KindNoInput:
		in.differs = true
	default:
		return Urgent
	}
	return in.Urgency()
}

// Urgency says how soon Advance is needed after the messages so far. See
// [Instance.UrgencyAfter].
func (in *Instance) Urgency() Urgency {
	firm, saidFirm := in.binary.FirmFrom()
	switch {
	case in.input == nil || in.differs || !in.fastPath():
		return Urgent
	case in.state.Outcome != Pending:
		return Routine
	case in.state.Binary.Decided != bba.Unknown:
		return Urgent
	case firm == in.p.members && in.state.Holder():
		return Foregone
	case firm == in.p.members, !saidFirm && in.sure(), !in.voted && !in.SaidAllEqual() && in.allOffersEqual():
		return Urgent
	default:
		return Waiting
	}
}

// SaidAllEqual reports whether the member has told the others that every offer equals its own symbol.
func (in *Instance) SaidAllEqual() bool {
	return in.peers[in.seat.Self].full || in.reports != nil && in.reports.sent == in.p.members
}
