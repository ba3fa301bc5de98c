package sequencer

import (
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// The methods of this file read the store itself, a bounded amount at a time. Through the core,
// every sealed instance would seem to be there.

// storedHead reads a checkpoint's head, which is the zero one unless the outcome is a value.
// A damaged one counts as pending.
func (s *Sequencer) storedHead(number uint64) (coolcore.Outcome, order.Head, error) {
	r, err := s.Store.Get(names.Part(number, 0))
	if r == nil {
		return coolcore.Pending, order.Head{}, err
	}
	if r.State.Outcome != coolcore.Value {
		return r.State.Outcome, order.Head{}, nil
	}
	data, err := s.Store.ReadValue(r)
	if err != nil && !s.Store.IsDamage(err) {
		return coolcore.Pending, order.Head{}, err
	}
	head, err := order.DecodeHead(data)
	if err != nil {
		return coolcore.Pending, order.Head{}, nil
	}
	return coolcore.Value, head, nil
}

// beforeCheckpoint returns the last id that sorts before those of a checkpoint.
func beforeCheckpoint(number uint64) names.ID { return names.Part(number-1, names.LastPart) }

// nextStored returns the first checkpoint from a number on of which anything is stored, or 0.
func (s *Sequencer) nextStored(from uint64) (number uint64, err error) {
	records, err := s.Store.Records(beforeCheckpoint(max(from, 1)), 1)
	if len(records) > 0 {
		number, _ = records[0].ID.Checkpoint()
	}
	return number, err
}

// nextAgreed looks for the first checkpoint in a range whose head is stored, and returns how far
// it has come. The head is the zero one at the range's end, and after a bounded search in vain.
func (s *Sequencer) nextAgreed(from, before uint64) (number uint64, head order.Head, err error) {
	for tries := s.checkpointPage(); from < before && tries > 0; from, tries = number+1, tries-1 {
		if number, err = s.nextStored(from); err != nil {
			return from, head, err
		} else if number == 0 || number >= before {
			return before, head, nil
		}
		if _, head, err = s.storedHead(number); err != nil || head.Number != 0 {
			return number, head, err
		}
	}
	return from, head, nil
}

// checkpointPage is how many checkpoints, or parts of one, are dealt with at a time.
func (s *Sequencer) checkpointPage() int { return max(s.Tuning.RetentionPage/16, 1) }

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
		switch {
		case first > last:
			return rounds, false, nil
		case count < 0 && more:
			return rounds, true, nil // the page may have cut it
		case count < 0:
			count = len(records)
		}
		rounds, records = append(rounds, records[:count]), records[count:]
	}
	return rounds, more, err
}
