package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/names"
)

// retentions is the plan of a run in which named values expire.
type retentions struct {
	policies [][]config.Retention // by node: all that it has had, the present one last
	changes  int                  // how often a node is given another

	restores bool // once all has ended, a node goes back to a backup
	backupAt time.Duration
	restored bool
}

func (w *world) drawPolicy() config.Retention {
	age, size := pick(w.rng, tick, delta, inputWait, 2*patience), pick[int64](w.rng, 1, 50, 250, smallMaxValue)
	return pick(w.rng, config.Retention{Age: age}, config.Retention{Size: size}, config.Retention{Age: 4 * age, Size: size})
}

// planExpiry gives most nodes one retention, and some another or none.
func (w *world) planExpiry() {
	r := &w.retentions
	r.policies = make([][]config.Retention, w.Nodes+1)
	if !w.Retains {
		return
	}
	common, uneven := w.drawPolicy(), w.oneIn(2)
	for id := range r.policies {
		policy := common
		if uneven {
			policy = pick(w.rng, common, common, common, w.drawPolicy(), config.Retention{})
		}
		r.policies[id] = []config.Retention{policy}
	}
	clear(w.older)
	w.upgrades, r.changes = false, pick(w.rng, 0, 0, 1, 3)
	// A node that has lost a value, or its word that it is due, is one of the t.
	if spare := w.m-len(w.order) < w.t; !spare || w.calm == 0 {
		w.damages = 0
	} else if w.oneIn(2) {
		w.damages, r.restores, r.backupAt = 0, true, pick(w.rng, 0, w.early(), w.within(w.calm+patience))
	}
}

func (w *world) beginExpiry() {
	r := &w.retentions
	for range r.changes {
		n, policy := pick(w.rng, w.honest...), pick(w.rng, w.drawPolicy(), config.Retention{})
		w.at(w.within(w.calm+2*inputWait), func() { n.retain(policy) })
	}
	if r.restores {
		w.victim = pick(w.rng, w.honest...)
		w.at(r.backupAt, w.victim.backUp)
	}
}

func (n *node) policy() (policy config.Retention) {
	if had := n.w.retentions.policies[n.id]; len(had) > 0 {
		policy = had[len(had)-1]
	}
	return policy
}

func (n *node) retain(policy config.Retention) {
	r := &n.w.retentions
	n.w.trace.note(n.id, "is given another retention")
	if r.policies[n.id] = append(r.policies[n.id], policy); n.replica != nil {
		n.replica.Retain(policy)
	} else if n.core != nil {
		n.core.Retain(policy, 0)
	}
	n.touch()
}

// backup is a copy of a node's disk, with what the checker knew of the node then.
type backup struct {
	disk    disk
	records map[names.ID]record
}

func (n *node) backUp() {
	if len(n.disk.unsynced) > 0 && n.duties != nil {
		n.w.at(n.w.now+tick, n.backUp)
		return
	}
	n.sync()
	n.backup = &backup{n.disk.clone(), map[names.ID]record{}}
	for _, in := range n.w.instances {
		n.backup.records[in.id] = in.records[n.id]
	}
}

// restoreVictim takes a node back to its backup, and has clients propose another value
// everywhere under each name that has one. It reports false if the plan has no more to do.
func (w *world) restoreVictim() bool {
	n, r := w.victim, &w.retentions
	if !r.restores || r.restored || n.backup == nil {
		return false
	}
	w.checkEnd()
	w.trace.note(n.id, "goes back to a backup")
	n.stop()
	n.disk, n.calls, r.restored, w.calm = n.backup.disk, nil, true, w.now+tick
	n.disk.restores++
	for _, in := range w.instances {
		old := n.backup.records[in.id]
		old.aux, old.spoken, old.success = nil, 0, record{}.success
		if in.records[n.id] = old; in.ledger.outcome == coolcore.Value {
			in.ledger.symbols = w.p.Code().Encode(in.ledger.value) // the victim may be the holder that they would come from
		}
		for _, other := range w.honest {
			if in.planned && in.ledger.outcome == coolcore.Value && other.id <= w.m && (in.id.Leader == 0 || in.id.Leader == other.id) {
				other.propose(w.now+w.within(delta), in, in.values[2])
			}
		}
	}
	w.at(w.now+tick, n.restart)
	return true
}

// claimFalsely says that every value has been deleted, and so have some that never were.
func (a *abuse) claimFalsely(liar int) {
	for _, n := range a.honest {
		in := pick(a.rng, a.instances...)
		claim := expiry.Claim{Size: in.size, Deleted: !a.oneIn(4), Asks: a.oneIn(4)}
		if in.ledger.outcome == coolcore.Value && !a.oneIn(4) {
			claim.Size = len(in.ledger.value)
		}
		for _, helper := range a.result.Faulty {
			a.send(helper, n.id, in.id, claim.Message())
		}
		a.send(liar, n.id, a.newName(0), claim.Message())
	}
}

// position is 0 until an outcome is durable.
func (d *disk) position(id names.ID) uint64 {
	return uint64(slices.Index(d.outcomes, id) + 1)
}

func (d *disk) Listed(after uint64, limit int) (outcomes []expiry.Outcome, err error) {
	rest := d.outcomes[after:]
	for _, id := range rest[:min(limit, len(rest))] {
		o := expiry.Outcome{ID: id}
		if e := d.entries[id]; e.State.Outcome == coolcore.Value {
			o.IsValue, o.Size = true, e.Size
		}
		outcomes = append(outcomes, o)
	}
	return outcomes, nil
}
