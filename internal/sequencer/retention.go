package sequencer

import (
	"errors"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Retention has two stages. expiry.go decides what *expires*, by the node's own policy alone, and
// raises the floor. deletion.go then deletes it, as soon as no peer that is behind needs it.
// What has expired no longer counts towards the size, so a peer cannot make anything else expire.

// retention is the state of the first stage.
type retention struct {
	policy config.Retention
	passAt time.Duration // of the next pass, at the earliest
	kept   int64         // as of the last pass that knew all that has expired
	saved  uint64        // the position of the last measure that was stored

	stable    order.Head // the latest checkpoint that this node and m−t members have had whole
	candidate order.Head // the next to become that

	// These say how far the node has looked since its start.
	dropped, superseded, failed uint64 // the next checkpoints to look at
	round                       uint64
}

// Retain sets the node's retention, and returns the bytes that count towards its size. A new
// sequencer keeps everything.
func (s *Sequencer) Retain(policy config.Retention) (kept int64) {
	if r := &s.retention; policy != r.policy {
		r.policy = policy
		s.wake(r.passAt)
	}
	return s.retention.kept
}

func (s *Sequencer) kept() int64 { return max(s.floor.bytes-s.deletion.bytes(), 0) }

// weight is what a record counts for, once its outcome has been measured.
func (s *Sequencer) weight(r *core.Record) int64 {
	if r.Position == 0 || r.Position > s.floor.measured {
		return 0
	}
	return int64(r.Size + s.rules.InstanceBytes)
}

// retain makes one bounded pass of both stages, unless the last was only a moment ago.
func (s *Sequencer) retain(date time.Time) {
	r, before := &s.retention, s.floor
	if !s.reached(r.passAt) {
		return
	}
	s.reviewStable()
	allExpired, expiryErr := s.expire(date)
	allDeleted, deletionErr := s.deleteExpired()
	if r.passAt = s.now + s.Tuning.RetentionPause; s.succeeded(errors.Join(expiryErr, deletionErr)) && (!allExpired || !allDeleted) {
		r.passAt = s.now + stretchPause
		s.wake(r.passAt)
	}
	before.measured, before.bytes = s.floor.measured, s.floor.bytes
	if s.floor != before || len(s.writes.Removed) > 0 || s.floor.measured-r.saved >= uint64(s.measurePage()) {
		r.saved = s.floor.measured
		s.saveFloor()
	}
}

// expire begins each of its parts only when the one before is done, or the size would be wrong.
func (s *Sequencer) expire(date time.Time) (done bool, err error) {
	if done, err = s.measure(); done {
		done, err = s.expireCheckpoints()
	}
	if !done {
		return false, err
	}
	done, err = s.expireRounds(date)
	if r := &s.retention; r.round >= s.floor.expired.round {
		r.kept = s.kept()
	}
	return done, err
}

// measurePage is how many outcomes are measured in one pass, and again after a restart.
func (s *Sequencer) measurePage() int { return 16 * s.Tuning.RetentionPage }

// measure adds the latest outcomes to the size.
func (s *Sequencer) measure() (done bool, err error) {
	f := &s.floor
	if f.measured >= s.Store.Outcomes() {
		return true, nil
	}
	m, err := s.Store.Measure(f.measured, s.measurePage())
	if err != nil {
		return false, err
	}
	f.measured, f.bytes = m.Last, f.bytes+m.Bytes+int64(m.Outcomes*s.rules.InstanceBytes)
	return m.Outcomes < s.measurePage(), nil
}

// reviewStable moves on to a checkpoint that m−t members say they have, or have passed. Then
// t+1 honest ones can point a node that is behind to one that follows all that is deleted.
func (s *Sequencer) reviewStable() {
	r, latest := &s.retention, s.checkpoints.latest
	for _, head := range [...]order.Head{r.candidate, latest} {
		if head.Round > r.stable.Round && s.peers.holders(head.Number) >= s.rules.Members-s.rules.Faults && !s.tasks.restoresBefore(head.Number) {
			r.stable = head
		}
	}
	// The latest alone might never become stable, since the next may always come first.
	if r.candidate.Round <= r.stable.Round {
		r.candidate = latest
	}
	if f := &s.floor; !r.policy.KeepsAll() && r.stable.Number > f.base {
		f.base, f.baseEnd = r.stable.Number, r.stable.Round
	}
}
