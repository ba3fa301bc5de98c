package bba

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Never is the WakeAt of duties that wait for no timer.
const Never = time.Duration(math.MaxInt64)

// maxDoublings keeps deadlines from overflowing.
const maxDoublings = 12

// Config places one member in its committee.
type Config struct {
	Members int           // m
	Faults  int           // t
	Self    int           // from 1 to Members
	Span    time.Duration // the time allowed for a step of the first king; it must be the same at every member
}

// Duties is what the caller must do after [Agreement.Advance].
type Duties struct {
	Persist  bool          // store Agreement.State before sending
	Send     []Send        // valid until the next Advance
	WakeAt   time.Duration // when to call Advance again, or Never
	Timeouts int           // king's steps that a deadline ended
}

// Agreement is one member's part in agreeing on one bit.
type Agreement struct {
	config Config
	state  State
	inbox  inbox
	vote   Bit

	round   int
	closed  bool          // the estimate for the next round has been sent
	entered time.Duration // when the round's deadlines began, or Never
	king    *king

	firmAllowed, firmAtStart bool

	now time.Duration
	out Duties
}

// New starts an agreement from the state last persisted, or from the zero State.
func New(c Config, saved State) *Agreement {
	a := &Agreement{
		config:  c,
		state:   State{Rounds: slices.Clone(saved.Rounds), Decided: saved.Decided, Fast: saved.Fast},
		inbox:   newInbox(c.Members),
		entered: Never, firmAtStart: saved.Firm(),
	}
	for _, m := range a.state.messages() {
		a.hearSelf(m)
		if m.Kind == Aux {
			a.round = max(a.round, m.Round)
		}
	}
	return a
}

// State returns what must survive a restart. It is valid until the next Advance.
func (a *Agreement) State() State { return a.state }

// Decision returns the agreed bit, or Unknown.
func (a *Agreement) Decision() Bit { return a.state.Decided }

// DecidedBy returns the bit that a member says it has decided, or Unknown.
func (a *Agreement) DecidedBy(member int) Bit { return a.inbox.decidedBy[member] }

// Round returns the round that this member is in, or 0 before the first.
func (a *Agreement) Round() int { return a.round }

// Stopped reports whether t+1 honest members are known to have decided. Their [Decided]
// messages bring every other member to the decision, so the caller can then drop the agreement.
func (a *Agreement) Stopped() bool {
	return a.inbox.decided.reaching(2*a.config.Faults+1, Unknown) != Unknown
}

// Vote gives this member's input, Zero or One. Only the first counts.
func (a *Agreement) Vote(b Bit) {
	if a.vote == Unknown && b.binary() {
		a.vote = b
	}
}

// Receive takes a message and reports whether it brought the agreement forward.
// An error wraps [ErrFaulty], and the message is then ignored.
func (a *Agreement) Receive(from int, m Message) (bool, error) {
	if from < 1 || from > a.config.Members || from == a.config.Self {
		return false, fmt.Errorf("%w: node %d is not another member", ErrFaulty, from)
	}
	if err := m.Check(a.config.Members); err != nil {
		return false, err
	}
	near := max(a.round, 1) + nearRounds
	if m.Kind >= Decided || m.Round <= near {
		return a.inbox.add(from, m)
	}
	if m.Kind == King {
		return false, nil
	}
	_, err := a.inbox.add(from, m)
	a.inbox.trim(from, near)
	return false, err
}

// Repeat returns what this member has said to another, to be sent again.
func (a *Agreement) Repeat(to int) []Message {
	all := a.state.messages()
	if _, said := a.FirmFrom(); said && a.firmAllowed {
		all = append(all, firmMessage)
	}
	if a.king != nil {
		for _, s := range a.king.said {
			if s.First <= to && to <= s.Last {
				all = append(all, s.Message)
			}
		}
	}
	return all
}

// Advance applies the rules at the time now, which must never decrease.
func (a *Agreement) Advance(now time.Duration) Duties {
	a.now = now
	a.out = Duties{Send: a.out.Send[:0]}
	// What a member says to itself can complete a quorum, so go on until it is quiet.
	for sent := -1; sent != len(a.out.Send); {
		sent = len(a.out.Send)
		a.out.WakeAt = Never
		a.shortcut()
		if b := a.inbox.decided.reaching(a.config.Faults+1, Unknown); b != Unknown {
			a.decide(b)
		}
		if a.Stopped() {
			break
		}
		if first := a.state.in(1); a.vote != Unknown && !first.Zero && !first.One {
			a.estimate(1, a.vote)
		}
		a.echo()
		a.shortcut()
		a.play()
	}
	return a.out
}

