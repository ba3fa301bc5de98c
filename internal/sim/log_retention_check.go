package sim

import (
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// checkLogStep sees each step of an honest node before it is written.
func (n *node) checkLogStep(d *core.Duties, writes sequencer.Writes) {
	l := n.w.log
	for i := range d.Writes {
		id := d.Writes[i].ID
		if n.disk.removed[id] || slices.ContainsFunc(writes.Removed, func(r *core.Record) bool { return r.ID == id }) {
			l.fail(KeepsWord, "node %d has written to %v, which it has deleted", n.id, id)
		}
	}
	if writes.Floor == nil && len(writes.Removed) == 0 {
		return
	}
	expired := n.replica.Status().ExpiredRound
	if before := l.record.expired[n.id]; expired > before {
		n.checkExpired(before, expired)
	}
	l.record.expired[n.id], l.record.lastExpired = expired, max(l.record.lastExpired, expired)
	for _, r := range writes.Removed {
		n.checkRemoved(r.ID, expired)
	}
}

// checkExpired requires a checkpoint after rounds that expire, and a retention that they are beyond.
func (n *node) checkExpired(before, last uint64) {
	l := n.w.log
	l.trace.note(n.id, fmt.Sprintf("lets the rounds up to %d expire", last))
	l.reach(RoundsExpired)
	if n.lastWhole().Round < last {
		l.fail(NoEarlyDeletion, "node %d lets round %d expire, and has no checkpoint after it", n.id, last)
	}
	holders := 0
	for member := 1; member <= l.m; member++ {
		if !l.faulty[member] && max(l.record.held[member], l.nodes[member][0].lastWhole().Round) >= last {
			holders++
		}
	}
	if holders <= l.t {
		l.fail(NoEarlyDeletion, "node %d lets round %d expire, and only %d honest members have had a checkpoint after it", n.id, last, holders)
	}
	// A skipped round may have no outcome here to judge it by.
	for _, id := range n.disk.ofLog {
		round := id.Round()
		if round <= before || round > last || !n.disk.durable[id] {
			continue
		}
		age := l.date().Sub(n.disk.entries[id].Decided)
		size := n.weigh(func(id names.ID) bool { return id.Round() == 0 || id.Round() >= round })
		if !slices.ContainsFunc(l.retentions.policies[n.id], func(p config.Retention) bool {
			return p.Age > 0 && age >= p.Age || p.Size > 0 && size > p.Size
		}) {
			l.fail(NoEarlyDeletion, "node %d lets %v expire at an age of %v, with %d bytes from there on", n.id, id, age, size)
		}
	}
}

func (n *node) checkRemoved(id names.ID, expired uint64) {
	l := n.w.log
	number, part := id.Checkpoint()
	l.reachIf(number != 0, CheckpointDeleted)
	l.reachIf(part != 0 && n.hasFailed(number), FailedDeleted)
	l.reachIf(!n.disk.entries[id].Finished, UnfinishedDeleted)
	asked := slices.ContainsFunc(l.retentions.policies[n.id], func(p config.Retention) bool { return !p.KeepsAll() })
	if !asked || id.Round() > expired || number != 0 && number >= n.lastWhole().Number && (part == 0 || !n.hasFailed(number)) {
		l.fail(NoEarlyDeletion, "node %d deletes %v, which has not expired", n.id, id)
	}
	if task := n.replica.task; task != nil && slices.Contains(task.Parts, id) {
		l.fail(NoEarlyDeletion, "node %d deletes %v, which its state machine is reading", n.id, id)
	}
}

// lastWhole returns the latest agreed checkpoint that is on a node's disk with all its parts.
func (n *node) lastWhole() order.Head {
	l := n.w.log
	for _, id := range slices.Backward(n.disk.ofLog) {
		if number, part := id.Checkpoint(); number == 0 || part != 0 {
			continue
		}
		if head, err := order.DecodeHead(n.disk.entries[id].value); err == nil && n.disk.durable[id] {
			if _, parts := l.protocols.Rules.Parts(head); n.hasParts(head.Number, parts) {
				l.record.held[n.id] = max(l.record.held[n.id], head.Round)
				return head
			}
		}
	}
	return order.Head{}
}

// hasParts reports whether a node has a checkpoint's head, and its parts up to last.
func (n *node) hasParts(number uint64, last int) bool {
	for part := range last + 1 {
		if e := n.disk.durableOutcome(names.Part(number, part)); e == nil || e.State.Outcome != coolcore.Value {
			return false
		}
	}
	return true
}

func (n *node) hasFailed(checkpoint uint64) bool {
	e := n.disk.durableOutcome(names.Part(checkpoint, 0))
	return e != nil && e.State.Outcome == coolcore.NoAgreement
}

// weigh adds up some of a node's outcomes, as docs/log.md counts them.
func (n *node) weigh(counts func(names.ID) bool) (bytes int64) {
	for _, id := range n.disk.ofLog {
		if e := n.disk.entries[id]; e.State.Outcome != coolcore.Pending && counts(id) {
			bytes += int64(e.Size + n.w.log.protocols.Rules.InstanceBytes)
		}
	}
	return bytes
}

// Lost requires that an honest node has let go of the first of the entries. It also requires
// that the node goes on from the first checkpoint that it can.
func (o logObserver) Lost(first, last uint64) {
	n, l := o.n, o.n.w.log
	if !n.honest() {
		return
	}
	l.trace.note(n.id, fmt.Sprintf("gives up entries %d to %d", first, last))
	l.reach(GapLeft)
	r, round := &l.record, n.replica.Status().MissingRound
	r.lastExpired = max(r.lastExpired, n.replica.Status().ExpiredRound)
	if round > r.lastExpired {
		l.fail(TrueExpiry, "node %d takes round %d for expired, which every honest node keeps", n.id, round)
	}
	for _, h := range r.heads {
		stateParts, _ := l.protocols.Rules.Parts(h.Head)
		if h.Round >= max(round, r.lastExpired) && h.Index < last &&
			!slices.ContainsFunc(l.honestMembers(), func(other *node) bool {
				return other != n && (!h.agreedAt[other.id] || !other.hasParts(h.Number, stateParts))
			}) &&
			!slices.ContainsFunc(n.disk.ofLog, func(id names.ID) bool { number, _ := id.Checkpoint(); return number == h.Number }) {
			l.fail(TrueExpiry, "node %d gives up entry %d, though it could go on from checkpoint %d before it", n.id, last, h.Number)
		}
	}
	end, _ := slices.BinarySearch(r.ends, last+1)
	r.lastExpired = max(r.lastExpired, uint64(end))
}

// cannotKnow reports that a node lacks skipped rounds which too few members still have, while
// too few say so for it to believe them. Only a member that is silent or lacks them too can cause that.
func (n *node) cannotKnow() bool {
	l, round, seeks := n.w.log, n.replica.Status().MissingRound, n.replica.Position().Seeks
	lacking, unsure := 0, len(l.result.Faulty) > 0
	for _, other := range l.honestMembers() {
		if other == n || other.core == nil {
			continue
		}
		unsure = unsure || other.replica.Status().MissingRound != 0
		stateParts := 0
		if h := l.record.head(seeks); h != nil {
			stateParts, _ = l.protocols.Rules.Parts(h.Head)
		}
		if seeks == 0 && other.replica.Position().Deleted >= round || seeks != 0 && !other.hasParts(seeks, stateParts) {
			lacking++
		}
	}
	return round != 0 && unsure && 0 < lacking && lacking <= l.t
}

// stillKept returns what a node that is level has yet to delete, if anything.
func (n *node) stillKept() string {
	l, policy, status := n.w.log, n.policy(), n.replica.Status()
	latest, rules := n.lastWhole(), l.protocols.Rules
	if status.CheckpointIndex < l.record.agreed {
		return fmt.Sprintf("node %d lacks the checkpoint after entry %d", n.id, l.record.agreed)
	} else if all := n.weigh(func(names.ID) bool { return true }); status.Kept+status.Pinned != all {
		return fmt.Sprintf("node %d counts %d and %d bytes, and has %d", n.id, status.Kept, status.Pinned, all)
	}
	var allowed int64
	if l.Schemes&Hoard != 0 && l.Adversary.runsSchemes() {
		var largest uint64
		for _, h := range l.record.heads {
			largest = max(largest, h.Bytes())
		}
		limit := l.logTuning.PinnedBytes(max(uint64(l.settings.CheckpointSize), l.logTuning.SpacingFactor*largest))
		allowed = limit + limit/4 + n.weigh(func(id names.ID) bool { number, _ := id.Checkpoint(); return number == l.hoarding().Fetching })
	}
	if l.reachIf(status.Pinned > 0 && allowed > 0, Pinned); status.Pinned > allowed {
		return fmt.Sprintf("node %d keeps %d expired bytes for its peers, and %d are allowed", n.id, status.Pinned, allowed)
	} else if policy.KeepsAll() {
		return ""
	}
	if status.ExpiredRound < latest.Round && (policy.Age > 0 || status.Kept > policy.Size) {
		return fmt.Sprintf("node %d keeps %d bytes from round %d on, under %+v", n.id, status.Kept, status.ExpiredRound+1, policy)
	}
	needless := n.weigh(func(id names.ID) bool {
		number, part := id.Checkpoint()
		if h := l.record.head(number); h != nil && number < latest.Number && n.hasParts(number, 0) {
			stateParts, _ := rules.Parts(h.Head)
			return h.Round < status.ExpiredRound || part > stateParts
		} else if number != 0 {
			return part != 0 && n.hasFailed(number)
		}
		return id.Round() <= status.ExpiredRound
	})
	if needless > status.Pinned {
		return fmt.Sprintf("node %d keeps %d bytes that have expired, and %d for its peers", n.id, needless, status.Pinned)
	}
	return ""
}
