package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
)

// planFastPath draws who runs older code, and whom the scripted members tell FULL and FIRM.
func (w *world) planFastPath() {
	w.older = make([]bool, w.Nodes+1)
	for id := range w.older {
		w.older[id] = w.NoFastPath
	}
	w.crashesWhenTold = func() bool { return w.oneIn(2) }
	if w.Network == Lockstep {
		w.forgeAll()
		return
	}
	if w.Profile == coolcore.Lean && w.oneIn(6) {
		w.older[1+w.rng.IntN(w.m)], w.upgrades = true, !w.NoFastPath
	}
	w.forges = pick(w.rng,
		func(int) bool { return true }, func(int) bool { return false },
		func(to int) bool { return w.side[to] == 0 }, func(to int) bool { return to == w.order[0] },
		func(int) bool { return w.oneIn(2) })
}

// changeVersion may upgrade a node that is down, or take it back if its store would allow that.
func (n *node) changeVersion() {
	if w := n.w; w.upgrades && w.oneIn(2) && (w.older[n.id] || len(n.disk.unfinished) == 0) {
		w.older[n.id] = !w.older[n.id]
		w.reach(VersionChanged)
	}
}

// checkOffers holds a step to what the members' code knows. The messages of one that has
// waited for its value are older, and it is the transport that keeps them from such a member.
func (n *node) checkOffers(d *core.Duties) {
	older := slices.Index(n.w.older[1:n.w.m+1], true) + 1
	if older == 0 {
		return
	}
	for _, packets := range slices.Concat(d.SendFirst, d.SendLast) {
		for i := range packets {
			if kind := packets[i].Message.Kind; kind.OfFastPath() && !slices.Contains(n.staged, packets[i].ID) {
				n.w.fail(OlderPeers, "node %d said %v, and member %d has not offered the fast path", n.id, kind, older)
			}
		}
	}
}

// checkForetold judges an outcome that a node tells a client before it has stored it.
func (c *call) checkForetold(r core.Receipt) {
	n, in, l := c.n, c.in, &c.in.ledger
	record := &in.records[n.id]
	unbound := slices.IndexFunc(in.order, func(member int) bool { return !in.records[member].firm })
	if r.Outcome != coolcore.Value || !record.inputDurable || unbound >= 0 {
		in.fail(KeepsWord, "node %d told a client of %v, which does not follow from the members' disks", n.id, r.Outcome)
		return
	}
	if r.Same != bytes.Equal(c.value, record.input) || l.foretold && !bytes.Equal(l.foretoldValue, record.input) ||
		l.outcome != coolcore.Pending && (l.outcome != coolcore.Value || !bytes.Equal(l.value, record.input)) {
		in.fail(Consistency, "node %d told a client that its input was decided, and another outcome is known", n.id)
	}
	first := !l.foretold
	l.foretold, l.foretoldValue = true, record.input
	if in.reach(Foretold); first && in.Restarts != NoRestarts && in.now < in.calm && in.crashesWhenTold() {
		in.crashAllAndRead()
	}
}

// crashAllAndRead leaves a foretold outcome on no disk, and asks for it once the nodes are back.
func (in *instance) crashAllAndRead() {
	for _, n := range in.honest {
		in.at(in.now, n.crash)
	}
	in.reachIf(in.ledger.outcome == coolcore.Pending, ForetoldAndLost)
	in.nodes[pick(in.rng, in.order...)][0].get(in.calm+2*tick, in)
}

// checkRead fails a member that says pending of a foretold outcome, although all are back.
func (n *node) checkRead(in *instance, began time.Duration, foretold bool) {
	if foretold && began > in.calm && n.id <= in.m && !in.Crowded && !in.limited() && !in.ledger.damaged &&
		in.records[n.id].outcome == coolcore.Pending {
		in.fail(KeepsWord, "member %d told a reader that an outcome is pending, which a client has been told", n.id)
	}
}

// forgeFastPath claims all that the fast path needs, if the plan has it so.
func (s speaker) forgeFastPath() {
	if s.in.Profile == coolcore.Paper || !s.in.forges(s.to) {
		return
	}
	if s.in.Profile == coolcore.Lean {
		s.say(coolcore.Message{Kind: coolcore.KindFull})
	}
	s.say(coolcore.Message{Kind: coolcore.KindFirm, Bit: bba.One})
}

// report says the same of every member, or leaves out or denies those of the other side.
func (s speaker) report(entry bba.Bit) {
	in, others := s.in, entry
	if in.Network != Lockstep {
		others = pick(in.rng, entry, entry, entry, bba.Unknown, bba.Zero)
	}
	s.say(coolcore.Message{Kind: coolcore.KindReport, Report: coolcore.NewReport(in.m, func(j int) bba.Bit {
		if in.faulty[j] || in.side[j] == in.side[s.to] {
			return entry
		}
		return others
	})})
}
