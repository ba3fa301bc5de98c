package sim

import (
	"bytes"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
)

// damageValue damages one node's copy of a value that every honest node has. Before that,
// the node would be one more faulty member to those that still need its symbol.
func (w *world) damageValue() {
	n, in := pick(w.rng, w.honest...), pick(w.rng, w.instances...)
	lacks := func(other *node) bool { return in.records[other.id].outcome != coolcore.Value }
	if in.ledger.damaged || in.records[n.id].expired || slices.ContainsFunc(w.honest, lacks) {
		return
	}
	n.damage(in)
	var scrub func()
	scrub = func() {
		if n.core != nil {
			n.readable(n.disk.entries[in.id])
		}
		if n.disk.isDamaged(in.id) {
			w.at(w.now+patience, scrub)
		}
	}
	w.at(w.now+w.within(patience), scrub)
}

// damageInput damages an input of a node that has crashed, which makes it a faulty member
// of that instance. So it is done only where there is no other.
func (n *node) damageInput() {
	w := n.w
	if w.damages == 0 || len(w.order) < w.m || len(n.disk.unfinished) == 0 {
		return
	}
	e := n.disk.entries[pick(w.rng, n.disk.unfinished...)]
	if in := w.byID[e.ID]; e.HasValue && e.State.Outcome == coolcore.Pending && e.ID.Leader != n.id && !in.ledger.damaged {
		n.damage(in)
	}
}

func (n *node) damage(in *instance) {
	n.w.trace.note(n.id, "loses its stored value of "+in.id.String())
	in.ledger.damaged, n.disk.damaged = true, append(n.disk.damaged, in.id)
}

// readable reports whether a decided value can be read, and tells the core if not.
func (n *node) readable(e *stored) bool {
	if !n.disk.isDamaged(e.ID) || e.Expired {
		return true
	}
	n.core.Damaged(n.now(), e.ID, e.Size, errDamaged)
	n.touch()
	return false
}

// repair has no checksum to fall back on, as the real store has, so that the core is
// held to the right bytes.
func (n *node) repair(r core.Stage) {
	w := n.w
	if in := w.byID[r.ID]; !bytes.Equal(r.Value, in.ledger.value) {
		in.fail(Consistency, "node %d repaired a value with other bytes", n.id)
	}
	n.at(w.now+w.within(4*w.syncTime), func() {
		w.reach(Repaired)
		n.disk.mend(r.ID)
		n.core.Repaired(n.now(), r.ID, true)
		n.touch()
	})
}
