package sequencer

import (
	"math"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// expireCheckpoints deals with those that are superseded or have failed. A superseded checkpoint
// keeps its head and the log's own state for as long as the rounds after it stay, because a node
// that has skipped those rounds cannot order them without.
func (s *Sequencer) expireCheckpoints() (done bool, err error) {
	r, f := &s.retention, &s.floor
	for range s.checkpointPage() {
		switch {
		case r.dropped < f.oldest:
			r.dropped, err = s.expireNext(r.dropped, f.oldest)
		case max(r.superseded, f.oldest) < f.base:
			r.superseded, err = s.expireNext(max(r.superseded, f.oldest), f.base)
		case r.failed != math.MaxUint64 && !r.policy.KeepsAll():
			r.failed, err = s.expireNext(max(r.failed, f.base), math.MaxUint64)
		default:
			return true, nil
		}
		if err != nil {
			break
		}
	}
	return false, err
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

// expireRounds raises the floor over the oldest rounds that are due. After a start it first finds
// those that have expired and are not yet deleted.
func (s *Sequencer) expireRounds(date time.Time) (done bool, err error) {
	r, f := &s.retention, &s.floor
	number, oldest, err := s.nextAgreed(f.oldest, f.base)
	switch {
	case err != nil:
		return false, err
	case oldest.Number != 0 && oldest.Round < f.expired.round:
		f.oldest, s.writes.PlacementsUpTo = number+1, f.expired.index
		return false, nil
	case number > f.oldest && s.history == nil: // which might yet fetch the head of one before
		f.oldest = number
		return false, nil
	}
	last := s.lastToExpire(oldest)
	if r.round >= last {
		return true, nil
	}
	rounds, more, err := s.roundsAfter(r.round, last)
	for _, records := range rounds {
		if expired, err := s.expireIfDue(records[0].ID.Round(), records, date); !expired {
			return true, err
		}
		for _, record := range records {
			s.deletion.roundBytes += s.weight(record)
		}
	}
	if more || err != nil || r.round == last {
		return false, err
	}
	// What is left are skipped rounds, which are older than the checkpoint after them.
	next, err := s.Store.Get(names.Part(f.base, 0))
	if next == nil {
		return true, err
	}
	expired, err := s.expireIfDue(last, []*core.Record{next}, date)
	return !expired, err
}

// expireIfDue judges the rounds up to last by some records.
func (s *Sequencer) expireIfDue(last uint64, records []*core.Record, date time.Time) (expired bool, err error) {
	if f := &s.floor; last > f.expired.round {
		if !s.isDue(records, date) {
			return false, nil
		}
		index, err := s.lastIndex(last)
		if err != nil {
			return false, err
		}
		f.expired = place{last, index}
	}
	s.retention.round = last
	return true, nil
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

// lastIndex returns that of the last entry that the node has in the rounds up to one above its floor.
func (s *Sequencer) lastIndex(round uint64) (uint64, error) {
	for index := s.floor.expired.index; ; {
		p, err := s.Store.Placement(index + 1)
		if err != nil || p.Round == 0 || p.Round > round {
			return index, err
		}
		index = p.Last()
	}
}
