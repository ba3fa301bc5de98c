package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// voteSplitter attacks the one-bit agreement. The faulty members make side 0 the
// holders, tell only some members so, and from then on keep both bits alive in
// every round, while the scheduler decides who hears what first.
type voteSplitter struct {
	in       *instance
	schedule []kingStep
	stirred  int   // the highest round that the faulty members have spoken in; their s3 is round 0
	wish     []int // by member: the bit that it is steered towards, as 0 or 1

	starvedUntil map[int]time.Duration // by round: when its king will have run out of time
}

func (v *voteSplitter) begin(in *instance) {
	v.in, v.schedule, v.wish = in, kingSchedule(nil, 1, in.m, 0), make([]int, in.Nodes+1)
	v.stirred, v.starvedUntil = -1, map[int]time.Duration{}
	for _, id := range in.order {
		v.wish[id] = in.side[id] ^ in.flip
	}
}

func (v *voteSplitter) vote(member int) bba.Bit { return bba.BitOf(v.wish[member] == 1) }

func other(b bba.Bit) bba.Bit { return bba.BitOf(b == bba.Zero) }

// parity returns the bit that a round can decide.
func parity(round int) bba.Bit { return bba.BitOf(round%2 == 1) }

func kingRound(round int) bool { return round >= 3 && round%2 == 1 }

// stir has the faulty members speak in a round, as soon as an honest one does.
func (v *voteSplitter) stir(round, depth int) {
	for v.stirred < round {
		v.stirred++
		v.starve(v.stirred)
		for _, to := range v.in.order {
			v.speak(to, v.stirred, depth)
		}
	}
}

// starve holds back all of a king's round until its deadlines have passed, if
// the network is untimely for that long. The round is then like one without a king.
func (v *voteSplitter) starve(round int) {
	in := v.in
	if !kingRound(round) || in.Adversary != Splitter || in.Network != Delayed || in.twoFaced {
		return
	}
	if until := in.now + time.Duration(len(v.schedule)+3)*delta<<((round-3)/2); until < in.calm {
		v.starvedUntil[round] = until
	}
}

// greet turns a restarted member the other way, and tells it all again.
func (v *voteSplitter) greet(n *node) {
	if n.epoch > 0 {
		v.wish[n.id] ^= 1
		for round := 0; round <= v.stirred; round++ {
			v.speak(n.id, round, 0)
		}
	}
}

func (v *voteSplitter) speak(to, round, depth int) {
	in, wish := v.in, v.vote(to)
	for _, liar := range in.result.Faulty {
		say := func(kind coolcore.Kind, step int, b bba.Bit) {
			in.say(liar, to, depth, coolcore.Message{Kind: kind, Round: round, Step: step, Bit: b})
		}
		if round == 0 {
			say(coolcore.KindSuccess, 3, wish)
			continue
		}
		say(coolcore.KindEstimate, 0, wish)
		say(coolcore.KindEstimate, 0, other(wish))
		say(coolcore.KindAux, 0, wish)
		if in.twoFaced && round == 1 {
			say(coolcore.KindDecided, 0, wish)
		}
		if !kingRound(round) || v.starvedUntil[round] > 0 || in.Adversary == Hurry && in.side[to] != in.hurried {
			continue // it waits out every deadline while the others run ahead
		}
		for i, step := range v.schedule {
			switch {
			case !step.senders.has(liar) || !step.audience.has(to):
			case step.proposal && in.Adversary != Splitter:
				say(coolcore.KindKing, i+1, bba.Neither) // leave nobody firm enough to resist a faulty king
			default:
				say(coolcore.KindKing, i+1, wish)
			}
		}
	}
}

// delay looks at a message and at what its receiver has said. Without a king it
// has everyone send the AUX that cannot be decided, and then shows some members
// a mixed set, so that both bits go on. With a king it starts the members apart.
func (v *voteSplitter) delay(from, to int, m coolcore.Message) time.Duration {
	in, starved := v.in, v.starvedUntil[m.Round]
	byWish := in.twoFaced || kingRound(m.Round) && starved == 0
	hold := max(starved-in.now, 0)
	switch m.Kind {
	case coolcore.KindEstimate:
		first := other(parity(m.Round))
		if byWish {
			first = v.vote(to)
		}
		// One member must echo both bits early, or the smaller side could not accept its own.
		if m.Bit == first || byWish && to == in.order[0] || v.hasSentAux(to, m.Round) && !in.twoFaced {
			return tick
		}
		return maxDelay / 2
	case coolcore.KindAux:
		switch {
		case in.faulty[from] || byWish && m.Bit == v.vote(to):
			return tick
		case byWish || v.vote(to) == parity(m.Round) && from == v.neighbour(to):
			return hold + maxDelay
		}
		return hold + maxDelay*7/10
	case coolcore.KindKing, coolcore.KindDecided:
		if in.faulty[from] || v.wish[from] == v.wish[to] {
			return hold + tick
		}
		return hold + maxDelay
	default:
		return maxDelay // so that all vote at once
	}
}

func (v *voteSplitter) hasSentAux(member, round int) bool {
	return !v.in.faulty[member] && v.in.records[member].round >= round
}

func (v *voteSplitter) neighbour(member int) int {
	order := v.in.order
	return order[(slices.Index(order, member)+1)%len(order)]
}

type group struct{ first, last int }

func (g group) has(member int) bool { return g.first <= member && member <= g.last }

// kingStep is a step of the recursive phase king. The adversary works out the
// schedule for itself, so a fault in that of bba does not blind it too.
type kingStep struct {
	senders, audience group
	proposal          bool
	depth             int
}

// flatLimit is the largest group whose kings are single members.
const flatLimit = 16

func kingSchedule(steps []kingStep, first, last, depth int) []kingStep {
	all, size := group{first, last}, last-first+1
	kings := []group{{first, first + size/2 - 1}, {first + size/2, last}}
	if size <= flatLimit {
		kings = nil
		for i := first; i <= first+(size-1)/3; i++ {
			kings = append(kings, group{i, i})
		}
	}
	for _, king := range kings {
		steps = append(steps, kingStep{all, all, false, depth}, kingStep{all, all, true, depth})
		if size > flatLimit {
			steps = kingSchedule(steps, king.first, king.last, depth+1)
		}
		steps = append(steps, kingStep{king, all, false, depth})
	}
	return steps
}

// firstKings orders the members, counted from 0, so that the first t spoil as
// many kings as they can: just over a third of each smallest group, in turn.
func firstKings(members int) []int {
	var order []int
	for _, step := range kingSchedule(nil, 1, members, 0) {
		if step.senders.first == step.senders.last {
			order = append(order, step.senders.first-1)
		}
	}
	for i := range members {
		if !slices.Contains(order, i) {
			order = append(order, i)
		}
	}
	return order
}
