package sim

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Guarantee is something that must hold in every run that meets its conditions.
type Guarantee string

// The guarantees. docs/simulator.md gives their conditions.
const (
	Consistency Guarantee = "consistency"
	Provenance  Guarantee = "provenance"
	Validity    Guarantee = "validity"
	Termination Guarantee = "termination"
	Uniqueness  Guarantee = "uniqueness"
	OneBit      Guarantee = "one bit"
	KingUnites  Guarantee = "the king unites"
	KeepsWord   Guarantee = "keeping one's word"
	TrueSymbols Guarantee = "true symbols"
	OpenNames   Guarantee = "open names"
	RoundBound  Guarantee = "rounds"
	BitBound    Guarantee = "bits"
	Promptness  Guarantee = "promptness"
	FairShares  Guarantee = "fair shares"
	Bounds      Guarantee = "bounds"
	OlderPeers  Guarantee = "older peers"

	NoEarlyDeletion Guarantee = "no early deletion"
	TrueExpiry      Guarantee = "true expiry"
)

// Violation is a broken guarantee.
type Violation struct { //nolint:errname // a finding first, and an error only for convenience
	Guarantee Guarantee
	At        time.Duration
	Detail    string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("violation of %s at %v: %s", v.Guarantee, v.At, v.Detail)
}

func (w *world) fail(g Guarantee, format string, args ...any) {
	if w.result.Violation == nil {
		w.result.Violation = &Violation{g, w.now, fmt.Sprintf(format, args...)}
		w.trace.note(0, w.result.Violation.Error())
	}
}

// fail reports a guarantee that is broken in this instance.
func (in *instance) fail(g Guarantee, format string, args ...any) {
	if in.many() {
		format, args = format+", in %v", append(args, in.id)
	}
	in.world.fail(g, format, args...)
}

// ledger is what the checker knows of the honest nodes together, in one instance.
type ledger struct {
	outcome   coolcore.Outcome
	value     []byte
	holder    int // the first
	symbols   [][]byte
	bit       bba.Bit
	advice    bba.Bit // the first AUX after the first king
	votes     [bba.One + 1]bool
	lastRound int // the highest in any message
	bits      [coolcore.Phases]uint64

	foretold      bool // a client was told the outcome before its node had stored it
	foretoldValue []byte

	damaged bool // at some node; a second could be more than t faults

	due bool // an honest member has found the value due

	speakers  []int         // up to t+1
	begunAt   time.Duration // the earliest that an input timer can have started
	decidedAt time.Duration // of the last outcome so far
}

// record is what the checker knows of one node in one instance. A restart does not erase it.
type record struct {
	offer        []byte // the first input that it was offered
	offeredAt    time.Duration
	input        []byte // the last that it took
	takenAt      time.Duration
	inputDurable bool
	inputUnseen  bool          // it came in the same step as another outcome, and so was never written
	valueAt      time.Duration // when it last wrote a value
	closed       bool          // it has told a client so
	expected     bool          // and its disk says so
	spoken       coolcore.Kind
	success      [3]bba.Bit
	aux          []bba.Bit // by round
	round        int
	voted        bool
	firm         bool             // its disk has the estimate 1 of round 1
	outcome      coolcore.Outcome // as far as it is durable
	expired      bool             // likewise
}

func (in *instance) offered(n *node, value []byte) {
	if r := &in.records[n.id]; r.offeredAt == coolcore.Never {
		r.offer, r.offeredAt = value, in.now
	}
}

func (in *instance) noteSpeaker(from int, m coolcore.Message) {
	l := &in.ledger
	if len(l.speakers) > in.t || m.Kind == coolcore.KindAsk || m.Kind == coolcore.KindExpired || slices.Contains(l.speakers, from) {
		return
	}
	if l.speakers = append(l.speakers, from); len(l.speakers) > in.t {
		l.begunAt = min(l.begunAt, in.now)
	}
}

// checkStep sees each step of an honest node, before its messages leave.
func (n *node) checkStep(d *core.Duties) {
	n.checkOffers(d)
	for i := range d.Writes {
		n.w.instanceOf(d.Writes[i].ID).checkWrite(n, &d.Writes[i])
	}
	for _, x := range d.Expiries {
		n.w.instanceOf(x.ID).checkExpiry(n, x)
	}
}

