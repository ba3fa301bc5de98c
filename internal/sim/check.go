package sim

import (
	"bytes"
	"fmt"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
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

// ledger is what the checker knows of the honest nodes together.
type ledger struct {
	events    int
	outcome   coolcore.Outcome
	value     []byte
	holder    *host // the first
	symbols   [][]byte
	bit       bba.Bit
	advice    bba.Bit // the first AUX after the first king
	votes     [bba.One + 1]bool
	lastRound int // the highest in any message
}

// record is what the checker knows of one node. A restart does not erase it.
type record struct {
	offer     []byte // the first input that it was offered
	offeredAt time.Duration
	input     []byte // the last that it took
	spoken    coolcore.Kind
	success   [3]bba.Bit
	aux       []bba.Bit // by round
	round     int
	voted     bool
	outcome   coolcore.Outcome

	unacknowledged []func() // clients' requests that a crash would lose
}

func (h *host) offered(value []byte, taken bool) {
	r := &h.record
	if r.offeredAt == coolcore.Never {
		r.offer, r.offeredAt = value, h.w.now
	}
	if !taken {
		return
	}
	if h.honest() && r.spoken != 0 {
		h.w.fail(KeepsWord, "member %d took an input after sending %v", h.id, r.spoken)
	}
	if h.honest() && h.w.trace != nil {
		h.w.trace.note(h.id, "takes the input "+h.w.trace.name(value))
	}
	h.w.reachIf(h.honest() && h.w.now > delta, LateInput)
	r.input = value
}

func (h *host) refused(from int, err error) {
	switch {
	case !h.honest():
	case h.w.faulty[from]:
		h.w.reach(FaultRefused)
	default:
		h.w.fail(KeepsWord, "node %d took honest node %d for faulty: %v", h.id, from, err)
	}
}

// checkMessage sees all that an honest node sends.
func (h *host) checkMessage(e coolcore.Envelope) {
	w, r, m := h.w, &h.record, e.Message
	w.result.Bits[e.Phase] += e.Bits
	w.ledger.lastRound = max(w.ledger.lastRound, m.Round)
	switch m.Kind {
	case coolcore.KindOffer, coolcore.KindNoInput:
		if r.spoken != 0 && r.spoken != m.Kind {
			w.fail(KeepsWord, "member %d sent %v and then %v", h.id, r.spoken, m.Kind)
		}
		r.spoken = m.Kind
	case coolcore.KindSuccess:
		h.checkSuccess(m.Step, m.Bit)
	case coolcore.KindEstimate:
		if m.Round == 1 && !r.voted {
			r.voted, w.ledger.votes[m.Bit] = true, true
		}
	case coolcore.KindAux:
		h.checkAux(m.Round, m.Bit)
	case coolcore.KindKing:
		w.reach(KingTop)
		if schedule := w.attack.votes.schedule; m.Step <= len(schedule) {
			w.reach(KingTop + Path(min(schedule[m.Step-1].depth, 2)))
		}
	case coolcore.KindDecided:
		h.checkDecision(m.Bit)
	case coolcore.KindShare:
		h.checkSymbol(m, h.id)
	case coolcore.KindRepair:
		w.reachIf(!w.faulty[e.To], RepairSent)
		h.checkSymbol(m, e.To)
	}
}

func (h *host) checkSuccess(phase int, b bba.Bit) {
	w, r := h.w, &h.record
	said := r.success[phase-1]
	if r.success[phase-1] = b; phase < 3 || said == b {
		return
	}
	if said != bba.Unknown {
		w.fail(KeepsWord, "member %d said s3 = %v and then %v", h.id, said, b)
	}
	if b == bba.One {
		h.checkHolder()
	}
}

func (h *host) checkHolder() {
	w := h.w
	if w.ledger.holder == nil {
		w.ledger.holder = h
	} else if first := w.ledger.holder; !bytes.Equal(first.record.input, h.record.input) {
		w.fail(Uniqueness, "members %d and %d passed Phase 3 with different values", first.id, h.id)
	}
}

func (h *host) checkAux(round int, b bba.Bit) {
	w, r := h.w, &h.record
	for len(r.aux) <= round {
		r.aux = append(r.aux, bba.Unknown)
	}
	if r.aux[round] == other(b) {
		w.fail(KeepsWord, "member %d sent both bits as its AUX of round %d", h.id, round)
	}
	r.aux[round], r.round = b, max(r.round, round)
	if round == 3 && w.timely() {
		if w.ledger.advice == other(b) {
			w.fail(KingUnites, "honest members left the first king with different bits")
		}
		w.ledger.advice = b
	}
}

func (h *host) checkDecision(b bba.Bit) {
	w := h.w
	switch {
	case w.ledger.bit == b:
	case w.ledger.bit != bba.Unknown:
		w.fail(OneBit, "member %d decided %v, and another %v", h.id, b, w.ledger.bit)
	case !w.ledger.votes[b] && w.t > 0:
		w.fail(OneBit, "member %d decided %v, which no honest member voted for", h.id, b)
	case w.timely() && h.record.round > 4:
		w.fail(RoundBound, "the first decision came in round %d", h.record.round)
	}
	w.ledger.bit = b
}

func (h *host) checkSymbol(m coolcore.Message, point int) {
	w := h.w
	if w.ledger.holder == nil {
		w.fail(TrueSymbols, "member %d sent a %v, and no honest member holds a value", h.id, m.Kind)
		return
	}
	if w.ledger.symbols == nil {
		w.ledger.symbols = w.p.Code().Encode(w.ledger.holder.record.input)
	}
	if !bytes.Equal(m.Payload.Bytes(), w.ledger.symbols[point-1]) {
		w.fail(TrueSymbols, "member %d sent a %v that is not symbol %d of the surviving value", h.id, m.Kind, point)
	}
}

// checkStep sees each Advance of an honest node, before its messages leave.
func (h *host) checkStep(s coolcore.State, duties coolcore.Duties) {
	w := h.w
	if duties.WakeAt <= w.now {
		w.fail(Termination, "node %d asks to be woken at %v", h.id, duties.WakeAt)
	}
	if s.Holder() {
		h.checkHolder() // it may have had nobody to tell
	}
	w.reachIf(s.Timeouts.Input > 0, InputTimeout)
	w.reachIf(s.Timeouts.Round > 0, RoundTimeout)
	w.reachIf(s.Timeouts.King > 0, KingTimeout)
	w.reachIf(s.Input == coolcore.InputGiven && s.Success[0] == bba.Zero, FailedPhase1)
	w.reachIf(s.Success[0] == bba.One && s.Success[1] == bba.Zero, FailedPhase2)
	w.reachIf(s.Success[1] == bba.One && s.Success[2] == bba.Zero, FailedPhase3)
	if s.Outcome != h.record.outcome || duties.Output {
		h.checkOutcome(s, duties)
	}
}

func (h *host) checkOutcome(s coolcore.State, duties coolcore.Duties) {
	w, l := h.w, &h.w.ledger
	value := h.disk.value // what a client would be given
	switch {
	case h.record.outcome != coolcore.Pending || !duties.Output || h.disk.state.Outcome != s.Outcome:
		w.fail(KeepsWord, "node %d went from %v to %v, with %v on disk", h.id, h.record.outcome, s.Outcome, h.disk.state.Outcome)
	case l.outcome == coolcore.Pending:
		l.outcome, l.value = s.Outcome, value
		if s.Outcome == coolcore.Value && !w.wasHonestInput(value) {
			w.fail(Provenance, "node %d output a value that no honest member had as its input", h.id)
		}
	case l.outcome != s.Outcome || s.Outcome == coolcore.Value && !bytes.Equal(value, l.value):
		w.fail(Consistency, "node %d output %v, which is not the %v that another did", h.id, s.Outcome, l.outcome)
	}
	h.record.outcome = s.Outcome
	w.result.Rounds, w.result.Elapsed = max(w.result.Rounds, h.chain.depth), w.now
	if s.Outcome == coolcore.Value && !s.Holder() {
		member := h.id <= w.m
		w.reachIf(member, Decoded)
		w.reachIf(member && s.Success[2] == bba.Unknown, DecodedBeforeS3)
		w.reachIf(member && len(s.Corrected) > 0, DecodedWithErrors)
		w.reachIf(!member && len(s.Corrected) > 0, LearnerCorrected)
	}
	for _, blamed := range s.Corrected {
		if !w.faulty[blamed] {
			w.fail(TrueSymbols, "node %d blames honest member %d for a wrong symbol", h.id, blamed)
		}
	}
	w.trace.outcome(h, s, value)
}

func (w *world) wasHonestInput(value []byte) bool {
	for _, h := range w.honest {
		if h.disk.state.Input == coolcore.InputGiven && bytes.Equal(h.record.input, value) {
			return true
		}
	}
	return false
}
