package sim

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// The guarantees of the log.
const (
	OneOrder    Guarantee = "one order"
	ExactlyOnce Guarantee = "exactly once"
	ChainOrder  Guarantee = "chain order"
	Checkpoints Guarantee = "checkpoints"
	FreshReads  Guarantee = "fresh reads"
	IdleSilence Guarantee = "idle silence"
)

// logRecord is the log as the first honest node to order each round had it.
type logRecord struct {
	entries []entry.Entry
	states  []machineState // after each entry
	results [][]byte
	ends    []uint64            // by round − 1: the last index
	places  map[string][]uint64 // of each id and value; the checker trusts no digest

	corrupted bool   // the replica that is to diverge has
	agreed    uint64 // the last index of an agreed checkpoint
	heads     []agreedHead
	madeUp    map[names.ID][]byte

	expired, held []uint64 // by node: its last expired round, and that of the last checkpoint seen on its disk
	lastExpired   uint64   // the last round that any honest node has let go of
}

type agreedHead struct {
	order.Head
	agreedAt []bool // by member
}

func newLogRecord(nodes int) logRecord {
	return logRecord{places: map[string][]uint64{}, madeUp: map[names.ID][]byte{}, expired: make([]uint64, nodes+1), held: make([]uint64, nodes+1)}
}

// head returns that of an agreed checkpoint, or nil.
func (r *logRecord) head(number uint64) *agreedHead {
	if i := slices.IndexFunc(r.heads, func(h agreedHead) bool { return h.Number == number }); i >= 0 {
		return &r.heads[i]
	}
	return nil
}

func (r *logRecord) rounds() uint64 { return uint64(len(r.ends)) }

func (r *logRecord) stateAt(index uint64) machineState {
	if index == 0 || index > uint64(len(r.states)) {
		return machineState{}
	}
	return r.states[index-1]
}

func contentOf(id string, value []byte) string { return id + "\x00" + string(value) }

func sameEntry(a, b entry.Entry) bool {
	return a.Index == b.Index && a.Round == b.Round && a.Member == b.Member && a.ID == b.ID && bytes.Equal(a.Value, b.Value)
}

// checkOrdered holds a node's round to the others'.
func (l *logRun) checkOrdered(n *node, round *order.Round) {
	r, p := &l.record, round.Placement
	l.trace.note(n.id, fmt.Sprintf("orders round %d, up to entry %d", p.Round, p.Last()))
	l.reachIf(round.Dropped > 0, EntryDropped)
	if p.Round > r.rounds() {
		if p.Round != r.rounds()+1 || p.First != uint64(len(r.entries))+1 {
			l.fail(OneOrder, "node %d orders round %d from entry %d, after round %d and entry %d", n.id, p.Round, p.First, r.rounds(), len(r.entries))
			return
		}
		for _, e := range round.Entries {
			l.addEntry(e)
		}
		r.ends, l.result.Outcome = append(r.ends, uint64(len(r.entries))), coolcore.Value
	}
	if end := r.ends[p.Round-1]; p.Last() != end || !slices.EqualFunc(round.Entries, r.entries[end-uint64(len(round.Entries)):end], sameEntry) {
		l.fail(OneOrder, "node %d has other entries in round %d than the nodes before it", n.id, p.Round)
	}
}

func (l *logRun) addEntry(e entry.Entry) {
	r, content := &l.record, contentOf(e.ID, e.Value)
	// Only a faulty member can carry an entry again, and only once the log has forgotten it.
	if places := r.places[content]; len(places) > 0 {
		if last := places[len(places)-1]; !l.faulty[e.Member] || e.Index-last <= uint64(l.settings.DedupeWindow) {
			l.fail(ExactlyOnce, "member %d has logged entry %d again as entry %d", e.Member, last, e.Index)
		}
	}
	for _, c := range l.appends {
		if c.ID != e.ID || !bytes.Equal(c.Value, e.Value) {
			continue
		}
		l.reachIf(e.Member != c.carrier && !l.faulty[e.Member], TakenOver)
		if before := c.predecessor; before != nil && r.places[contentOf(before.ID, before.Value)] == nil {
			l.fail(ChainOrder, "entry %d is in the log before its predecessor", e.Index)
		}
	}
	state, result := r.stateAt(e.Index - 1).apply(e)
	r.entries, r.states, r.results = append(r.entries, e), append(r.states, state), append(r.results, result)
	r.places[content] = append(r.places[content], e.Index)
}

// checkTask requires that a reader who asks any m−t members now learns of the round that a
// node is about to apply. A faulty member would deny it.
func (n *node) checkTask(task *sequencer.Task) {
	l := n.w.log
	if !n.honest() {
		return
	}
	unaware := l.m
	for _, member := range l.honestMembers() {
		if member.core == nil && member.disk.durableRound >= task.Round || member.core != nil && member.replica.Status().Horizon >= task.Round {
			unaware--
		}
	}
	if unaware >= l.m-l.t {
		l.fail(FreshReads, "node %d applies round %d, and %d members could tell a reader of none so late", n.id, task.Round, unaware)
	}
}

// checkReceipt holds an honest member to what it tells a client.
func (l *logRun) checkReceipt(n *node, c *appendCall, receipt pending.Receipt) {
	r := &l.record
	l.reachIf(receipt.Member == 0, FoundInWindow)
	l.reachIf(receipt.ResultLost, ResultLost)
	switch {
	case !slices.Contains(r.places[contentOf(c.ID, c.Value)], receipt.Index):
		l.fail(ExactlyOnce, "node %d tells a client that its entry %q is entry %d, which is another", n.id, c.ID, receipt.Index)
	case !receipt.ResultLost && !bytes.Equal(receipt.Result, r.results[receipt.Index-1]) && (n.id != l.diverges || !r.corrupted):
		l.fail(ExactlyOnce, "node %d tells a client a wrong result of entry %d", n.id, receipt.Index)
	}
}