func (in *instance) checkWrite(n *node, w *core.Write) {
	r, s := &in.records[n.id], &w.State
	if w.NewValue && w.HasValue {
		r.valueAt = in.now
	}
	if w.NewValue && !r.inputDurable {
		r.inputUnseen = !w.IsInput && s.Input == coolcore.InputGiven
	}
	if w.NewValue && w.IsInput {
		if r.spoken != 0 {
			in.fail(KeepsWord, "member %d took an input after sending %v", n.id, r.spoken)
		}
		in.trace.input(n.id, in.id, w.Value)
		in.reachIf(in.planned && in.now > in.start+delta, LateInput)
		in.noteSpeaker(n.id, peermsg.Present)
		r.input, r.takenAt = w.Value, in.now
	}
	in.noteVote(r, s.Binary)
	in.reachIf(s.Timeouts.Input > 0, InputTimeout)
	in.reachIf(s.Timeouts.Round > 0, RoundTimeout)
	in.reachIf(s.Timeouts.King > 0, KingTimeout)
	in.reachIf(s.Input == coolcore.InputGiven && s.Success[0] == bba.Zero, FailedPhase1)
	in.reachIf(s.Success[0] == bba.One && s.Success[1] == bba.Zero, FailedPhase2)
	in.reachIf(s.Success[1] == bba.One && s.Success[2] == bba.Zero, FailedPhase3)
}

// noteVote takes a member's first estimates for its vote.
func (in *instance) noteVote(r *record, s bba.State) {
	for _, said := range s.Rounds {
		if votes := &in.ledger.votes; said.Round == 1 && !r.voted {
			votes[bba.Zero], votes[bba.One] = votes[bba.Zero] || said.Zero, votes[bba.One] || said.One
		}
	}
}

// checkMessage sees all that an honest node sends.
func (n *node) checkMessage(to int, p *peermsg.Packet) {
	if l := n.w.log; l != nil { // there, a member that breaks its word is seen by the others
		if !l.faulty[to] {
			l.lastHeard = l.now
		}
		return
	}
	in, m := n.w.byID[p.ID], p.Message
	if m.Kind == coolcore.KindAsk {
		if in != nil && in.planned {
			in.attack.answer(n, to, m)
		}
		return
	}
	if in == nil {
		n.w.fail(OpenNames, "faulty parties alone made node %d send %v in %v", n.id, m.Kind, p.ID)
		return
	}
	if m.Kind == coolcore.KindExpired {
		in.checkClaim(n, expiry.ClaimOf(m))
		return
	}
	if in.retentions.restored && n == in.victim {
		return // it may contradict what it has forgotten
	}
	l := &in.ledger
	l.bits[p.Phase] += p.Bits
	l.lastRound = max(l.lastRound, m.Round)
	switch m.Kind {
	case coolcore.KindOffer, coolcore.KindNoInput:
		in.checkDeclaration(n.id, to, m)
	case coolcore.KindSuccess:
		in.checkSuccess(n.id, m.Step, m.Bit)
	case coolcore.KindAux:
		in.checkAux(n.id, m.Round, m.Bit)
	case coolcore.KindKing:
		in.reach(KingTop)
		if schedule := in.attack.votes.schedule; m.Step <= len(schedule) {
			in.reach(KingTop + Path(min(schedule[m.Step-1].depth, 2)))
		}
	case coolcore.KindFirm:
		if !in.records[n.id].firm {
			in.fail(KeepsWord, "member %d said FIRM before its estimate was on its disk", n.id)
		}
	case coolcore.KindDecided:
		in.checkDecision(n.id, m.Bit)
	case coolcore.KindShare:
		in.checkSymbol(n.id, m, n.id)
	case coolcore.KindRepair:
		in.reachIf(!in.faulty[to], RepairSent)
		in.checkSymbol(n.id, m, to)
	case coolcore.KindPresent:
		_, active := n.core.State(in.id)
		in.reachIf(!active, Probed)
	}
	if in.planned {
		in.attack.overhear(n, m)
	}
}

func (in *instance) checkDeclaration(member, to int, m coolcore.Message) {
	r := &in.records[member]
	if r.spoken != 0 && r.spoken != m.Kind {
		in.fail(KeepsWord, "member %d sent %v and then %v", member, r.spoken, m.Kind)
	}
	if r.spoken = m.Kind; m.Kind == coolcore.KindOffer && !r.inputDurable {
		in.fail(KeepsWord, "member %d sent node %d a symbol of an input that is not on its disk", member, to)
	}
}

func (in *instance) checkSuccess(member, phase int, b bba.Bit) {
	r := &in.records[member]
	said := r.success[phase-1]
	if r.success[phase-1] = b; phase < 3 || said == b {
		return
	}
	if said != bba.Unknown {
		in.fail(KeepsWord, "member %d said s3 = %v and then %v", member, said, b)
	}
	if b == bba.One {
		in.checkHolder(member)
	}
}

func (in *instance) checkHolder(member int) {
	if in.records[member].inputUnseen || in.retentions.restored {
		return
	}
	if first := in.ledger.holder; first == 0 {
		in.ledger.holder = member
	} else if !bytes.Equal(in.records[first].input, in.records[member].input) {
		in.fail(Uniqueness, "members %d and %d passed Phase 3 with different values", first, member)
	}
}

