package sim

import (
	"bytes"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// checkEnd judges a run in which nothing more will happen.
func (w *world) checkEnd() {
	r := &w.result
	r.Outcome = w.ledger.outcome
	for _, h := range w.honest {
		r.BitRound = max(r.BitRound, h.record.round)
		for phase, b := range h.record.success {
			if b == bba.One {
				r.Passed[phase] = append(r.Passed[phase], h.id)
			}
		}
	}
	w.reachIf(w.ledger.votes[bba.Zero] && w.ledger.votes[bba.One], SplitVotes)
	w.reachIf(r.BitRound >= 5, SecondKing)
	w.reachIf(r.BitRound >= 7, ThirdKing)
	w.reachIf(r.Outcome == coolcore.Pending, StayedPending)
	w.checkTermination()
	w.checkValidity()
	w.checkRounds()
	w.checkBits()
}

// checkTermination also requires that an outcome anywhere is an outcome
// everywhere, and that every instance leaves memory in the end.
func (w *world) checkTermination() {
	inputs := 0
	for _, h := range w.honest {
		if h.disk.state.Input == coolcore.InputGiven {
			inputs++
		}
	}
	due := inputs > w.t || w.expect || w.ledger.outcome != coolcore.Pending || w.Leader != 0 && !w.faulty[w.Leader]
	for _, h := range w.honest {
		switch state := h.disk.state; {
		case due && h.record.outcome == coolcore.Pending:
			w.fail(Termination, "node %d has no outcome; its disk has it in %v", h.id, state.Stage())
		case due && !h.retired:
			w.fail(Termination, "node %d has the outcome, but its instance never finished", h.id)
		case inputs == 0 && !w.expect && state.Spoken():
			w.fail(OpenNames, "faulty members alone made member %d speak", h.id)
		}
	}
}

// commonInput returns the value that validity promises, if its conditions are met.
func (w *world) commonInput() ([]byte, bool) {
	if w.timely() && w.Leader != 0 && !w.faulty[w.Leader] && !w.expect {
		return w.values[0], true
	}
	if !w.timely() && !w.Adversary.benign() {
		return nil, false
	}
	value, first, last := w.honest[0].record.offer, coolcore.Never, time.Duration(0)
	if w.expect {
		first = 0
	}
	for id := 1; id <= w.m; id++ {
		// A member that only crashes must have had the input too, or it did worse than crash.
		if w.faulty[id] && (w.timely() || w.Adversary != Crash) {
			continue
		}
		r := &w.hosts[id][0].record
		if r.offeredAt == coolcore.Never || !bytes.Equal(r.offer, value) {
			return nil, false
		}
		first, last = min(first, r.offeredAt), max(last, r.offeredAt)
	}
	return value, last-first < inputWait
}

func (w *world) checkValidity() {
	if value, ok := w.commonInput(); ok && (w.ledger.outcome != coolcore.Value || !bytes.Equal(value, w.ledger.value)) {
		w.fail(Validity, "all honest members had one input, and the outcome is %v and not that input", w.ledger.outcome)
	}
}

// checkRounds bounds a timely run by one king and a constant.
func (w *world) checkRounds() {
	if !w.timely() || w.ledger.outcome == coolcore.Pending {
		return
	}
	// One input wait may start only when another has made members speak. The king may
	// go two steps past its last, and three more cover the messages between. Then
	// there is Δ for each of the three phases, the vote and a late member.
	limit := w.spread + 2*inputWait + time.Duration(kingStepLimit(w.m, w.t)+5)*delta + 5*w.p.RoundTime(w.p.Code().SymbolSize(w.Size+1))
	if _, unanimous := w.commonInput(); unanimous && w.Adversary.benign() && !w.faulty[w.Leader] {
		limit = w.spread + 10*maxDelay // no timer: nobody waits for a dead member
	}
	if w.result.Elapsed > limit {
		w.fail(RoundBound, "the last outcome came after %v, and the bound is %v", w.result.Elapsed, limit)
	}
	// While DECIDED is on its way, faulty members can lead the fastest into a few more rounds.
	if w.result.BitRound > 7 {
		w.fail(RoundBound, "a timely run entered round %d", w.result.BitRound)
	}
}

// kingStepLimit is the O(t) that one run of the king is held to.
func kingStepLimit(members, faults int) int {
	if members <= flatLimit {
		return 3 * (faults + 1)
	}
	return 6 * faults
}

// kingBits bounds one run of the king, in bits for each of m² pairs.
const kingBits = 18

// checkBits holds each phase to its formula. A restart may forget what was counted.
func (w *world) checkBits() {
	size, restarts := 0, 0
	var recorded [coolcore.Phases]uint64
	for _, h := range w.honest {
		size, restarts = max(size, len(h.record.input)), max(restarts, h.epoch)
		state := h.disk.state
		if h.instance != nil {
			state = h.instance.State()
		}
		for phase, bits := range state.Bits {
			recorded[phase] += bits
		}
	}
	links, symbol, rounds := w.m*(w.m-1), 8*w.p.Code().SymbolSize(size), w.ledger.lastRound
	limits := [coolcore.Phases]int{
		coolcore.PhaseBroadcast: 8 * size * (w.m - 1),
		coolcore.Phase1Symbols:  links * symbol,
		coolcore.Phase1Match:    links,
		coolcore.Phase1Success:  links,
		coolcore.Phase2:         links,
		coolcore.Phase3:         links,
		coolcore.PhaseBinary:    links*(3*rounds+1) + max(rounds-1, 0)/2*kingBits*w.m*w.m,
		coolcore.Phase4:         links * symbol,
		coolcore.PhaseLearners:  w.m * (w.Nodes - w.m) * symbol,
	}
	if w.Profile == coolcore.Paper {
		limits[coolcore.Phase1Symbols], limits[coolcore.Phase1Match] = 2*links*symbol, 0
	}
	for phase, bits := range w.result.Bits {
		if limit := uint64(limits[phase] * (1 + restarts)); bits > limit {
			w.fail(BitBound, "%v took %d bits, and the bound is %d", coolcore.Phase(phase), bits, limit)
		}
	}
	if restarts == 0 && recorded != w.result.Bits {
		w.fail(BitBound, "the nodes recorded %v bits, and sent %v", recorded, w.result.Bits)
	}
}
