package sequencer

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// checkpoints is what a node knows of those so far.
type checkpoints struct {
	latest order.Head // that is agreed, and that this node has whole
	ended  uint64     // the number of the latest that is known to have ended, either way
	size   uint64     // of that one
	needed uint64     // an agreed one that the node must restore, unless it gets a later one

	diverged         bool // the state machine has yet to be restored
	nondeterministic bool
}

// attempt is this node's own snapshot for a checkpoint, which it proposes part by part and
// compares with what is decided.
type attempt struct {
	head     order.Head
	state    []byte
	snapshot Snapshot // nil if there is none, or it cannot be read

	offered, compared int           // parts
	differs           bool          // a part was decided, and is not this node's
	stopped           bool          // a part had no agreement
	dissent           bool          // more than t members had another part
	due               bool          // one of its instances has had an outcome
	movedAt           time.Duration // when the last did
	stuck             bool          // none has for long, so the next snapshot need not wait
	fetches           fetches
}

// wantsSnapshot spares the state machine a snapshot for a checkpoint that has failed.
func (s *Sequencer) wantsSnapshot(number uint64) bool {
	s.checkpoints.ended = max(s.checkpoints.ended, number-1)
	if head, _ := s.core.Standing(s.now, names.Part(number, 0)); head.Outcome != coolcore.NoAgreement {
		return true
	}
	s.checkpoints.ended = max(s.checkpoints.ended, number)
	return false
}

// beginAttempt ends a last one that is stuck, since the log says that its checkpoint is over.
func (s *Sequencer) beginAttempt(task *Task, snapshot Snapshot) {
	s.endAttempt()
	a := &attempt{state: order.JoinState(task.state, s.tasks.results), snapshot: snapshot, due: true, movedAt: s.now, fetches: fetches{core: s.core}}
	a.head = order.Head{Number: task.checkpoint, Round: task.Round, Index: task.Index, StateBytes: uint64(len(a.state))}
	if snapshot != nil {
		a.head.SnapshotBytes = uint64(snapshot.Size())
	}
	// The others may have given the checkpoint up, and will then answer for no part.
	a.fetches.add(s.now+s.patience(), names.Part(a.head.Number, 0))
	s.attempt = a
	s.wake(0)
}

func (s *Sequencer) endAttempt() {
	if a := s.attempt; a != nil {
		a.fetches.endAll()
		a.dropSnapshot()
		s.attempt = nil
	}
}

func (a *attempt) dropSnapshot() {
	if a.snapshot != nil {
		a.snapshot.Close()
		a.snapshot = nil
	}
}

func (s *Sequencer) partConcluded(checkpoint uint64, standing core.Standing) {
	if a := s.attempt; a != nil && a.head.Number == checkpoint {
		a.due, a.movedAt, a.dissent = true, s.now, a.dissent || standing.Dissenters > s.rules.Faults
		s.wake(0)
	}
	moved := func(d *download) {
		if d != nil && d.number == checkpoint {
			d.movedAt = s.now
			s.wake(0)
		}
	}
	if moved(s.copying); s.restore != nil {
		moved(s.restore.download)
	}
	if s.history != nil {
		moved(s.history.seeking)
	}
}

// durable returns a checkpoint's instance as it is on disk, and whether it could be read.
// A checkpoint must be there after a crash if the node has recorded it.
func (s *Sequencer) durable(checkpoint uint64, part int) (core.Standing, bool) {
	standing, err := s.core.Standing(s.now, names.Part(checkpoint, part))
	if standing.Foretold {
		standing.Outcome, standing.Value = coolcore.Pending, nil
	}
	return standing, s.succeeded(err)
}

