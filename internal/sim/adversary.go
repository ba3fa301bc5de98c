package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
)

// attack is the adversary in one instance. It speaks for the faulty members, either
// through copies of the real core or from a script, and it may choose delays.
type attack struct {
	in    *instance
	votes voteSplitter
}

// copies returns how many copies of the core a node runs.
func (w *world) copies(id int) int {
	switch {
	case !w.faulty[id] || w.Adversary == Crash || w.Adversary == Scheming:
		return 1
	case w.Adversary == Twins || w.Adversary == Liar:
		return 2
	default:
		return 0
	}
}

// relay passes on, or not, what a faulty member's copy of the core sends.
func (a *attack) relay(n *node, to int, p peermsg.Packet) {
	in := a.in
	switch {
	case in.Adversary == Crash:
		if n.lastWords--; n.lastWords < 0 {
			n.stop()
			return
		}
	case !in.faulty[to] && in.side[to] != n.twin:
		return
	case in.Adversary == Liar && !in.faulty[to] && in.oneIn(3):
		if in.oneIn(4) {
			return
		}
		p.Message = a.lie(p.Message)
	}
	in.post(n.id, n.twin, to, n.chain.depth, p)
}

// lie returns a twisted m, or any other message, well formed or not.
func (a *attack) lie(m coolcore.Message) coolcore.Message {
	in := a.in
	if in.oneIn(4) {
		m = coolcore.Message{
			Kind: coolcore.Kind(in.rng.IntN(int(coolcore.KindExpired) + 2)), Want: coolcore.Want(in.rng.IntN(17)),
			Round: pick(in.rng, m.Round, m.Round+1, in.rng.IntN(8), bba.MaxRound-in.rng.IntN(9)), Step: in.rng.IntN(7),
		}
	}
	m.Bit = pick(in.rng, bba.Zero, bba.One, bba.Zero, bba.One, bba.Neither)
	if m.Kind == coolcore.KindReport {
		m.Report = coolcore.NewReport(in.m+in.rng.IntN(9)/8, func(int) bba.Bit { return pick(in.rng, m.Bit, bba.Unknown, bba.Zero, bba.One, bba.One) })
	}
	if m.Kind.HasPayload() {
		data := slices.Clone(in.p.Code().Symbol(pick(in.rng, in.values...), 1+in.rng.IntN(in.m)))
		data[in.rng.IntN(len(data))] ^= byte(in.rng.IntN(2))
		m.Payload = coolcore.NewPayload(pick(in.rng, data, data, data[1:], append(data, 0)))
	}
	return m
}

// greet has the scripted members say their piece to a node that has just started.
// After a restart they change their story, to draw the node into contradicting itself.
func (a *attack) greet(n *node) {
	in := a.in
	for _, liar := range in.result.Faulty {
		s := speaker{in, liar, n.id}
		if in.copies(liar) > 0 || in.Adversary == Silent {
			continue
		}
		if n.id > in.m {
			s.forgeOutcome(in.values[2])
			continue
		}
		if in.script != nil {
			in.script(s)
			continue
		}
		own := in.inputs[n.id]
		if own == nil {
			own = in.values[0]
		} else if liar == in.id.Leader {
			if n.epoch%2 == 1 {
				own = in.values[2]
			}
			s.say(coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(own)})
		}
		switch outsider := in.side[n.id] == 1; {
		case in.Adversary == AttackValidity || n.epoch%2 == 1 && in.turncoat:
			s.claim(in.values[1], bba.Zero, bba.Zero)
			s.forgeOutcome(in.values[1])
		case in.Adversary == Flatterer && in.flattered(n.id):
			s.claim(own, bba.One, bba.Zero)
		case in.Adversary == Flatterer, in.Adversary == AttackTermination && outsider:
		case in.Adversary == WrongSymbols && outsider:
			s.claim(in.values[2], bba.One, bba.One)
			s.forgeOutcome(in.values[2])
		case in.Adversary.splitsVotes():
			s.claim(own, bba.One, bba.Unknown)
		default:
			s.claim(own, bba.One, bba.One)
		}
		s.forgeFastPath()
	}
	if in.Adversary.splitsVotes() && n.id <= in.m {
		a.votes.greet(n)
	}
}