// echo repeats every estimate that an honest member sent, so that a bit which
// one honest member accepts is accepted by all, and enters the latest such round.
func (a *Agreement) echo() {
	for _, r := range a.inbox.rounds {
		for _, b := range bits {
			if r.estimates[b] > a.config.Faults {
				a.estimate(r.number, b)
			}
		}
		if r.number > a.round && a.firstAccepted(r) != Unknown {
			a.round, a.closed, a.entered, a.king = r.number, false, Never, nil
		}
	}
}

func (a *Agreement) accepted(r *round, b Bit) bool { return r.estimates[b] > 2*a.config.Faults }

func (a *Agreement) firstAccepted(r *round) Bit {
	return r.estimates.reaching(2*a.config.Faults+1, Unknown)
}

// play takes the current round as far as it can go.
func (a *Agreement) play() {
	r := a.inbox.find(a.round)
	if r == nil || a.closed || a.firstAccepted(r) == Unknown {
		return
	}
	a.entered = min(a.entered, a.now)
	if a.state.in(r.number).Aux == Unknown {
		choice := a.choose(r)
		if choice == Unknown {
			return
		}
		a.state.edit(r.number).Aux = choice
		a.say(Message{Kind: Aux, Round: r.number, Bit: choice})
	}
	a.conclude(r)
}

// choose returns the bit for this round's AUX, or Unknown while it must wait.
func (a *Agreement) choose(r *round) Bit {
	first := a.firstAccepted(r)
	switch {
	case !hasKing(r.number):
		return first
	case !a.runKing(r, first):
		return Unknown
	case a.accepted(r, a.king.advice()):
		return a.king.advice()
	case a.past(KingSteps(a.config.Members) + 1):
		return first
	default:
		return Unknown
	}
}

// conclude counts the round's AUX bits, and may decide and leave the round.
func (a *Agreement) conclude(r *round) {
	var counted tally
	for _, b := range bits {
		if a.accepted(r, b) {
			counted[b] = r.aux[b]
		}
	}
	quorum := a.config.Members - a.config.Faults
	parity := BitOf(r.number%2 == 1)
	alike := counted.reaching(quorum, Unknown)
	estimate := alike
	if alike == Unknown {
		if counted[Zero]+counted[One] < quorum {
			return
		}
		// A faulty member's AUX must not undo the king while honest ones are on their way.
		if hasKing(r.number) && !a.past(KingSteps(a.config.Members)+2) {
			return
		}
		estimate = parity
	}
	if alike == parity {
		a.decide(alike)
		// A unanimous run ends here. Go on only for a member that did not decide.
		if next := a.inbox.find(r.number + 1); next == nil || next.estimates == (tally{}) {
			return
		}
	}
	a.closed = true
	a.estimate(r.number+1, estimate)
}

// SetSpan changes [Config.Span], also for the round that is running. Safety does not depend
// on it, but a king may fail while the members' spans differ.
func (a *Agreement) SetSpan(span time.Duration) { a.config.Span = span }

// past reports whether a step's deadline has come. Deadlines count from entering
// the round: counted from the previous step, a faulty member could hurry some
// members until they time out on the others.
func (a *Agreement) past(step int) bool {
	span := a.config.Span << min((a.round-3)/2, maxDoublings)
	deadline := a.entered + time.Duration(step)*span
	if a.now < deadline {
		a.out.WakeAt = min(a.out.WakeAt, deadline)
	}
	return a.now >= deadline
}

func (a *Agreement) estimate(round int, b Bit) {
	if sent := a.state.edit(round).estimate(b); !*sent {
		*sent = true
		a.say(Message{Kind: Estimate, Round: round, Bit: b})
	}
}

func (a *Agreement) decide(b Bit) {
	if a.state.Decided == Unknown {
		a.state.Decided = b
		a.say(Message{Kind: Decided, Bit: b})
	}
}

// say sends a binding message, which the caller has entered in the state.
func (a *Agreement) say(m Message) {
	a.out.Persist = true
	a.out.Send = append(a.out.Send, Send{First: 1, Last: a.config.Members, Message: m, Bits: 1})
	a.hearSelf(m)
}

func (a *Agreement) hearSelf(m Message) {
	_, _ = a.inbox.add(a.config.Self, m) // the state holds one AUX a round and one decision
}