func (s *Sequencer) advanceCheckpoint() {
	a := s.attempt
	if a == nil {
		return
	}
	wait := stuckAfter * s.patience()
	if s.peers.Checkpoint > a.head.Number {
		wait /= 4 // the others may have deleted it
	}
	if a.stuck = s.reached(a.movedAt + wait); !a.due {
		return
	}
	head, read := s.durable(a.head.Number, 0)
	if !read {
		return
	}
	if head.Outcome == coolcore.Value && a.snapshot != nil && !bytes.Equal(head.Value, a.head.Encode()) {
		a.differs = true
	} else if head.Outcome != coolcore.NoAgreement && !s.compareParts(a, head.Outcome == coolcore.Pending) {
		return
	}
	_, parts := s.rules.Parts(a.head)
	same := a.snapshot != nil && a.compared == parts && !a.differs
	switch id := names.Part(a.head.Number, 0); {
	case head.Outcome == coolcore.NoAgreement:
		s.giveUp(a)
	case head.Outcome == coolcore.Value && (same || a.differs || a.snapshot == nil):
		s.conclude(a, head.Value, same)
	case head.Outcome == coolcore.Value || !s.isMember():
		a.due = false
	case same:
		a.due = !s.succeeded(s.core.Give(s.now, id, a.head.Encode()))
	case a.differs || a.stopped || a.snapshot == nil:
		a.due = !s.succeeded(s.core.Decline(s.now, id)) // so that nobody waits for it
	default:
		a.due = false
	}
}

// compareParts keeps a few parts in flight, and compares those that are decided. It reports
// false if it is to be called again.
func (s *Sequencer) compareParts(a *attempt, running bool) bool {
	_, parts := s.rules.Parts(a.head)
	for a.snapshot != nil && !a.stopped && a.compared < parts {
		for ; a.snapshot != nil && a.offered < min(a.compared+s.Tuning.PartsInFlight, parts); a.offered++ {
			if !s.offer(a, a.offered+1, running) {
				return false
			}
		}
		decided, read := s.durable(a.head.Number, a.compared+1)
		if !read || decided.Outcome == coolcore.Pending {
			return read
		}
		if a.stopped = decided.Outcome == coolcore.NoAgreement; !a.stopped {
			own := s.ownPart(a, a.compared+1)
			a.differs = a.differs || a.snapshot != nil && !bytes.Equal(decided.Value, own)
			a.compared++
		}
		a.fetches.end(func(id names.ID) bool { _, part := id.Checkpoint(); return part != 0 && part <= a.compared })
	}
	return true
}

func (s *Sequencer) offer(a *attempt, part int, running bool) bool {
	id := names.Part(a.head.Number, part)
	if !running || !s.isMember() {
		a.fetches.add(s.now, id)
		return true
	}
	own := s.ownPart(a, part)
	return a.snapshot == nil || s.succeeded(s.core.Give(s.now, id, own))
}

// ownPart drops a snapshot that cannot be read, which says nothing against the state machine.
func (s *Sequencer) ownPart(a *attempt, part int) []byte {
	size := s.rules.PartBytes
	stateParts, _ := s.rules.Parts(a.head)
	if part <= stateParts {
		return bytes.Clone(a.state[(part-1)*size : min(part*size, len(a.state))])
	}
	if a.snapshot == nil {
		return nil
	}
	at := int64(part-1-stateParts) * int64(size)
	data := make([]byte, min(int64(size), a.snapshot.Size()-at))
	if n, err := a.snapshot.ReadAt(data, at); n < len(data) || err != nil && !errors.Is(err, io.EOF) {
		a.dropSnapshot()
	}
	return data
}

// giveUp ends a checkpoint that has no agreement.
func (s *Sequencer) giveUp(a *attempt) {
	verdict := Failed
	if a.dissent {
		verdict, s.checkpoints.nondeterministic = Nondeterministic, true
	}
	s.checkpoints.ended, s.checkpoints.size = max(s.checkpoints.ended, a.head.Number), a.head.Bytes()
	s.Observer.CheckpointEnded(a.head, verdict)
	s.endAttempt()
}

// conclude ends a checkpoint that is agreed.
func (s *Sequencer) conclude(a *attempt, value []byte, same bool) {
	head, err := order.DecodeHead(value)
	if err != nil {
		s.fail("the agreed checkpoint", err)
		return
	}
	s.endAttempt()
	c, verdict := &s.checkpoints, Agreed
	c.ended, c.size, c.nondeterministic = max(c.ended, head.Number), head.Bytes(), false
	if same {
		c.latest = head
		s.saveProgress()
		// A state that has come right by itself needs no earlier checkpoint, which may now be deleted.
		if r := s.restore; r != nil && r.number <= head.Number {
			c.diverged = false
			s.endRestore()
		}
	} else if a.differs {
		verdict, c.diverged, c.needed = Diverged, true, head.Number
		s.beginRestore(head.Number, repairing)
	}
	s.Observer.CheckpointEnded(head, verdict)
}