func (in *instance) checkAux(member, round int, b bba.Bit) {
	r := &in.records[member]
	for len(r.aux) <= round {
		r.aux = append(r.aux, bba.Unknown)
	}
	if r.aux[round] == other(b) {
		in.fail(KeepsWord, "member %d sent both bits as its AUX of round %d", member, round)
	}
	r.aux[round], r.round = b, max(r.round, round)
	if round == 3 && in.smooth() {
		if in.ledger.advice == other(b) {
			in.fail(KingUnites, "honest members left the first king with different bits")
		}
		in.ledger.advice = b
	}
}

// smooth reports a fast run, and an instance that no faulty leader's quota can hold up.
func (in *instance) smooth() bool { return in.fast() && !in.limited() }

func (in *instance) limited() bool { return in.many() && in.faulty[in.id.Leader] }

func (in *instance) checkDecision(member int, b bba.Bit) {
	switch l := &in.ledger; {
	case l.bit == b:
	case l.bit != bba.Unknown:
		in.fail(OneBit, "member %d decided %v, and another %v", member, b, l.bit)
	case !l.votes[b] && in.t > 0:
		in.fail(OneBit, "member %d decided %v, which no honest member voted for", member, b)
	case in.smooth() && in.records[member].round > 4:
		in.fail(RoundBound, "the first decision came in round %d", in.records[member].round)
	}
	in.ledger.bit = b
}

func (in *instance) checkSymbol(member int, m coolcore.Message, point int) {
	l := &in.ledger
	if l.holder == 0 {
		in.fail(TrueSymbols, "member %d sent a %v, and no honest member holds a value", member, m.Kind)
		return
	}
	if l.symbols == nil {
		l.symbols = in.p.Code().Encode(in.records[l.holder].input)
	}
	if !bytes.Equal(m.Payload.Bytes(), l.symbols[point-1]) {
		in.fail(TrueSymbols, "member %d sent a %v that is not symbol %d of the surviving value", member, m.Kind, point)
	}
}

// checkDurable sees each record of an honest node as it becomes durable.
func (in *instance) checkDurable(n *node, e *stored) {
	r, l, s := &in.records[n.id], &in.ledger, &e.State
	if e.Expired {
		in.checkDurableExpiry(n)
		return
	} else if r.expired {
		in.fail(KeepsWord, "node %d has written to a name that has expired", n.id)
	}
	r.inputDurable, r.expected, r.voted = s.Input == coolcore.InputGiven, s.Expected, len(s.Binary.Rounds) > 0
	r.firm = slices.ContainsFunc(s.Binary.Rounds, func(said bba.Said) bool { return said.Round == 1 && said.One })
	if s.Holder() {
		in.checkHolder(n.id) // it may have had nobody to tell
	}
	switch {
	case r.outcome != coolcore.Pending && s.Outcome != r.outcome:
		in.fail(KeepsWord, "node %d went from %v to %v", n.id, r.outcome, s.Outcome)
	case s.Outcome == coolcore.Pending:
	case l.foretold && (s.Outcome != coolcore.Value || !bytes.Equal(e.value, l.foretoldValue)):
		in.fail(Consistency, "node %d output %v, which is not what a client was told", n.id, s.Outcome)
	case l.outcome == coolcore.Pending:
		if l.outcome, l.value = s.Outcome, e.value; s.Outcome == coolcore.Value && in.honestInputs(e.value) <= in.t {
			in.fail(Provenance, "node %d output a value that %d honest members had as their input", n.id, in.honestInputs(e.value))
		}
	case l.outcome != s.Outcome || !bytes.Equal(e.value, l.value):
		in.fail(Consistency, "node %d output %v, which is not the %v that another did", n.id, s.Outcome, l.outcome)
	}
	if r.outcome != s.Outcome {
		r.outcome, l.decidedAt = s.Outcome, in.now
		in.noteOutcome(n, e)
	}
}

func (in *instance) noteOutcome(n *node, e *stored) {
	s, member := e.State, n.id <= in.m
	in.result.Rounds = max(in.result.Rounds, n.chain.depth)
	in.reachIf(s.Binary.Fast, FastDecision)
	in.reachIf(s.Holder() && !s.Binary.Fast, OrdinaryDecision)
	if s.Outcome == coolcore.Value && !s.Holder() {
		in.reachIf(member, Decoded)
		in.reachIf(member && s.Success[2] == bba.Unknown, DecodedBeforeS3)
		in.reachIf(member && len(s.Corrected) > 0, DecodedWithErrors)
		in.reachIf(!member && len(s.Corrected) > 0, LearnerCorrected)
	}
	in.trace.outcome(n.id, in.id, s, e.value)
}

// honestInputs counts the honest members whose durable input is the value.
func (in *instance) honestInputs(value []byte) (count int) {
	for _, member := range in.order {
		if r := &in.records[member]; r.inputDurable && r.takenAt != coolcore.Never && bytes.Equal(r.input, value) {
			count++
		}
	}
	return count
}
