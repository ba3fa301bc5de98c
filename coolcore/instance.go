package coolcore

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
)

// Never is the WakeAt of duties that wait for no timer.
const Never = bba.Never

// Seat tells an instance which node it runs at, who leads it, and what the node knows of the
// others.
type Seat struct {
	Self   int // from 1 to Config.Nodes
	Leader int // the member that broadcasts, or 0 if each member has its own input

	// Reachable, if set, tells whether a message to a node could be sent now. Nothing
	// is sent to, counted for or awaited from one that is not.
	Reachable func(node int) bool

	// FastPath, if set, tells whether every member runs code that has the fast path. Only
	// then does the instance send [KindFull] and [KindFirm]. A member that has said so to the
	// others must not go back to older code while it has an unfinished instance.
	FastPath func() bool
}

// Envelope is a message to send.
type Envelope struct {
	To      int
	Message Message
	Phase   Phase
	Bits    uint64 // protocol bits; 0 for repeats and for recovery
}

// Duties is what the caller must do after [Instance.Advance].
type Duties struct {
	Persist  bool          // store Instance.State before sending: the node must not contradict it
	NewValue bool          // store Instance.Value with it
	Output   bool          // the outcome is new
	Send     []Envelope    // valid until the next Advance
	WakeAt   time.Duration // when to call Advance again, or Never
	Done     bool          // the instance is finished, and no member that keeps pace needs it
}

// peer is what has been heard from one member.
type peer struct {
	spoke   bool
	none    bool    // it declared no input
	offer   claim   // this node's symbol, by that member's input
	own     claim   // that member's symbol, by its input
	match   bba.Bit // its verdict on this node's offer
	full    bool
	success [3]bba.Bit
	share   Payload
	repair  Payload
	vouched bool // it has been counted towards this node's own symbol
}

// Instance is one node's part in agreeing on one value.
type Instance struct {
	p     *Protocol
	seat  Seat
	state State

	input     *codeword // nil without one
	inputLost bool      // see [Protocol.ResumeWithoutInput]
	declined  bool
	outcome   *codeword // nil unless a value was decided
	peers     []peer    // by member
	speaking  int       // members that have spoken
	reports   *reports  // nil but in the wide profile
	fulls     int       // members that have said FULL
	differs   bool      // a member has said something that ends the fast path
	binary    *bba.Agreement
	voted     bool
	decoder   decoder
	gaps      []gap // by node; nil until a link has a gap
	clock     clock

	changed   Duties // what events have caused since the last Advance
	out       Duties
	envelopes []Envelope // of the last Advance
}

// Start begins an instance of which the node has stored nothing.
func (p *Protocol) Start(seat Seat) *Instance { return p.Resume(seat, State{}, nil) }

// Resume continues an instance from the state and value last persisted.
func (p *Protocol) Resume(seat Seat, saved State, value []byte) *Instance {
	in := &Instance{p: p, seat: seat, state: saved, peers: make([]peer, p.members+1)}
	in.state.Told = resized(saved.Told, p.config.Nodes)
	in.state.Links = resized(saved.Links, p.members)
	if p.config.Profile == Wide && !in.learner() {
		in.reports = newReports(seat.Self, in.state.Told, p.members)
	}
	if saved.Outcome == Value {
		in.outcome = &codeword{code: p.code, value: value}
		if saved.Holder() {
			in.input = in.outcome
		}
	} else if saved.Outcome == Pending && saved.Input == InputGiven {
		in.input = &codeword{code: p.code, value: value}
	}
	in.binary = bba.New(bba.Config{
		Members: p.members, Faults: p.config.Faults, Self: seat.Self,
		// Δ depends on a member's own input, and the king needs one span for all.
		Span: p.config.RoundTimeout,
	}, saved.Binary)
	return in
}

// ResumeWithoutInput is Resume for a pending instance whose stored input cannot be read.
// The member keeps to all that it has said, sends no more symbols of its input, and
// decodes the value if one is decided. Until then it counts among the t faulty members.
func (p *Protocol) ResumeWithoutInput(seat Seat, saved State) *Instance {
	in := p.Resume(seat, saved, nil)
	in.input, in.inputLost = nil, true
	return in
}

func resized[T any](old []T, size int) []T {
	s := make([]T, size)
	copy(s, old)
	return s
}

func (in *Instance) learner() bool { return !in.p.isMember(in.seat.Self) }

func (in *Instance) reachable(node int) bool {
	return in.seat.Reachable == nil || in.seat.Reachable(node)
}

// State returns what to persist. It is valid until the next event or Advance;
// see [State.Clone].
func (in *Instance) State() State { return in.state }

// Clone returns a copy of s that shares no memory with it.
func (s State) Clone() State {
	s.Binary.Rounds = slices.Clone(s.Binary.Rounds)
	s.Told = slices.Clone(s.Told)
	s.Links = slices.Clone(s.Links)
	s.Corrected = slices.Clone(s.Corrected)
	return s
}

// Value returns the value to persist, if any: the input while the outcome is
// pending, and then the decided value. The caller must not change it.
func (in *Instance) Value() ([]byte, bool) {
	switch {
	case in.outcome != nil:
		return in.outcome.value, true
	case in.input != nil && in.state.Outcome == Pending:
		return in.input.value, true
	default:
		return nil, false
	}
}