// checkLogBounds holds a node to the limits in docs/log.md.
func (n *node) checkLogBounds() {
	l, status := n.w.log, n.replica.Status()
	l.reachIf(status.Missing > 0, HistoryFetched)
	l.reachIf(status.Missing > 0 && status.First > status.Expired+1, HistoryResumed)
	l.reachIf(status.Backlog >= l.logTuning.BacklogRounds, BacklogFull)
	first, _ := n.core.FastStep(names.Batch(status.Round+1, 2))
	second, _ := n.core.FastStep(names.Batch(status.Round+1, min(3, l.m)))
	l.reachIf(first*second == 2, InstancesOutOfStep)
	n.atMost("tasks for its state machine", status.Backlog, l.logTuning.BacklogRounds+1)
	n.atMost("bytes of pending entries", status.PendingBytes, l.logTuning.Pending.Bytes)
	n.atMost("excluded members", len(status.Excluded), l.t)
	// The next round may be open, and a batch is taken for one more.
	n.atMost("rounds stored beyond the log's end", int(n.disk.lastRound)-int(l.record.rounds()), 2)
	if status.Window != l.protocols.Rules.FirstWindow && !l.votedFor(status.Window) {
		l.fail(ExactlyOnce, "node %d remembers %d entries, which no honest member has voted for", n.id, status.Window)
	}
}

// unsettled returns what is still to happen, if anything.
func (l *logRun) unsettled() string {
	if l.calls > 0 {
		return fmt.Sprintf("%d entries have had no answer", l.calls)
	}
	for _, n := range l.honest {
		if n.core == nil {
			return fmt.Sprintf("node %d is down", n.id)
		}
		switch s := n.replica.Status(); {
		case s.Round != l.record.rounds() || s.Horizon != s.Round:
			return fmt.Sprintf("node %d has applied %d of %d rounds, and has voted in %d", n.id, s.Round, l.record.rounds(), s.Horizon)
		case s.MissingRound > 0 && !n.cannotKnow() || s.Repairing:
			return fmt.Sprintf("node %d is still fetching: %+v", n.id, s)
		case slices.ContainsFunc(s.Excluded, func(member int) bool { return !l.faulty[member] }):
			return fmt.Sprintf("members %v are excluded, and one is honest", s.Excluded)
		}
	}
	return ""
}

// stillKept returns what an honest node has yet to delete, once nothing is unsettled.
func (l *logRun) stillKept() (problem string) {
	for _, n := range l.honest {
		problem = cmp.Or(problem, n.stillKept())
	}
	return problem
}

func (l *logRun) checkEnd() {
	if problem := l.unsettled(); problem != "" {
		l.fail(Termination, "%s", problem)
	} else if problem := l.stillKept(); problem != "" {
		l.fail(Bounds, "%s", problem)
	}
	if l.finishBy != 0 && l.result.Elapsed > l.finishBy {
		l.fail(Promptness, "the clients were answered after %v, and %v is allowed", l.result.Elapsed, l.finishBy)
	}
	if l.result.Violation == nil && l.Adversary.benign() && l.now-l.lastHeard < quietFor/4 && !slices.ContainsFunc(l.honest, (*node).cannotKnow) {
		l.fail(IdleSilence, "an honest node sent a message %v after the log had settled", l.lastHeard-l.settledAt)
	}
	l.result.Rounds = int(l.record.rounds())
	for _, n := range l.honest {
		if l.result.Violation == nil {
			n.checkCopy()
		}
	}
}

// checkCopy reads all that a node has not let expire from its disk, as a client would.
func (n *node) checkCopy() {
	l, r := n.w.log, &n.w.log.record
	// A replica is repaired at the first agreed checkpoint that it takes part in.
	if corrupted := n.replica.corrupted; corrupted && r.agreed >= l.divergesAt && n.id != l.noRoom {
		l.fail(Checkpoints, "node %d has kept a state that diverged at entry %d, past a checkpoint at %d", n.id, l.divergesAt, r.agreed)
	} else if !corrupted && n.replica.state != r.stateAt(uint64(len(r.entries))) {
		l.fail(OneOrder, "node %d has another state than the log gives", n.id)
	}
	status := n.replica.Status()
	for next := status.Expired + 1; next <= uint64(len(r.entries)); {
		p, _ := n.disk.Placement(next)
		if gap := p.First > next || p.First == 0; gap && (next < status.First || n.cannotKnow()) {
			next++
			continue
		}
		entries, err := l.protocols.Rules.Read(p, next, func(member int) ([]byte, error) {
			if e := n.disk.durableOutcome(names.Batch(p.Round, member)); e != nil {
				return e.value, nil
			}
			return nil, fmt.Errorf("round %d lacks the batch of member %d", p.Round, member)
		})
		end := next - 1 + uint64(len(entries))
		if err != nil || len(entries) == 0 || end > uint64(len(r.entries)) || !slices.EqualFunc(entries, r.entries[next-1:end], sameEntry) {
			l.fail(OneOrder, "node %d cannot give entry %d from its disk: %v", n.id, next, err)
			return
		}
		next = end + 1
	}
}
