package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

// attack is the adversary. It speaks for the faulty members, either through
// copies of the real core or from a script, and it may choose delays.
type attack struct {
	w      *world
	budget []int // by member: messages that it sends before it crashes
	votes  voteSplitter
}

// faces returns how many copies of the core a node runs.
func (w *world) faces(id int) int {
	switch {
	case !w.faulty[id] || w.Adversary == Crash:
		return 1
	case w.Adversary == Twins || w.Adversary == Liar:
		return 2
	default:
		return 0
	}
}

func (a *attack) begin(w *world) {
	a.w = w
	if w.Adversary == Crash {
		a.budget = make([]int, w.m+1)
		for id := range a.budget {
			a.budget[id] = w.rng.IntN(10 * w.m) // a whole run takes about 8 to each
		}
	}
	if w.Adversary.splitsVotes() {
		a.votes.begin(w)
	}
	for _, h := range w.honest {
		a.greet(h)
	}
}

// relay passes on, or not, what a faulty member's copy of the core sends.
func (a *attack) relay(h *host, to int, m coolcore.Message) {
	w := a.w
	switch {
	case w.Adversary == Crash:
		if a.budget[h.id]--; a.budget[h.id] < 0 {
			h.down = true
			h.unload()
			return
		}
	case !w.faulty[to] && w.side[to] != h.face:
		return
	case w.Adversary == Liar && !w.faulty[to] && w.oneIn(3):
		if w.oneIn(4) {
			return
		}
		m = a.lie(m)
	}
	w.post(h.id, h.face, to, h.chain.depth, m)
}

// lie returns a twisted m, or any other message, well formed or not.
func (a *attack) lie(m coolcore.Message) coolcore.Message {
	w := a.w
	if w.oneIn(4) {
		m = coolcore.Message{
			Kind: coolcore.Kind(w.rng.IntN(int(coolcore.KindAsk) + 2)), Want: coolcore.Want(w.rng.IntN(17)),
			Round: pick(w.rng, m.Round, m.Round+1, w.rng.IntN(8), bba.MaxRound-w.rng.IntN(9)), Step: w.rng.IntN(7),
		}
	}
	m.Bit = pick(w.rng, bba.Zero, bba.One, bba.Zero, bba.One, bba.Neither)
	if m.Kind.HasPayload() {
		data := slices.Clone(w.p.Code().Symbol(pick(w.rng, w.values...), 1+w.rng.IntN(w.m)))
		data[w.rng.IntN(len(data))] ^= byte(w.rng.IntN(2))
		m.Payload = coolcore.NewPayload(pick(w.rng, data, data, data[1:], append(data, 0)))
	}
	return m
}

// greet has the scripted members say their piece to a node that has just started.
// After a restart they change their story, to draw the node into contradicting itself.
func (a *attack) greet(h *host) {
	w := a.w
	for _, liar := range w.result.Faulty {
		s := speaker{w, liar, h.id}
		if w.faces(liar) > 0 || w.Adversary == Silent {
			continue
		}
		if h.id > w.m {
			s.forgeOutcome(w.values[2])
			continue
		}
		own := w.inputs[h.id]
		if own == nil {
			own = w.values[0]
		} else if liar == w.Leader {
			if h.epoch%2 == 1 {
				own = w.values[2]
			}
			s.say(coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(own)})
		}
		switch outsider := w.side[h.id] == 1; {
		case w.Adversary == AttackValidity || h.epoch%2 == 1 && w.turncoat:
			s.claim(w.values[1], bba.Zero, bba.Zero)
			s.forgeOutcome(w.values[1])
		case w.Adversary == AttackTermination && outsider:
		case w.Adversary == WrongSymbols && outsider:
			s.claim(w.values[2], bba.One, bba.One)
			s.forgeOutcome(w.values[2])
		case w.Adversary.splitsVotes():
			s.claim(own, bba.One, bba.Unknown)
		default:
			s.claim(own, bba.One, bba.One)
		}
	}
	if w.Adversary.splitsVotes() && h.id <= w.m {
		a.votes.greet(h)
	}
}

func (a *attack) overhear(h *host, m coolcore.Message) {
	switch {
	case !a.w.Adversary.splitsVotes():
	case m.Kind == coolcore.KindSuccess && m.Step == 3 && m.Bit == bba.One:
		a.votes.stir(0, h.chain.depth)
	case m.Kind == coolcore.KindEstimate:
		a.votes.stir(m.Round, h.chain.depth)
	}
}

// delay returns the time that a message is to take, if the adversary cares. Once
// the network is calm, it stays within maxDelay.
func (a *attack) delay(from, to int, m coolcore.Message) (time.Duration, bool) {
	switch w := a.w; {
	case w.Adversary.splitsVotes():
		return a.votes.delay(from, to, m), true
	case w.Adversary == WrongSymbols && m.Kind == coolcore.KindShare:
		// First let through the symbols that fit the forged value.
		if w.faulty[from] || slices.Index(w.order, from) > len(w.order)-w.p.K() {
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
	return !a.w.Adversary.splitsVotes() || m.Kind == coolcore.KindKing || m.Kind == coolcore.KindDecided
}

// speaker is a faulty member that addresses one honest node.
type speaker struct {
	w        *world
	from, to int
}

func (s speaker) say(m coolcore.Message) { s.w.post(s.from, 0, s.to, 0, m) }

func (s speaker) symbol(kind coolcore.Kind, value []byte, point int) {
	s.say(coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(s.w.p.Code().Symbol(value, point))})
}

// claim plays Phases 1 to 3 as a member whose input is value. An Unknown bit is held back.
func (s speaker) claim(value []byte, early, last bba.Bit) {
	s.symbol(coolcore.KindOffer, value, s.to)
	if s.w.Profile == coolcore.Paper {
		s.symbol(coolcore.KindOwn, value, s.from)
	} else {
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
	if s.to <= s.w.m {
		s.symbol(coolcore.KindRepair, value, s.to)
	}
}
