package sim

import (
	"bytes"
	"encoding/binary"
	"hash/fnv"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// replica is a node's sequencer and its state machine. A crash loses both.
type replica struct {
	*sequencer.Sequencer
	state     machineState
	corrupted bool
	task      *sequencer.Task // that is being carried out
}

// machineState is a count of the entries, and a hash of them all in their order.
type machineState struct{ count, sum uint64 }

func (s machineState) apply(e entry.Entry) (machineState, []byte) {
	hash := fnv.New64a()
	hash.Write(slices.Concat(binary.BigEndian.AppendUint64(nil, s.sum), []byte(e.ID), e.Value))
	s = machineState{s.count + 1, hash.Sum64()}
	return s, hash.Sum(nil)[:s.count%9] // some results are empty
}

// snapshot has a length that only sometimes shows that two replicas differ.
func (s machineState) snapshot() []byte {
	padding := s.count * 137
	if s.count%2 == 0 {
		padding = s.sum
	}
	return append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, s.count), s.sum), make([]byte, padding%900)...)
}

type snapshot struct{ *bytes.Reader }

func (snapshot) Close() {}

func (n *node) startReplica() {
	l := n.w.log
	settings := n.loaded.logSettings
	if !n.honest() && l.Schemes&WildVotes != 0 {
		settings.DedupeWindow, settings.CheckpointSize = pick(l.rng, 0, 1<<40), pick(l.rng, 0, 1<<40)
	}
	s, err := sequencer.New(sequencer.Config{
		Self: n.id, Protocols: n.loaded.logProtocols, Settings: settings, Tuning: l.logTuning, Store: &n.disk, Observer: logObserver{observer{n}},
	})
	if err != nil {
		panic(err) // the simulated disk returns no error here, and has no other format
	}
	n.replica, n.core, n.front = &replica{Sequencer: s}, s.Core(), s
	s.Retain(n.policy())
	l.record.expired[n.id] = s.Status().ExpiredRound
}

// serveLog passes on receipts, and gives the state machine its next task.
func (n *node) serveLog() {
	r, l := n.replica, n.w.log
	if err := r.Err(); err != nil && n.honest() {
		l.fail(OneOrder, "node %d has stopped: %v", n.id, err)
	}
	for _, reply := range slices.Collect(r.Replies) {
		if call, ok := reply.To.Owner.(*appendCall); ok {
			call.receive(n, reply.Receipt)
		}
	}
	if task := r.NextTask(); task != nil {
		r.task = task
		n.checkTask(task)
		took := l.within(l.applyTime[n.id])
		if task.Restore {
			took += l.restoreTime
		}
		n.at(l.now+took, func() { n.carryOut(task) })
	}
}

func (n *node) carryOut(task *sequencer.Task) {
	r, l := n.replica, n.w.log
	if task.Restore {
		n.restore(task)
	}
	results := make([][]byte, len(task.Entries))
	for i, e := range task.Entries {
		if n.honest() && e.Index != r.state.count+1 {
			l.fail(ExactlyOnce, "node %d applies entry %d to a state that has %d", n.id, e.Index, r.state.count)
		}
		if r.state, results[i] = r.state.apply(e); n.id == l.diverges && e.Index == l.divergesAt && !l.record.corrupted ||
			!n.honest() && l.Schemes&WrongState != 0 {
			r.state.sum++
			r.corrupted, l.record.corrupted = true, l.record.corrupted || n.honest()
		}
	}
	var taken sequencer.Snapshot
	if data := r.state.snapshot(); task.Snapshot && (n.id != l.noRoom || !l.neverRoom && l.oneIn(2)) {
		if l.nondeterministic {
			data = append(data, byte(n.id))
		}
		taken = snapshot{bytes.NewReader(data)}
	}
	r.task = nil
	r.Done(n.now(), results, taken)
	n.touch()
}

func (n *node) restore(task *sequencer.Task) {
	r, l := n.replica, n.w.log
	var data []byte
	for _, id := range task.Parts {
		if e := n.disk.durableOutcome(id); e != nil {
			data = append(data, e.value...)
		}
	}
	if len(data) >= 16 {
		r.state, r.corrupted = machineState{binary.BigEndian.Uint64(data), binary.BigEndian.Uint64(data[8:])}, false
	}
	if want := l.record.stateAt(task.Index); n.honest() && (r.state != want || !bytes.Equal(data, want.snapshot())) {
		l.fail(Checkpoints, "node %d restores another state than the log gives after entry %d", n.id, task.Index)
	}
}

// logObserver hears what a sequencer reports.
type logObserver struct{ observer }

func (o logObserver) Ordered(round *order.Round, _ time.Duration) {
	if n := o.n; n.honest() {
		n.w.log.checkOrdered(n, round)
	}
}

func (o logObserver) Excluded(member int, excluded bool) {
	if n, w := o.n, o.n.w; n.honest() {
		w.reachIf(excluded && w.faulty[member], FaultyExcluded)
		w.reachIf(excluded && !w.faulty[member], HonestExcluded)
		w.reachIf(!excluded, Readmitted)
		if excluded && !w.faulty[member] && w.fast() && w.log.applyTime[member] == 0 && w.Adversary.benign() {
			w.fail(Promptness, "honest member %d is excluded on a timely network", member)
		}
	}
}

func (o logObserver) CheckpointEnded(h order.Head, verdict sequencer.Verdict) {
	n, l := o.n, o.n.w.log
	if !n.honest() {
		return
	}
	l.trace.note(n.id, []string{"has an agreed checkpoint", "has diverged", "sees a checkpoint fail", "sees the states differ"}[verdict])
	l.reach([]Path{CheckpointAgreed, ReplicaDiverged, CheckpointFailed, StatesDiffer}[verdict])
	switch suspect := n.id == l.diverges && l.record.corrupted; {
	case verdict == sequencer.Diverged && !suspect:
		l.fail(Checkpoints, "node %d takes its state after entry %d for diverged", n.id, h.Index)
	case verdict == sequencer.Nondeterministic && !suspect && !l.nondeterministic:
		l.fail(Checkpoints, "node %d takes the application for nondeterministic", n.id)
	case verdict == sequencer.Agreed && l.nondeterministic:
		l.fail(Checkpoints, "node %d has an agreed checkpoint, though all states differ", n.id)
	case verdict == sequencer.Agreed || verdict == sequencer.Diverged:
		l.record.agreed = max(l.record.agreed, h.Index)
		if l.record.head(h.Number) == nil {
			l.record.heads = append(l.record.heads, agreedHead{h, make([]bool, l.m+1)})
		}
		if n.id <= l.m && verdict == sequencer.Agreed {
			l.record.head(h.Number).agreedAt[n.id] = true
		}
	}
}

func (o logObserver) Restoring(order.Head) {
	if n := o.n; n.honest() {
		n.w.trace.note(n.id, "goes on from a checkpoint")
		n.w.reach(Restored)
	}
}
