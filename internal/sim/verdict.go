package sim

import (
	"bytes"
	"fmt"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// checkEnd judges a run in which all that must happen has had its time.
func (w *world) checkEnd() {
	if problem := w.unfinished(); problem != "" {
		w.fail(Termination, "%s", problem)
	}
	if w.calls > 0 {
		w.fail(Termination, "%d clients have had no answer", w.calls)
	}
	for _, in := range w.instances {
		if w.retentions.restored {
			break // they were judged before that
		}
		in.checkOpenName()
		in.checkValidity()
		in.checkRounds()
		in.checkBits()
		in.reachIf(in.ledger.votes[bba.Zero] && in.ledger.votes[bba.One], SplitVotes)
		in.reachIf(in.ledger.outcome == coolcore.Value && in.holders() <= in.t, FewHolders)
		in.reachIf(in.bitRound() >= 5, SecondKing)
		in.reachIf(in.bitRound() >= 7, ThirdKing)
		in.reachIf(in.planned && in.ledger.outcome == coolcore.Pending, StayedPending)
	}
	r, first := &w.result, w.instances[0]
	r.Outcome, r.Bits, r.Elapsed, r.BitRound = first.ledger.outcome, first.ledger.bits, first.ledger.decidedAt, first.bitRound()
	for _, n := range w.honest {
		n.checkRest()
		n.checkRate()
		n.checkKeptBytes()
		for phase, b := range first.records[n.id].success {
			if b == bba.One {
				r.Passed[phase] = append(r.Passed[phase], n.id)
			}
		}
	}
}

func (in *instance) bitRound() (highest int) {
	for _, member := range in.order {
		highest = max(highest, in.records[member].round)
	}
	return highest
}

func (in *instance) holders() (count int) {
	for _, member := range in.order {
		if in.records[member].success[2] == bba.One {
			count++
		}
	}
	return count
}

// starters counts the honest members that have an input, or at which the name is closed.
func (in *instance) starters() (count int) {
	for _, member := range in.order {
		if r := &in.records[member]; r.inputDurable || r.closed {
			count++
		}
	}
	return count
}

// mustEnd also holds once any honest node has an outcome.
func (in *instance) mustEnd() bool {
	leader := in.id.Leader
	return in.starters() > in.t || in.ledger.outcome != coolcore.Pending || in.ledger.foretold ||
		leader != 0 && !in.faulty[leader] && in.records[leader].inputDurable
}

// unfinished describes an instance that must end, and that a node has not finished
// and taken out of memory. It returns "" if there is none.
func (w *world) unfinished() string {
	for _, n := range w.honest {
		for _, id := range n.disk.damaged {
			if n.disk.entries[id].State.Outcome != coolcore.Pending {
				return fmt.Sprintf("node %d has not repaired the value of %v", n.id, id)
			}
		}
	}
	for _, in := range w.instances {
		if !in.mustEnd() {
			continue
		}
		for _, n := range w.honest {
			switch e := n.disk.entries[in.id]; {
			case n.core == nil:
				return fmt.Sprintf("node %d is down", n.id)
			case e == nil:
				return fmt.Sprintf("node %d has no record of %v", n.id, in.id)
			case in.records[n.id].outcome == coolcore.Pending:
				return fmt.Sprintf("node %d has no outcome of %v; its disk has it in %v", n.id, in.id, e.State.Stage())
			}
			if _, active := n.core.State(in.id); active || !n.disk.entries[in.id].Finished {
				return fmt.Sprintf("node %d has the outcome of %v, but the instance never finished", n.id, in.id)
			}
		}
		if problem := in.undeleted(); problem != "" {
			return problem
		}
	}
	return ""
}

func (in *instance) checkOpenName() {
	for _, n := range in.honest {
		if e := n.disk.entries[in.id]; e != nil && in.starters() == 0 && in.calls == 0 {
			in.fail(OpenNames, "faulty parties alone made node %d store a record", n.id)
		}
	}
}

// commonInput returns the value that validity promises, if its conditions are met,
// and when the last honest member was given it.
func (in *instance) commonInput() (value []byte, last time.Duration, promised bool) {
	leader := in.id.Leader
	switch {
	case !in.planned || in.limited() || in.ledger.damaged || in.spoiltByReloads() || !in.timely() && !in.Adversary.benign():
		return nil, 0, false
	case in.timely() && leader != 0 && !in.faulty[leader] && len(in.closers) == 0:
		return in.values[0], in.records[leader].offeredAt, true
	}
	value, first := in.records[in.order[0]].offer, coolcore.Never
	for id := 1; id <= in.m; id++ {
		// A member that only crashes must have had the input too, or it did worse than crash.
		if in.faulty[id] && (in.timely() || in.Adversary != Crash) {
			continue
		}
		r, at := &in.records[id], in.records[id].offeredAt
		if in.many() && !in.timely() {
			at = max(at, r.takenAt) // a member that is busy has its input only once it takes it
		}
		if at == coolcore.Never || in.many() && !in.timely() && !in.faulty[id] && !r.inputDurable || !bytes.Equal(r.offer, value) {
			return nil, 0, false
		}
		first, last = min(first, r.offeredAt), max(last, at)
	}
	if len(in.closers) > 0 {
		first = 0
	}
	// Faulty members can speak at any time, but the timers start no sooner than an honest one.
	return value, last, last+in.uploadTime()-max(first, in.ledger.begunAt) < inputWait
}

// uploadTime is how long a member may take over an input that it is offered.
func (w *world) uploadTime() time.Duration {
	if w.many() {
		return maxDelay + 2*w.syncTime
	}
	return 0
}

func (in *instance) checkValidity() {
	value, last, promised := in.commonInput()
	if !promised {
		return
	}
	if l := &in.ledger; l.outcome != coolcore.Value || !bytes.Equal(value, l.value) {
		in.fail(Validity, "all honest members had one input, and the outcome is %v and not that input", l.outcome)
	}
	// A member whose input comes after the decision waits Δ, and then decodes.
	limit := 12*(maxDelay+2*in.syncTime) + in.roundTime()
	switch {
	case in.many():
		limit += in.uploadTime() + time.Duration(2*(in.t+1)*smallMaxValue)*tick/bytesPerTick
	case in.Adversary.benign() && !in.faulty[in.id.Leader]:
		limit = 10 * maxDelay // no timer: nobody waits for a dead member
	}
	if took := in.ledger.decidedAt - last; (in.fast() || in.prompt) && took > limit {
		in.fail(Promptness, "a unanimous value took %v from its last input, and the bound is %v", took, limit)
	}
}

func (in *instance) roundTime() time.Duration {
	return in.p.RoundTime(in.p.Code().SymbolSize(in.size + 1))
}

// checkRounds bounds a timely run by a constant number of kings.
func (in *instance) checkRounds() {
	if !in.timely() || !in.planned || in.limited() || in.ledger.outcome == coolcore.Pending {
		return
	}
	// A king needs a span of eight delays, and the span doubles. While DECIDED is on its
	// way, faulty members can lead the fastest into a few more rounds.
	rounds, spans := 7, 1
	if !in.fast() {
		rounds, spans = 13, 1+2+4+8+4
	}
	// One input wait may start only when another has made members speak. A king may go
	// two steps past its last, and three more cover the messages between. Then there is
	// the vote's deadline, and Δ for each step that had to wait for it and for a late member.
	limit := in.start + in.spread + 2*inputWait + time.Duration(spans*(kingStepLimit(in.m, in.t)+5))*delta + 10*in.roundTime()
	if in.ledger.decidedAt > limit {
		in.fail(RoundBound, "the last outcome came after %v, and the bound is %v", in.ledger.decidedAt, limit)
	}
	if in.bitRound() > rounds {
		in.fail(RoundBound, "a timely run entered round %d", in.bitRound())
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
func (in *instance) checkBits() {
	size, restarts, settled := 0, 0, true
	for _, r := range in.records {
		if r.expired {
			size = smallMaxValue // its record no longer says
		}
	}
	var recorded [coolcore.Phases]uint64
	for _, n := range in.honest {
		var state coolcore.State
		if e := n.disk.entries[in.id]; e != nil {
			state, settled = e.State, settled && !e.Expired
		}
		if n.core != nil {
			if current, active := n.core.State(in.id); active {
				state, settled = current, false // its last messages may wait for a write
			}
		}
		size, restarts = max(size, state.InputSize), max(restarts, n.epoch)
		for phase, bits := range state.Bits {
			recorded[phase] += bits
		}
	}
	links, symbol, rounds := in.m*(in.m-1), 8*in.p.Code().SymbolSize(size), in.ledger.lastRound
	limits := [coolcore.Phases]int{
		coolcore.PhaseBroadcast: 8 * size * (in.m - 1),
		coolcore.Phase1Symbols:  links * symbol,
		coolcore.Phase1Match:    links,
		coolcore.Phase1Success:  links,
		coolcore.Phase2:         links,
		coolcore.Phase3:         links,
		coolcore.PhaseBinary:    links*(3*rounds+1) + max(rounds-1, 0)/2*kingBits*in.m*in.m,
		coolcore.Phase4:         links * symbol,
		coolcore.PhaseLearners:  in.m * (in.Nodes - in.m) * symbol,
	}
	switch in.Profile {
	case coolcore.Paper:
		limits[coolcore.Phase1Symbols], limits[coolcore.Phase1Match] = 2*links*symbol, 0
	case coolcore.Lean:
		limits[coolcore.PhaseBinary] += 2 * links // FULL and FIRM
	case coolcore.Wide:
		limits[coolcore.Phase1Match] = links * in.m
		limits[coolcore.PhaseBinary] += links
	}
	for phase, bits := range in.ledger.bits {
		if limit := uint64(limits[phase] * (1 + restarts)); bits > limit {
			in.fail(BitBound, "%v took %d bits, and the bound is %d", coolcore.Phase(phase), bits, limit)
		}
	}
	if restarts == 0 && settled && recorded != in.ledger.bits {
		in.fail(BitBound, "the nodes recorded %v bits, and sent %v", recorded, in.ledger.bits)
	}
}
