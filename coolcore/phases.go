package coolcore

import "github.com/cool-bft/cool/bba"

// claim is a Phase 1 symbol that a member sent.
type claim struct {
	heard  bool
	symbol Payload // empty if the caller had no room for it
	equal  bba.Bit // to the same symbol of this member's input
}

// exchange is the first half of Phase 1: send symbols, and compare those received.
func (in *Instance) exchange() {
	if in.state.Spoken() {
		in.hear(in.seat.Self)
	}
	if in.state.Outcome == Pending && in.state.Success[2] == bba.Unknown {
		waited := in.waitedForInputs()
		if in.awaitsInput() && (waited || in.declined || in.late()) {
			in.state.Input = InputNone
			in.state.Timeouts.Input++
			in.out.Persist = true
			in.hear(in.seat.Self)
		}
	}
	switch {
	case in.state.Input == InputNone:
		in.tellMembers(Phase1Symbols, Message{Kind: KindNoInput})
	case in.input != nil:
		for j := 1; j <= in.p.members; j++ {
			in.sendSymbols(j)
			in.compare(j)
		}
		if in.reports != nil {
			in.report()
		}
		for j := 1; j <= in.p.members; j++ {
			in.settleLink(j)
		}
		in.sayFull()
	}
}

func (in *Instance) sendSymbols(to int) {
	if in.seat.Leader == in.seat.Self {
		in.tell(to, PhaseBroadcast, in.valueMessage())
	}
	if !in.owes(to, Phase1Symbols) {
		return
	}
	in.tell(to, Phase1Symbols, in.inputSymbol(KindOffer, to))
	if in.p.config.Profile == Paper {
		own := in.inputSymbol(KindOwn, in.seat.Self)
		in.count(to, Phase1Symbols, own, own.bits())
	}
}

func (in *Instance) valueMessage() Message {
	return Message{Kind: KindValue, Payload: NewPayload(in.input.value)}
}

func (in *Instance) inputSymbol(kind Kind, point int) Message {
	return Message{Kind: kind, Payload: in.input.symbol(point)}
}

// pointOf returns whose symbol a Phase 1 message from a member holds.
func (in *Instance) pointOf(from int, kind Kind) int {
	if kind == KindOwn {
		return from
	}
	return in.seat.Self
}

func (in *Instance) compare(j int) {
	p := &in.peers[j]
	for _, kind := range [...]Kind{KindOffer, KindOwn} {
		c := p.claim(kind)
		if !c.heard || c.equal != bba.Unknown {
			continue
		}
		mine := in.input.symbol(in.pointOf(j, kind))
		if c.equal = bba.BitOf(c.symbol.equal(mine)); c.equal == bba.One {
			c.symbol = mine // let go of the copy
		}
	}
}

// settleLink replies to a member's offer, and records whether their symbols match.
func (in *Instance) settleLink(j int) {
	p := &in.peers[j]
	if in.p.config.Profile == Lean && p.offer.heard && in.owes(j, Phase1Match) {
		in.tell(j, Phase1Match, Message{Kind: KindMatch, Bit: p.offer.equal})
	}
	if match := in.symbolsMatch(j); match != bba.Unknown {
		in.state.Links[j-1] = match
	}
}

// link is the paper's u_i(j). The wide profile takes it from all members' reports.
func (in *Instance) link(j int) bba.Bit {
	if in.reports != nil && j != in.seat.Self && in.ownEntry(j) != bba.Zero {
		return in.reportedLink(j)
	}
	return in.symbolsMatch(j)
}

// ownEntry says whether a member's offer equals this member's own symbol.
func (in *Instance) ownEntry(j int) bba.Bit {
	switch p := &in.peers[j]; {
	case j == in.seat.Self:
		return bba.One
	case p.none:
		return bba.Zero
	default:
		return p.offer.equal
	}
}

// symbolsMatch says whether both members' symbols are known to be equal.
func (in *Instance) symbolsMatch(j int) bba.Bit {
	switch entry := in.ownEntry(j); {
	case j == in.seat.Self || entry != bba.One:
		return entry
	case in.p.config.Profile == Lean:
		return in.peers[j].match
	case in.p.config.Profile == Wide:
		return in.reports.of[j].report.Entry(in.seat.Self)
	default:
		return in.peers[j].own.equal
	}
}

// successOf returns the success bit that a member has said in a phase.
func (in *Instance) successOf(j, phase int) bba.Bit {
	if j == in.seat.Self {
		return in.state.Success[phase-1]
	}
	return in.peers[j].success[phase-1]
}

// verdict masks a link with what the member said in the earlier phases. Silence
// is not success, or a delay could let two values through.
func (in *Instance) verdict(j, phase int) bba.Bit {
	verdict := in.link(j)
	for earlier := 1; earlier < phase && verdict != bba.Zero; earlier++ {
		if said := in.successOf(j, earlier); said != bba.One {
			verdict = said
		}
	}
	return verdict
}

// indicate closes Phases 1 to 3 in turn, and sends their success bits.
func (in *Instance) indicate() {
	for phase := 1; phase <= 3; phase++ {
		bit := &in.state.Success[phase-1]
		if *bit == bba.Unknown {
			if *bit = in.closePhase(phase); *bit == bba.Unknown {
				return
			}
			// Only s_3 binds: s_1 and s_2 state facts that stay true after a restart.
			in.out.Persist = in.out.Persist || phase == 3
		}
		in.tellMembers(Phase1Success+Phase(phase-1), Message{Kind: KindSuccess, Step: phase, Bit: *bit})
	}
}

func (in *Instance) closePhase(phase int) bba.Bit {
	if in.state.Input == InputNone || phase > 1 && in.state.Success[phase-2] == bba.Zero {
		return bba.Zero
	}
	if in.reports != nil && phase > 1 || in.sure() {
		return bba.One // a link of the wide profile needs no masking
	}
	if in.inputLost && in.late() {
		return bba.Zero // so that the members that have the value send their shares
	}
	if in.input == nil {
		return bba.Unknown
	}
	step := phase
	if in.reports != nil {
		step = 3 // it stands for all three, and its reports may have waited
	}
	verdict := func(j int) bba.Bit { return in.verdict(j, phase) }
	bit := in.closeStep(phase1Timer+timer(step-1), in.p.members-in.p.config.Faults, verdict)
	if bit == bba.Unknown && in.late() {
		in.state.Timeouts.Round++
		return bba.Zero
	}
	return bit
}

// agree votes on whether enough members hold a value, runs the one-bit
// agreement, and reports whether that has just decided.
func (in *Instance) agree() bool {
	if !in.voted && in.state.Binary.Decided == bba.Unknown {
		vote := bba.One
		if !in.state.Holder() || !in.sure() {
			vote = in.closeStep(voteTimer, 2*in.p.config.Faults+1, func(j int) bba.Bit { return in.successOf(j, 3) })
		}
		in.binary.Vote(vote)
		in.voted = vote != bba.Unknown
	}
	before := in.state.Binary.Decided
	in.binary.AllowFirm(in.fastPath())
	duties := in.binary.Advance(in.clock.now)
	in.state.Binary = in.binary.State()
	in.state.Timeouts.King += duties.Timeouts
	in.out.Persist = in.out.Persist || duties.Persist
	in.clock.await(duties.WakeAt, true)
	for _, s := range duties.Send {
		for j := s.First; j <= s.Last; j++ {
			if j != in.seat.Self && in.reachable(j) {
				in.count(j, PhaseBinary, fromBinary(s.Message), uint64(s.Bits))
			}
		}
	}
	return in.state.Binary.Decided != before
}
