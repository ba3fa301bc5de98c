package sequencer

import (
	"math"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// restore is a checkpoint that the node is to go on from, once it has all its parts.
type restore struct {
	*download
	reason reason
}

type reason uint8

const (
	skipping  reason = iota // the node is far behind, and orders rounds meanwhile
	repairing               // its state has diverged
	starting                // it has no state yet
)

func (s *Sequencer) starting() bool { return s.restore != nil && s.restore.reason == starting }

// beginRestore keeps the graver reason of one that it replaces.
func (s *Sequencer) beginRestore(number uint64, why reason) {
	var old *download
	if r := s.restore; r != nil {
		old, why = r.download, max(why, r.reason)
		if r.number >= number {
			r.reason = why
			return
		}
	}
	s.restore = &restore{s.newDownload(number, old), why}
}

func (s *Sequencer) endRestore() {
	if s.restore != nil {
		s.restore.fetches.endAll()
		s.restore = nil
	}
}

// considerSkipping goes to the others' latest checkpoint if that is quicker than the rounds
// before it, or if those do not come.
func (s *Sequencer) considerSkipping() {
	state, after := s.head.state, s.head.state.Checkpoints
	if s.restore != nil {
		after = s.restore.number
	}
	if s.peers.Checkpoint <= after {
		return
	}
	if r := s.restore; r != nil && !s.isStuck(r.download) || r == nil && state.Round > 0 && s.peers.Checkpoint == after+1 && s.roundsCome() {
		return
	}
	if number := s.latestClaimed(after, math.MaxUint64); number != 0 {
		s.beginRestore(number, skipping)
	}
}

// roundsCome reports whether the node can expect its next round.
func (s *Sequencer) roundsCome() bool {
	since := s.opening.behindAt
	return s.head.complete() || s.peers.Deleted < s.head.next() && (since == 0 || !s.reached(since+stuckAfter*s.patience()))
}

func (s *Sequencer) advanceRestore() {
	r := s.restore
	if r == nil {
		return
	}
	if r.reason == skipping && s.head.state.Checkpoints >= r.number {
		s.endRestore() // the rounds were quicker
		return
	}
	if !s.readHead(r.download) {
		if r.failed {
			s.abandonRestore()
		}
		return
	}
	if _, parts := s.rules.Parts(*r.head); !s.fetchParts(r.download, parts) {
		return
	}
	if state, results := s.readState(r.download); state != nil {
		s.goOnFrom(*r.head, state, results)
	}
}

// abandonRestore gives up a checkpoint that was never agreed. A node that must restore goes
// back to the last that it knows to be good.
func (s *Sequencer) abandonRestore() {
	why := s.restore.reason
	if s.endRestore(); why != skipping {
		s.beginRestore(s.checkpoints.needed, why)
	}
	s.wake(0)
}

// goOnFrom puts the log at a checkpoint, and has the state machine follow.
func (s *Sequencer) goOnFrom(head order.Head, state *order.State, results *order.Results) {
	old, c := s.head, &s.checkpoints
	old.fetches.endAll()
	s.endRestore()
	s.endAttempt()
	s.head, s.opening.turn = s.newCursor(state), turn{}
	s.pool.Skipped(old.state.Index, state)
	if head.Number != c.latest.Number {
		s.keepHistory(old, head)
		c.latest = head
		s.saveProgress()
	}
	c.latest, c.ended, c.size = head, max(c.ended, head.Number), head.Bytes()
	task := &Task{Round: head.Round, Index: head.Index, Restore: true, checkpoint: head.Number}
	for part, parts := s.rules.Parts(head); part < parts; part++ {
		task.Parts = append(task.Parts, names.Part(head.Number, part+1))
	}
	s.tasks.replace(task, results)
	s.Observer.Restoring(head)
}
