package sequencer

import (
	"io"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Task is work for the state machine: a round to apply, or else a checkpoint to restore.
type Task struct {
	Round, Index uint64 // the last that the state includes afterwards

	Entries  []entry.Entry
	Snapshot bool // is to be taken after them

	Restore bool
	Parts   []names.ID // whose decided values are the snapshot, in order

	bytes      int
	forgotten  uint64
	checkpoint uint64
	state      []byte // the log's own, for the checkpoint
	overtaken  bool   // by a restore
}

// Snapshot is what the state machine has written. The sequencer closes it.
type Snapshot interface {
	io.ReaderAt
	Size() int64
	Close()
}

// tasks is the state machine's backlog, and how far it has come.
type tasks struct {
	queue        []*Task
	begun        bool // the first is being carried out
	bytes        int
	round, index uint64
	results      *order.Results
}

// hasRoom reports whether the state machine keeps up. Clients know only what it has applied, so
// the log must not run so far ahead that it forgets that place.
func (s *Sequencer) hasRoom() bool {
	t, state := &s.tasks, s.head.state
	return len(t.queue) == 0 ||
		len(t.queue) < s.Tuning.BacklogRounds && t.bytes < s.Tuning.BacklogBytes && state.Index-t.index <= state.Window()/4
}

func (t *tasks) add(task *Task) { t.queue, t.bytes = append(t.queue, task), t.bytes+task.bytes }

// restoresBefore reports whether the state machine has yet to read a checkpoint before the given one.
func (t *tasks) restoresBefore(number uint64) bool {
	return slices.ContainsFunc(t.queue, func(task *Task) bool { return task.Restore && task.checkpoint < number })
}

// replace drops the tasks that a restore makes needless.
func (t *tasks) replace(restore *Task, results *order.Results) {
	queue := t.queue
	if t.queue, t.bytes = nil, 0; t.begun {
		queue[0].overtaken = true
		t.add(queue[0])
	}
	t.add(restore)
	t.round, t.index, t.results = min(t.round, restore.Round), min(t.index, restore.Index), results
}

func (s *Sequencer) queueRound(round *order.Round) {
	state := s.head.state
	task := &Task{Round: state.Round, Index: state.Index, Entries: round.Entries, bytes: round.Bytes, forgotten: state.Forgotten()}
	if round.Checkpoint && s.wantsSnapshot(state.Checkpoints) {
		task.Snapshot, task.checkpoint, task.state = true, state.Checkpoints, state.Encode()
		task.bytes += len(task.state)
	}
	s.tasks.add(task)
}

// HasTask reports whether [Sequencer.NextTask] would return one.
//
// A snapshot waits until the last has been compared with its checkpoint, or a replica that lags
// would never learn that it has diverged.
func (s *Sequencer) HasTask() bool {
	t := &s.tasks
	return len(t.queue) > 0 && !t.begun && (!t.queue[0].Snapshot || s.attempt == nil || s.attempt.stuck)
}

// NextTask returns the next task, or nil if there is none or the last is not done.
func (s *Sequencer) NextTask() *Task {
	if !s.HasTask() {
		return nil
	}
	s.tasks.begun = true
	return s.tasks.queue[0]
}

// Done ends the task that was begun last, with a result for each entry. The snapshot is nil if
// none was asked for, or if there was no room for it.
func (s *Sequencer) Done(now time.Duration, results [][]byte, snapshot Snapshot) {
	t := &s.tasks
	task, wasFull := t.queue[0], !s.hasRoom()
	t.queue[0], t.queue, t.begun, t.bytes = nil, t.queue[1:], false, t.bytes-task.bytes
	if s.now = now; wasFull || task.Restore {
		s.wake(0)
	}
	if task.overtaken {
		if snapshot != nil {
			snapshot.Close()
		}
		return
	}
	for i, e := range task.Entries {
		t.results.Add(e.Index, results[i])
	}
	t.round, t.index = task.Round, task.Index
	s.pool.Applied(t.index, t.results)
	t.results.Trim(s.rules, task.forgotten)
	if task.Restore {
		s.checkpoints.diverged = s.checkpoints.diverged && s.restore != nil && s.restore.reason != skipping
	}
	if task.Snapshot {
		s.beginAttempt(task, snapshot)
	}
}