// answer has a scripted member meet a request for its share with a forged one.
func (a *attack) answer(n *node, asked int, m coolcore.Message) {
	if in := a.in; in.Adversary == WrongSymbols && in.faulty[asked] && m.Want&coolcore.WantShare != 0 {
		speaker{in, asked, n.id}.symbol(coolcore.KindShare, in.values[2], asked)
	}
}

func (a *attack) overhear(n *node, m coolcore.Message) {
	switch {
	case !a.in.Adversary.splitsVotes():
	case m.Kind == coolcore.KindSuccess && m.Step == 3 && m.Bit == bba.One:
		a.votes.stir(0, n.chain.depth)
	case m.Kind == coolcore.KindEstimate:
		a.votes.stir(m.Round, n.chain.depth)
	}
}

// flattered reports whether a member is one of the t+1 that [Flatterer] lets run ahead.
func (w *world) flattered(member int) bool { return slices.Contains(w.order[:w.t+1], member) }

func (w *world) hurryFlattered(from, to int) time.Duration {
	if w.faulty[from] || w.flattered(from) && w.flattered(to) {
		return tick
	}
	return maxDelay
}

// delay returns the time that a message is to take on a fast network, if the adversary
// cares. Once the network is calm, it stays within maxDelay.
func (a *attack) delay(from, to int, m coolcore.Message) (time.Duration, bool) {
	switch in := a.in; {
	case in.steer != nil:
		return in.steer(from, to), true
	case in.Adversary.splitsVotes():
		return a.votes.delay(from, to, m), true
	case in.Adversary == Flatterer:
		return in.hurryFlattered(from, to), true
	case in.Adversary == WrongSymbols && m.Kind == coolcore.KindShare:
		// First let through the symbols that fit the forged value.
		if in.faulty[from] || slices.Index(in.order, from) > len(in.order)-in.p.K() {
			return tick, true
		}
		return maxDelay, true
	default:
		return 0, false
	}
}

// mayStall reports whether a network that is not timely may hold m up for long.
// An adversary that splits votes lets the split arise, and then starves the king.
func (a *attack) mayStall(m coolcore.Message) bool {
	return !a.in.Adversary.splitsVotes() || m.Kind == coolcore.KindKing || m.Kind == coolcore.KindDecided
}

// speaker is a faulty member that addresses one honest node.
type speaker struct {
	in       *instance
	from, to int
}

func (s speaker) say(m coolcore.Message) { s.in.say(s.from, s.to, 0, m) }

func (s speaker) symbol(kind coolcore.Kind, value []byte, point int) {
	s.say(coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(s.in.p.Code().Symbol(value, point))})
}

// claim plays Phases 1 to 3 as a member whose input is value. An Unknown bit is held back.
func (s speaker) claim(value []byte, early, last bba.Bit) {
	s.symbol(coolcore.KindOffer, value, s.to)
	switch s.in.Profile {
	case coolcore.Paper:
		s.symbol(coolcore.KindOwn, value, s.from)
	case coolcore.Wide:
		s.report(early)
	case coolcore.Lean:
		s.say(coolcore.Message{Kind: coolcore.KindMatch, Bit: early})
	}
	for i, bit := range [...]bba.Bit{early, early, last} {
		if bit != bba.Unknown {
			s.say(coolcore.Message{Kind: coolcore.KindSuccess, Step: i + 1, Bit: bit})
		}
	}
}

// forgeOutcome plays Phase 4 as if value had been decided, and also denies that any was.
func (s speaker) forgeOutcome(value []byte) {
	s.symbol(coolcore.KindShare, value, s.from)
	s.say(coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero})
	if s.to <= s.in.m {
		s.symbol(coolcore.KindRepair, value, s.to)
	}
}
