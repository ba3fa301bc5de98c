package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// restore is a checkpoint that the node is to go on from, once it has all its parts.
type restore struct {
	number  uint64
	reason  reason
	head    *order.Head // nil until it is here
	have    int         // parts
	movedAt time.Duration
	fetches fetches
}

type reason uint8

const (
	skipping  reason = iota // the node is far behind, and orders rounds meanwhile
	repairing               // its state has diverged
	starting                // it has no state yet
)

// stuckAfter is how many times the patience a fetch may stand still before another checkpoint is tried.
const stuckAfter = 8

func (s *Sequencer) starting() bool { return s.restore != nil && s.restore.reason == starting }

// beginRestore keeps the graver reason of one that it replaces.
func (s *Sequencer) beginRestore(number uint64, why reason) {
	if r := s.restore; r != nil {
		why = max(why, r.reason)
		if r.number >= number {
			r.reason = why
			return
		}
	}
	s.endRestore()
	s.restore = &restore{number: number, reason: why, movedAt: s.now, fetches: fetches{core: s.core}}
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
	state, stuck := s.head.state, func(since time.Duration) bool { return since != 0 && s.reached(since+stuckAfter*s.patience()) }
	after := state.Checkpoints
	if s.restore != nil {
		after = s.restore.number
	}
	if s.peers.Checkpoint <= after {
		return
	}
	if r := s.restore; r != nil && !stuck(max(r.movedAt, 1)) ||
		r == nil && state.Round > 0 && s.peers.Checkpoint == after+1 && (s.head.complete() || !stuck(s.opening.behindAt)) {
		return
	}
	// A faulty member may name one that has failed.
	for _, number := range slices.Backward(s.peers.claims(func(p Position) uint64 { return p.Checkpoint })) {
		if head, _ := s.durable(number, 0); number > after && head.Outcome != coolcore.NoAgreement {
			s.beginRestore(number, skipping)
			return
		}
	}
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
	if r.head == nil && !s.readHead(r) {
		return
	}
	stateParts, parts := s.rules.Parts(*r.head)
	for r.have < parts && s.core.HasOutcome(names.Part(r.number, r.have+1)) {
		r.have++
	}
	r.fetches.end(func(id names.ID) bool { _, part := id.Checkpoint(); return part <= r.have })
	for part := r.have + 1; part <= min(r.have+s.Tuning.PartsInFlight, parts); part++ {
		r.fetches.add(s.now, names.Part(r.number, part))
	}
	if r.have < parts {
		return
	}
	data := make([]byte, 0, r.head.StateBytes)
	for part := 1; part <= stateParts; part++ {
		decided, read := s.durable(r.number, part)
		if !read {
			return
		}
		data = append(data, decided.Value...)
	}
	state, results, err := order.SplitState(s.rules, data)
	if err != nil {
		s.fail("the agreed checkpoint", err)
		return
	}
	s.goOnFrom(*r.head, state, results)
}

// readHead reports whether the checkpoint's head is here now.
func (s *Sequencer) readHead(r *restore) bool {
	decided, read := s.durable(r.number, 0)
	switch {
	case !read:
	case decided.Outcome == coolcore.Pending:
		r.fetches.add(s.now, names.Part(r.number, 0))
	case decided.Outcome == coolcore.NoAgreement:
		s.abandonRestore()
	default:
		head, err := order.DecodeHead(decided.Value)
		if err != nil {
			s.fail("the agreed checkpoint", err)
			return false
		}
		r.head = &head
	}
	return r.head != nil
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
	task := &Task{Round: head.Round, Index: head.Index, Restore: true}
	for part, parts := s.rules.Parts(head); part < parts; part++ {
		task.Parts = append(task.Parts, names.Part(head.Number, part+1))
	}
	s.tasks.replace(task, results)
	s.Observer.Restoring(head)
}
