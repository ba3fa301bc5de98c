package coolcore

import (
	"fmt"

	"github.com/cool-bft/cool/bba"
)

// Kind says what a [Message] means.
type Kind uint8

// The kinds of message. Each names the fields that it uses.
const (
	KindValue    Kind = iota + 1 // Payload: a broadcast's value, from its leader
	KindOffer                    // Payload: the receiver's symbol of the sender's input
	KindOwn                      // Payload: the sender's symbol of its input, in the paper profile
	KindNoInput                  // the sender has given up waiting for an input
	KindMatch                    // Bit: whether the receiver's offer equals the sender's own symbol
	KindSuccess                  // Step, Bit: the sender's success bit of Phase 1, 2 or 3
	KindEstimate                 // Round, Bit: see bba.Estimate
	KindAux                      // Round, Bit: see bba.Aux
	KindKing                     // Round, Step, Bit: see bba.King
	KindDecided                  // Bit: see bba.Decided
	KindShare                    // Payload: the sender's symbol of the outcome
	KindRepair                   // Payload: the receiver's symbol of the outcome
	KindPresent                  // the sender has spoken in this instance, and the receiver may have missed it
	KindAsk                      // Want: the receiver is to repeat its bits, and the payloads named
	KindFull                     // every member's offer equals the sender's own symbol, in the lean profile
	KindFirm                     // Bit: see bba.Firm
	KindReport                   // Report: the sender's entries so far, in the wide profile
	KindExpired                  // Round, Bit, Step: the decided value, of Round bytes, is due for deletion; an [Instance] ignores it

	lastKind = KindExpired
)

var kindNames = [...]string{
	"", "value", "offer", "own", "no-input", "match", "success",
	"estimate", "aux", "king", "decided", "share", "repair", "present", "ask", "full", "firm", "report", "expired",
}

func (k Kind) String() string {
	if k < KindValue || k > lastKind {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return kindNames[k]
}

// HasPayload reports whether messages of this kind carry a symbol or a value.
func (k Kind) HasPayload() bool {
	return k == KindValue || k == KindOffer || k == KindOwn || k == KindShare || k == KindRepair
}

// OfFastPath reports whether messages of this kind are sent only with [Seat.FastPath].
func (k Kind) OfFastPath() bool { return k == KindFull || k == KindFirm }

func (k Kind) binary() bool { return KindEstimate <= k && k <= KindDecided || k == KindFirm }

// Want is a set of payloads that a node asks for.
type Want uint8

// The payloads that can be asked for.
const (
	WantValue  Want = 1 << iota // KindValue
	WantOffer                   // KindOffer, and KindOwn in the paper profile
	WantShare                   // KindShare
	WantRepair                  // KindRepair

	wantAll = WantValue | WantOffer | WantShare | WantRepair
)

// Message is what one node sends to another within an instance. Its [Kind] says which fields it
// uses.
type Message struct {
	Kind    Kind
	Bit     bba.Bit
	Want    Want
	Round   int
	Step    int
	Payload Payload
	Report  Report
}

func (m Message) toBinary() bba.Message {
	if m.Kind == KindFirm {
		return bba.Message{Kind: bba.Firm, Bit: m.Bit}
	}
	return bba.Message{Kind: bba.Estimate + bba.Kind(m.Kind-KindEstimate), Round: m.Round, Step: m.Step, Bit: m.Bit}
}

func fromBinary(m bba.Message) Message {
	if m.Kind == bba.Firm {
		return Message{Kind: KindFirm, Bit: m.Bit}
	}
	return Message{Kind: KindEstimate + Kind(m.Kind-bba.Estimate), Round: m.Round, Step: m.Step, Bit: m.Bit}
}

// ErrFaulty marks a message that no honest node could have sent. Holding
// another input is not a fault.
var ErrFaulty = bba.ErrFaulty

func faulty(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrFaulty, fmt.Sprintf(format, args...))
}

// Route names the sender and the receiver of a message, and the leader of its instance (0 for
// none).
type Route struct{ From, To, Leader int }

// Check reports whether an honest node could ever send m on that route. The
// error wraps [ErrFaulty].
func (p *Protocol) Check(r Route, m Message) error {
	if m.Report != "" && m.Kind != KindReport {
		return faulty("%v with a report", m.Kind)
	}
	if m.Kind.HasPayload() {
		return p.CheckPayload(r, m.Kind, m.Payload.Len())
	}
	if err := p.checkRoute(r, m.Kind); err != nil {
		return err
	}
	switch {
	case m.Payload.Len() > 0:
		return faulty("%v with a payload", m.Kind)
	case m.Kind == KindReport:
		return m.Report.check(p.members)
	case m.Kind.binary():
		return m.toBinary().Check(p.members)
	case (m.Kind == KindMatch || m.Kind == KindSuccess) && m.Bit != bba.Zero && m.Bit != bba.One:
		return faulty("%v that is not 0 or 1", m.Kind)
	case m.Kind == KindSuccess && (m.Step < 1 || m.Step > 3):
		return faulty("success bit of phase %d", m.Step)
	case m.Kind == KindExpired && (m.Bit != bba.Zero && m.Bit != bba.One || m.Round < 0 || m.Step < 0 || m.Step > 1):
		return faulty("malformed word of expiry")
	case m.Kind == KindAsk && m.Want&^wantAll != 0:
		return faulty("request for payloads %#x", m.Want)
	}
	return nil
}

// CheckPayload is [Protocol.Check] for a payload that has not been read yet.
func (p *Protocol) CheckPayload(r Route, kind Kind, size int) error {
	least, most := 1, p.code.SymbolSize(p.config.MaxValue)
	if kind == KindValue {
		least, most = 0, p.config.MaxValue
	}
	if !kind.HasPayload() || size < least || size > most {
		return faulty("%v of %d bytes", kind, size)
	}
	return p.checkRoute(r, kind)
}

func (p *Protocol) checkRoute(r Route, kind Kind) error {
	switch {
	case kind < KindValue || kind > lastKind:
		return faulty("message of %v", kind)
	case r.From < 1 || r.From > p.config.Nodes || r.From == r.To:
		return faulty("message from node %d", r.From)
	case r.Leader != 0 && !p.isMember(r.Leader):
		return faulty("broadcast led by node %d", r.Leader)
	case !p.isMember(r.From) && (kind != KindAsk || !p.isMember(r.To)):
		return faulty("%v from a learner", kind)
	case !p.isMember(r.To) && kind != KindShare && kind != KindDecided && kind != KindPresent && kind != KindExpired:
		return faulty("%v to a learner", kind)
	case kind == KindValue && r.From != r.Leader:
		return faulty("value in a broadcast that it does not lead")
	case !p.config.Profile.has(kind):
		return faulty("%v in the %v profile", kind, p.config.Profile)
	}
	return nil
}

func (p Profile) has(kind Kind) bool {
	switch kind {
	case KindOwn:
		return p == Paper
	case KindMatch, KindFull:
		return p == Lean
	case KindReport:
		return p == Wide
	case KindFirm:
		return p != Paper
	default:
		return true
	}
}
