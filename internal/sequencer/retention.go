package sequencer

import (
	"math"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Retention has two stages. This file decides what *expires*, by the node's own policy alone, and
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

// measuresPerSave bounds the outcomes that are measured again after a restart.
const measuresPerSave = 16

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
	// Each part needs the one before to be done, or the size would be wrong.
	measured := s.measure() && s.expireCheckpoints()
	done := measured && s.expireRounds(date)
	if measured && r.round >= s.floor.expired.round {
		r.kept = s.kept()
	}
	done = s.deleteExpired() && done
	if r.passAt = s.now + s.Tuning.RetentionPause; !done {
		r.passAt = s.now + stretchPause
		s.wake(r.passAt)
	}
	before.measured, before.bytes = s.floor.measured, s.floor.bytes
	if s.floor != before || len(s.writes.Removed) > 0 || s.floor.measured-r.saved >= measuresPerSave*uint64(s.Tuning.RetentionPage) {
		r.saved = s.floor.measured
		s.saveFloor()
	}
}

// measure adds the latest outcomes to the size, and reports whether it has them all.
func (s *Sequencer) measure() bool {
	f, page := &s.floor, measuresPerSave*s.Tuning.RetentionPage
	if f.measured >= s.Store.Outcomes() {
		return true
	}
	m, err := s.Store.Measure(f.measured, page)
	if !s.succeeded(err) {
		return true // too small a size deletes nothing early
	}
	f.measured, f.bytes = m.Last, f.bytes+m.Bytes+int64(m.Outcomes*s.rules.InstanceBytes)
	return m.Outcomes < page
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

// expireCheckpoints reports whether it has dealt with all that are due. A superseded checkpoint
// keeps its head and the log's own state for as long as the rounds after it stay, because a node
// that has skipped those rounds cannot order them without.
func (s *Sequencer) expireCheckpoints() bool {
	r, f := &s.retention, &s.floor
	for range s.checkpointPage() {
		var err error
		switch {
		case r.dropped < f.oldest:
			r.dropped, err = s.expireNext(r.dropped, f.oldest)
		case max(r.superseded, f.oldest) < f.base:
			r.superseded, err = s.expireNext(max(r.superseded, f.oldest), f.base)
		case r.failed != math.MaxUint64 && !r.policy.KeepsAll():
			r.failed, err = s.expireNext(max(r.failed, f.base), math.MaxUint64)
		default:
			return true
		}
		if !s.succeeded(err) {
			return false
		}
	}
	return false
}

// expireNext has what is needless of the first checkpoint in a range expire, and returns where to go on.
func (s *Sequencer) expireNext(from, before uint64) (next uint64, err error) {
	number, err := s.nextStored(from)
	if err != nil {
		return from, err
	} else if number == 0 || number >= before {
		return before, nil
	}
	outcome, head, err := s.storedHead(number)
	if err != nil {
		return from, err
	}
	c := expiredCheckpoint{number: number, round: head.Round}
	switch stateParts, _ := s.rules.Parts(head); {
	case number < s.floor.oldest:
		c.after = beforeCheckpoint(number)
	case outcome == coolcore.NoAgreement, outcome == coolcore.Value && number < s.floor.base:
		c.after = names.Part(number, stateParts)
	default: // without its head, nothing says which of its parts hold the log's state
		return number + 1, nil
	}
	for after, more := c.after, true; more; {
		var records []*core.Record
		if records, more, err = s.partsAfter(after, number); err != nil {
			return from, err
		}
		for _, record := range records {
			after, c.bytes = record.ID, c.bytes+s.weight(record)
		}
	}
	s.deletion.addCheckpoint(c)
	return number + 1, nil
}

// partsAfter returns a page of a checkpoint's records.
func (s *Sequencer) partsAfter(after names.ID, number uint64) (records []*core.Record, more bool, err error) {
	page := s.checkpointPage()
	records, err = s.Store.Records(after, page)
	records = slices.DeleteFunc(records, func(r *core.Record) bool { n, _ := r.ID.Checkpoint(); return n != number })
	return records, len(records) == page, err
}

// roundsAfter returns the records of the next few stored rounds up to last, by round.
func (s *Sequencer) roundsAfter(round, last uint64) (rounds [][]*core.Record, more bool, err error) {
	page := max(s.Tuning.RetentionPage, 2*s.rules.Members)
	records, err := s.Store.Records(names.Batch(round, s.rules.Members), page)
	for more = len(records) == page; len(records) > 0 && err == nil; {
		first := records[0].ID.Round()
		count := slices.IndexFunc(records, func(r *core.Record) bool { return r.ID.Round() != first })
		if first > last {
			return rounds, false, nil
		} else if count < 0 && more {
			break // the page may have cut it
		} else if count < 0 {
			count = len(records)
		}
		rounds, records = append(rounds, records[:count]), records[count:]
	}
	return rounds, more, err
}

// expireRounds raises the floor over the oldest rounds that are due, and reports whether there
// are no more. After a start it first finds those that have expired and are not yet deleted.
func (s *Sequencer) expireRounds(date time.Time) bool {
	r, f := &s.retention, &s.floor
	number, oldest, err := s.nextAgreed(f.oldest, f.base)
	if !s.succeeded(err) {
		return true
	}
	if oldest.Number != 0 && oldest.Round < f.expired.round {
		f.oldest, s.writes.PlacementsUpTo = number+1, f.expired.index
		return false
	} else if number > f.oldest && s.history == nil { // which might yet fetch the head of one before
		f.oldest = number
		return false
	}
	last := s.lastToExpire(oldest)
	if r.round >= last {
		return true
	}
	rounds, more, err := s.roundsAfter(r.round, last)
	if !s.succeeded(err) {
		return true
	}
	for _, records := range rounds {
		round := records[0].ID.Round()
		if round > f.expired.round && !(s.isDue(records, date) && s.expireUpTo(round)) {
			return true
		}
		for _, record := range records {
			s.deletion.roundBytes += s.weight(record)
		}
		r.round = round
	}
	if more {
		return false
	}
	// What is left are skipped rounds, which are older than the checkpoint after them.
	if r.round = max(r.round, f.expired.round); r.round < last {
		next, err := s.Store.Get(names.Part(f.base, 0))
		if !s.succeeded(err) || next == nil || !s.isDue([]*core.Record{next}, date) || !s.expireUpTo(last) {
			return true
		}
		r.round = last
	}
	return false
}

// lastToExpire returns the last round that may expire in this pass. That is at most the first
// after the oldest checkpoint, which then expires too, and may leave room for the next rounds.
func (s *Sequencer) lastToExpire(oldest order.Head) uint64 {
	f := &s.floor
	if s.retention.round < f.expired.round || s.retention.policy.KeepsAll() {
		return f.expired.round
	}
	last := f.baseEnd
	if oldest.Number != 0 {
		last = oldest.Round + 1
	}
	for _, p := range s.writes.Placements {
		last = min(last, p.Round-1) // the store cannot yet say where its entries end
	}
	return last
}

// isDue reports whether the oldest records are beyond the node's retention, and otherwise asks
// for a step when they will be.
func (s *Sequencer) isDue(records []*core.Record, date time.Time) bool {
	policy, age := s.retention.policy, time.Duration(math.MaxInt64)
	if policy.Size > 0 && s.kept() > policy.Size {
		return true
	}
	for _, r := range records {
		age = min(age, date.Sub(r.Started), date.Sub(r.Decided))
	}
	if policy.Age > 0 && age < policy.Age {
		s.wake(s.now + min(policy.Age-max(age, 0), maxAgeWait))
	}
	return policy.Age > 0 && age >= policy.Age
}

// maxAgeWait lets a quiet node notice that its clock has been set.
const maxAgeWait = time.Minute

// expireUpTo raises the floor to the end of a round, unless the store cannot say where that is.
func (s *Sequencer) expireUpTo(round uint64) bool {
	index := s.floor.expired.index
	for {
		p, err := s.Store.Placement(index + 1)
		if !s.succeeded(err) {
			return false
		} else if p.Round == 0 || p.Round > round {
			break
		}
		index = p.Last()
	}
	s.floor.expired = place{round, index}
	return true
}