// Heard reports whether a member has spoken in the instance.
func (in *Instance) Heard(member int) bool { return in.p.isMember(member) && in.peers[member].spoke }

// Propose gives the member its input, which the caller must not change
// afterwards, and reports whether it was taken. A member takes only one input,
// and none once it has declared that it has none or knows the outcome. In a
// broadcast, only the leader takes one this way.
func (in *Instance) Propose(value []byte) bool {
	if in.seat.Leader != 0 && in.seat.Leader != in.seat.Self {
		return false
	}
	return in.takeInput(value)
}

func (in *Instance) awaitsInput() bool {
	return !in.learner() && in.state.Input == InputAwaited && in.state.Outcome == Pending
}

func (in *Instance) takeInput(value []byte) bool {
	if !in.awaitsInput() || len(value) > in.p.config.MaxValue {
		return false
	}
	in.input = &codeword{code: in.p.code, value: value}
	in.state.Input, in.state.InputSize = InputGiven, len(value)
	in.changed.Persist, in.changed.NewValue = true, true
	return true
}

// Expect starts the wait for inputs at once, so that the instance ends even if
// t or fewer members ever get one.
func (in *Instance) Expect() {
	if !in.learner() && !in.state.Expected && in.state.Outcome == Pending {
		in.state.Expected = true
		in.changed.Persist = true
	}
}

// Decline ends the wait for an input at the next Advance. A member that has none by
// then declares so.
func (in *Instance) Decline() { in.declined = true }

// Dissenters counts the members that have shown another input than this one's since the instance was resumed.
func (in *Instance) Dissenters() (count int) {
	// The stored links do not tell another input from none.
	for j := 1; j <= in.p.members && in.input != nil; j++ {
		if !in.peers[j].none && in.symbolsMatch(j) == bba.Zero {
			count++
		}
	}
	return count
}

// Advance applies the rules at the time now, which must never decrease.
func (in *Instance) Advance(now time.Duration) Duties {
	duties := in.AdvanceInto(now, in.envelopes)
	in.envelopes = duties.Send
	return duties
}

// AdvanceInto is Advance with the caller's memory for [Duties.Send], which many instances
// can use in turn.
func (in *Instance) AdvanceInto(now time.Duration, envelopes []Envelope) Duties {
	in.out = Duties{Persist: in.changed.Persist, NewValue: in.changed.NewValue, Send: envelopes[:0]}
	in.changed = Duties{}
	in.clock.tick(now)
	if in.learner() {
		in.learn()
	} else {
		// A decision can end Phases 1 to 3, and their end is the vote.
		for again := true; again; {
			in.exchange()
			in.indicate()
			again = in.agree()
		}
		in.resolve()
		in.distribute()
	}
	in.fillGaps()
	in.out.Done = in.done()
	duties := in.out
	duties.WakeAt, in.out.Send = in.clock.wakeAt, nil
	return duties
}

// Finished reports that the node has the outcome, and that [Protocol.Answer] can
// stand in for the instance. A caller short of memory need not wait for
// [Duties.Done]; a slower member may then have to decode the value.
func (in *Instance) Finished() bool {
	return in.state.Outcome != Pending && (in.learner() || in.binary.Stopped())
}

func (in *Instance) done() bool {
	if !in.Finished() {
		return false
	}
	if in.state.Input == InputAwaited {
		return true // it took no part, so nobody is waiting for it
	}
	for j := 1; j <= in.p.members; j++ {
		if j != in.seat.Self && in.reachable(j) && !in.settled(j) {
			// A member without an input asks for symbols Δ after the decision: outlast that.
			return in.clock.expired(lingerTimer, 2*in.RoundTime())
		}
	}
	return in.state.Success[2] != bba.Unknown || in.clock.expired(lingerTimer, 2*in.RoundTime())
}

// settled reports that member j will need nothing more from this one.
func (in *Instance) settled(j int) bool {
	p := &in.peers[j]
	return in.binary.DecidedBy(j) != bba.Unknown &&
		(in.state.Outcome == NoAgreement || p.declared() && p.success[2] != bba.Unknown)
}

// tell sends m if it is this phase's first message to that node.
func (in *Instance) tell(to int, phase Phase, m Message) {
	if in.owes(to, phase) {
		in.state.Told[to-1] |= 1 << phase
		in.count(to, phase, m, m.bits())
	}
}

// tellMembers is tell for every member.
func (in *Instance) tellMembers(phase Phase, m Message) {
	for j := 1; j <= in.p.members; j++ {
		if in.owes(j, phase) { // most Advances owe nothing, and need not copy m
			in.tell(j, phase, m)
		}
	}
}

func (in *Instance) owes(to int, phase Phase) bool {
	return to != in.seat.Self && !in.told(to, phase) && in.reachable(to)
}

func (in *Instance) told(to int, phase Phase) bool { return in.state.Told[to-1]&(1<<phase) != 0 }

func (in *Instance) count(to int, phase Phase, m Message, bits uint64) {
	in.state.Bits[phase] += bits
	in.out.Send = append(in.out.Send, Envelope{To: to, Message: m, Phase: phase, Bits: bits})
}

func (m Message) bits() uint64 {
	if m.Kind.HasPayload() {
		return 8 * uint64(m.Payload.Len())
	}
	return 1
}
