package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/names"
)

func (w *world) date() time.Time { return time.Time{}.Add(w.now + tick) }

// measure measures the values that pass a test: all of them, and those of one's account from that
// one on. It also reports whether any value follows that one.
func (n *node) measure(id names.ID, counts func(*stored) bool) (all, ofAccount int64, followed bool) {
	at := slices.Index(n.disk.outcomes, id)
	for i, other := range n.disk.outcomes {
		e := n.disk.entries[other]
		if e.State.Outcome != coolcore.Value {
			continue
		}
		if followed = i > at; !counts(e) {
			continue
		}
		if all += int64(e.Size); i >= at && other.Leader == id.Leader {
			ofAccount += int64(e.Size)
		}
	}
	return all, ofAccount, followed
}

// mayBeDue reports whether a policy lets a node delete a value that it has had. It also counts
// values that are gone, which the node may have had when it judged.
func (n *node) mayBeDue(id names.ID, policy config.Retention) bool {
	e := n.disk.durableOutcome(id)
	if e == nil || e.neverHad {
		return false
	}
	all, ofAccount, followed := n.measure(id, func(other *stored) bool { return !other.neverHad })
	share := policy.Size / 2
	if id.Leader != 0 {
		share = policy.Size / int64(2*n.w.m)
	}
	return policy.Age > 0 && n.w.date().Sub(e.Decided) >= policy.Age || policy.Size > 0 && followed && all > policy.Size && ofAccount > share
}

func (n *node) mayHaveBeenDue(id names.ID) bool {
	return slices.ContainsFunc(n.w.retentions.policies[n.id], func(p config.Retention) bool { return n.mayBeDue(id, p) })
}

// checkExpiry sees a record that an honest node is about to replace.
func (in *instance) checkExpiry(n *node, x *core.Expiry) {
	e := n.disk.entries[in.id]
	has := e != nil && e.State.Outcome != coolcore.Pending
	switch l := &in.ledger; {
	case l.outcome != coolcore.Value || x.Size != len(l.value):
		in.fail(TrueExpiry, "node %d takes a value of %d bytes as expired, and none such was decided", n.id, x.Size)
	case has && !n.disk.isDamaged(in.id) && !n.mayBeDue(in.id, n.policy()):
		in.fail(NoEarlyDeletion, "node %d deletes a value that its retention, %+v, covers", n.id, n.policy())
	case !l.due && !n.mayBeDue(in.id, n.policy()):
		in.fail(TrueExpiry, "node %d takes a value as expired that is due at no honest member", n.id)
	}
	in.ledger.due = in.ledger.due || n.id <= in.m
	in.trace.note(n.id, "takes as expired the value of "+in.id.String())
	in.reachIf(has, Deleted)
	in.reachIf(!has, LearnedExpiry)
	in.reachIf(!has && e != nil && e.HasValue, InputExpired)
	in.reachIf(!has && in.retentions.restored && n == in.victim, RestoredAndExpired)
	in.reachIf(has && n.disk.isDamaged(in.id), DamageExpired)
}

// checkClaim sees an honest member say that a value is due.
func (in *instance) checkClaim(n *node, claim expiry.Claim) {
	e := n.disk.durableOutcome(in.id)
	progress, _ := expiry.DecodeProgress(n.disk.durableProgress, in.m)
	switch {
	case e == nil || claim.Size != len(in.ledger.value):
		in.fail(TrueExpiry, "member %d said that a value is due which it has not decided", n.id)
	case !in.records[n.id].expired && n.disk.position(in.id) > progress.Accounts[in.id.Leader].Promised:
		in.fail(KeepsWord, "member %d said that a value is due, and its disk does not", n.id)
	case !e.Expired && !n.mayHaveBeenDue(in.id):
		in.fail(NoEarlyDeletion, "member %d said that a value is due which its retention covers", n.id)
	}
	in.ledger.due = true
	in.reachIf(claim.Asks, ClaimsAsked)
}

// checkDurableExpiry is [instance.checkDurable] for a record whose value is gone.
func (in *instance) checkDurableExpiry(n *node) {
	r := &in.records[n.id]
	if r.expired = true; r.outcome == coolcore.Pending {
		r.outcome, in.ledger.decidedAt = coolcore.Value, in.now
	}
}

// mustBeDue reports whether a node's present policy comes to make a value due, or it is gone already.
func (n *node) mustBeDue(id names.ID) bool {
	policy := n.policy()
	_, ofAccount, followed := n.measure(id, func(e *stored) bool { return !e.Expired })
	return n.disk.entries[id].Expired || policy.Age > 0 || policy.Size > 0 && followed && ofAccount > policy.Size
}

func (w *world) agreedDue(id names.ID) bool {
	members := 0
	for _, n := range w.honest[:len(w.order)] {
		if n.disk.durable[id] && n.mustBeDue(id) {
			members++
		}
	}
	return members > 2*w.t
}

// undeleted describes a value that 2t+1 honest members find due and one of them still has, or
// returns "". Every honest node has the outcome.
func (in *instance) undeleted() string {
	if !in.Retains || in.ledger.outcome != coolcore.Value {
		return ""
	}
	for _, n := range in.honest {
		if !in.records[n.id].expired && n.mustBeDue(in.id) && (n.id > in.m || in.agreedDue(in.id)) && !n.windowIsStuck(in.id.Leader) {
			return fmt.Sprintf("node %d has not deleted the value of %v", n.id, in.id)
		}
	}
	return ""
}

// windowIsStuck reports that a node's window is full of one account's values that too few honest members find due.
func (n *node) windowIsStuck(leader int) bool {
	w, stuck := n.w, 0
	for _, id := range n.disk.outcomes {
		if e := n.disk.entries[id]; id.Leader == leader && e.State.Outcome == coolcore.Value && !e.Expired && n.mayBeDue(id, n.policy()) && !w.agreedDue(id) {
			stuck++
		}
	}
	return n.id <= w.m && stuck >= w.tuning.Expiry.Window
}

func (n *node) checkExpiryBounds() {
	w := n.w
	n.atMost("due values in memory", n.core.ExpiryLoad().Due, (w.m+1)*w.tuning.Expiry.Window)
	n.atMost("values with claims", n.core.Load().Claims, w.m*max(2*w.tuning.Expiry.Window, w.m*w.tuning.CatchUp.Window))
}

// checkKeptBytes holds a node at rest to the bytes that it says it keeps.
func (n *node) checkKeptBytes() {
	if n.core == nil || n.policy().KeepsAll() {
		return
	}
	kept := 0
	for _, id := range n.disk.outcomes {
		if e := n.disk.entries[id]; e.State.Outcome == coolcore.Value && !e.Expired {
			kept += e.Size
		}
	}
	if said := n.core.ExpiryLoad().KeptBytes; said > int64(kept) {
		n.w.fail(NoEarlyDeletion, "node %d counts %d bytes of values, and has %d", n.id, said, kept)
	}
}
