// Package sequencer runs the ordered log at one node. It opens rounds, hands their entries to
// the state machine, takes checkpoints, fetches what the node has missed, and deletes what has
// expired. docs/log.md gives the rules.
//
// The log's instances run in a [core.Core] of their own, so they share no memory or quota with
// the named instances. A [Sequencer] is as pure as that core, and stands in front of it. The
// caller has all the obligations of a core's caller, and must also:
//
//   - make the calls of [core.Front] on the sequencer, and not on its core;
//   - count a peer as up only if its handshake offers the log;
//   - commit [Sequencer.Writes] with each step's duties;
//   - carry out each [Task] in its own time, and report it to [Sequencer.Done];
//   - collect [Sequencer.Replies] after every call;
//   - stop the node if [Sequencer.Err] returns an error.
//
// What is a function of the log alone is in package order, and the clients' entries are in
// package pending. Nothing in this package can change an entry's place once its batch is decided.
package sequencer

import (
	"cmp"
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// Sequencer is one node's part in the log. It is not safe for concurrent use.
type Sequencer struct {
	Config
	rules order.Rules
	core  *core.Core

	now       time.Duration
	wakeAt    time.Duration // 0 if an event needs a step
	steppedAt time.Duration
	err       error

	head    *cursor  // at the end of the log
	history *history // nil unless rounds were skipped
	opening opening
	peers   peers
	backOff backOffs
	pool    *pending.Pool
	tasks   tasks

	checkpoints checkpoints
	attempt     *attempt  // at the latest checkpoint, until it has ended
	restore     *restore  // of a checkpoint that is being fetched
	copying     *download // of one that the node has passed
	leftovers   leftovers

	floor     floor
	retention retention
	deletion  deletion

	replies       []Reply
	writes, taken Writes
	writeBy       time.Duration
}

// New returns a sequencer with no link up, whose time starts at 0. It goes on from the
// latest checkpoint in the store, and otherwise from the first round.
func New(config Config) (*Sequencer, error) {
	rules := config.Protocols.Rules
	s := &Sequencer{Config: config, rules: rules, writeBy: coolcore.Never, backOff: make(backOffs, rules.Members+1), tasks: tasks{results: new(order.Results)}}
	s.core = core.New(core.Config{
		Self: config.Self, Protocol: config.Protocols.Rounds, Limits: config.Tuning.Limits, Tuning: config.Tuning.Core,
		Store: coreStore{config.Store, s.isSealed}, Observer: config.Observer, OffersFastPath: true,
		NoLists: true, EarlyValues: true, ProtocolOf: config.Protocols.of, Concluded: s.concluded,
	})
	s.peers, s.leftovers.heads.core = newPeers(config.Self, config.Protocols.Rounds), s.core
	s.pool = pending.New(config.Self, rules.Members, config.Tuning.Pending, func(to *pending.Submission, r pending.Receipt) {
		s.replies = append(s.replies, Reply{to, r})
	})
	s.head, s.opening.batchBytes = s.newCursor(order.NewState(rules)), rules.ItemBytes()
	last, err := config.Store.LastRound()
	if err = cmp.Or(err, s.loadFloor()); err != nil {
		return s, err
	}
	s.opening.joined = max(last, s.floor.expired.round)
	s.opening.voted = s.opening.joined
	return s, s.loadProgress()
}

// Core returns the core that runs the log's instances.
func (s *Sequencer) Core() *core.Core { return s.core }

// Close lets go of the snapshot that the sequencer may hold. No other call may follow.
func (s *Sequencer) Close() { s.endAttempt() }

// Err returns why the log cannot go on, or nil.
func (s *Sequencer) Err() error { return s.err }

func (s *Sequencer) fail(what string, err error) {
	if s.err == nil {
		s.err = fmt.Errorf("%s cannot be used: %w; run the newer release that made it", what, err)
	}
}

func (s *Sequencer) isMember() bool { return s.Self <= s.rules.Members }

// patience is how long something may stand still before it is tried again.
func (s *Sequencer) patience() time.Duration { return s.Tuning.Core.MaxPatience }

func (s *Sequencer) wake(at time.Duration) { s.wakeAt = min(s.wakeAt, at) }

// reached reports whether a time has come, and otherwise asks for a step then.
func (s *Sequencer) reached(at time.Duration) bool {
	if s.now < at {
		s.wake(at)
	}
	return s.now >= at
}

// succeeded reports whether a call that reads the store has worked, and otherwise asks for
// a step to try again. The store has reported the error.
func (s *Sequencer) succeeded(err error) bool {
	if err != nil {
		s.wake(s.now + s.patience())
	}
	return err == nil
}

// WakeAt is [core.Core.WakeAt].
func (s *Sequencer) WakeAt() time.Duration {
	return max(min(s.wakeAt, s.writeBy, s.core.WakeAt()), s.heldUntil())
}

// Step is [core.Core.Step].
func (s *Sequencer) Step(now time.Duration, date time.Time) *core.Duties {
	s.now = now
	s.pace()
	if s.wakeAt <= now {
		s.wakeAt = coolcore.Never
		s.advanceCheckpoint()
		s.considerSkipping()
		s.advanceRestore()
		s.orderRounds()
		s.catchUp()
		s.openRound()
		s.openAhead()
		s.declineLate()
		s.copyCheckpoint()
		s.retain(date)
		s.fillHistory()
		s.dropLeftovers()
		s.sendNotices()
	}
	duties := s.core.Step(now, date)
	if len(duties.Writes) > 0 || s.writeBy <= now {
		s.taken, s.writes, s.writeBy = s.writes, Writes{}, coolcore.Never
	}
	// Only a sync gives the room back, and a quiet log would have no other.
	duties.Sync = duties.Sync || len(s.taken.Removed) > 0
	for i := range duties.Writes {
		s.noteWrite(&duties.Writes[i])
	}
	return duties
}

// writeSoon has the sequencer's writes wait a moment for a commit of the core's.
func (s *Sequencer) writeSoon() { s.writeBy = min(s.writeBy, s.now+s.Tuning.Core.Pace.Defer) }

// WriteNow ends that wait, for a reader that needs a placement.
func (s *Sequencer) WriteNow() {
	if s.writeBy != coolcore.Never {
		s.writeBy = 0
	}
}

// Writes returns what the last step has to write beside its duties.
func (s *Sequencer) Writes() Writes { return s.taken }

// Committed is [core.Core.Committed].
func (s *Sequencer) Committed(now time.Duration) {
	s.now, s.taken = now, Writes{}
	s.core.Committed(now)
	if s.Store.Outcomes() > s.floor.measured {
		s.wake(max(s.retention.passAt, now+s.Tuning.RetentionPause))
	}
	s.orderAtOnce()
}

// concluded takes an outcome from the core.
func (s *Sequencer) concluded(id names.ID, standing core.Standing) {
	if !standing.Foretold {
		s.countLate(id, len(standing.Value))
	}
	if checkpoint, part := id.Checkpoint(); checkpoint != 0 {
		if part == 0 && standing.Outcome == coolcore.NoAgreement {
			s.retention.failed = min(s.retention.failed, checkpoint)
		}
		s.partConcluded(checkpoint, standing)
		return
	}
	// One outcome among others changes nothing, unless it stands for a batch that never came. The
	// last is ordered by whichever call has brought it.
	if hadBatch := s.head.heardOf(id.Leader); s.head.conclude(id, standing) && !hadBatch {
		s.wake(0)
	}
	if s.history != nil && s.history.conclude(id, standing) && s.history.complete() {
		s.wake(0)
	}
}
