package sequencer

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

var errQueueFull = fmt.Errorf("%w: its queue of entries is full; try again, with fewer in flight", core.ErrBusy)

// Reply is a receipt on its way to a client.
type Reply struct {
	To *pending.Submission
	pending.Receipt
}

// Submit takes a member's submission, which gets receipts until its last or until [Sequencer.Abandon].
func (s *Sequencer) Submit(now time.Duration, submission *pending.Submission) {
	s.now = now
	if !s.pool.Add(s.moment(), submission, s.head.state) {
		s.replies = append(s.replies, Reply{submission, pending.Receipt{Err: errQueueFull}})
		return
	}
	s.pool.Applied(s.tasks.index, s.tasks.results)
	switch {
	case s.opening.open || submission.ID == "":
	case submission.Carrier == s.Self || s.absent(submission.Carrier):
		if !s.gathers() {
			s.wake(0)
		}
	default:
		s.wake(now + s.Protocols.delta())
	}
}

// Abandon ends a submission's receipts. Its entry is not carried, unless it is in a batch already.
func (s *Sequencer) Abandon(submission *pending.Submission) { s.pool.Remove(submission) }

// Replies yields the receipts that have arisen since the last call.
func (s *Sequencer) Replies(yield func(Reply) bool) {
	for _, r := range s.replies {
		yield(r)
	}
	clear(s.replies)
	s.replies = s.replies[:0]
}

// Status describes a node's log.
type Status struct {
	Round, Index uint64 // the last that have been applied
	// Horizon is the last round that the node has voted in. A round that is complete
	// anywhere is within the horizon of one honest member among any m−t.
	Horizon  uint64
	Window   uint64
	Excluded []int

	// Entries up to Expired are gone, and none from First on is. The node may have some between.
	Expired, First uint64
	ExpiredRound   uint64
	Kept, Pinned   int64 // bytes that count towards the retention's size, and those that have expired

	Lag, Missing          uint64 // entries after Index, and before it
	MissingRound          uint64 // the first that it has skipped and has yet to order, or 0
	Pending, PendingBytes int
	Backlog               int // tasks that the state machine has yet to do

	CheckpointIndex, CheckpointBytes uint64
	Repairing, Nondeterministic      bool
}

// Status returns the sequencer's present figures.
func (s *Sequencer) Status() Status {
	state := s.head.state
	status := Status{
		Round: s.tasks.round, Index: s.tasks.index, Horizon: max(s.opening.voted, state.Round), Window: state.Window(),
		Lag: max(s.peers.Index, s.tasks.index) - s.tasks.index, Backlog: len(s.tasks.queue),
		CheckpointIndex: s.checkpoints.latest.Index, CheckpointBytes: s.checkpoints.latest.Bytes(),
		Expired: s.floor.expired.index, ExpiredRound: s.floor.expired.round, First: s.floor.first(), Kept: s.retention.kept, Pinned: s.deletion.bytes(),
		Repairing: s.checkpoints.diverged, Nondeterministic: s.checkpoints.nondeterministic,
	}
	status.Pending, status.PendingBytes = s.pool.Len()
	for _, e := range state.Excluded {
		status.Excluded = append(status.Excluded, e.Member)
	}
	if h := s.history; h != nil {
		status.Missing, status.MissingRound = h.lastIndex-h.state.Index, h.next()
	}
	return status
}
