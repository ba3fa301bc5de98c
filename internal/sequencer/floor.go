package sequencer

import (
	"fmt"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// place is the end of a round.
type place struct{ round, index uint64 }

// floor says what has expired at this node. It only rises, and is stored no later than any
// deletion that rests on it.
type floor struct {
	expired place  // and all rounds before it, by this node's own retention
	base    uint64 // the checkpoints before this one are superseded
	baseEnd uint64 // its round, beyond which none expires
	oldest  uint64 // nothing is kept of the checkpoints before this one

	// gapEnd ends the last rounds that the node has skipped and will not fetch. It may still
	// have earlier ones.
	gapEnd place

	// bytes measures the stored outcomes, up to a position in their list.
	measured uint64
	bytes    int64
}

// first returns the index from which the node has, or will fetch, every entry.
func (f *floor) first() uint64 { return max(f.expired.index, f.gapEnd.index) + 1 }

// sealed returns the last round that the node takes no part in.
func (f *floor) sealed() uint64 { return max(f.expired.round, f.gapEnd.round) }

func (f *floor) encode() []byte {
	return order.AppendNumbers(order.NewEncoding(64),
		f.expired.round, f.expired.index, f.base, f.baseEnd, f.oldest, f.gapEnd.round, f.gapEnd.index, f.measured, uint64(f.bytes))
}

func decodeFloor(data []byte) (floor, error) {
	d := order.NewDecoder(data)
	f := floor{place{d.Number(), d.Number()}, d.Number(), d.Number(), d.Number(), place{d.Number(), d.Number()}, d.Number(), int64(d.Number())}
	return f, d.End()
}

func (s *Sequencer) saveFloor() { s.writes.Floor, s.writeBy = s.floor.encode(), 0 }

func (s *Sequencer) loadFloor() error {
	data, err := s.Store.Floor()
	if err != nil || data == nil {
		return err
	}
	if s.floor, err = decodeFloor(data); err != nil {
		return fmt.Errorf("the record of what the log has deleted cannot be used: %w; run the newer release that stored it", err)
	}
	return nil
}

// isSealed reports an instance that the node never takes part in again. It may have deleted
// what it said there, and could then contradict itself. If only the others have deleted it,
// it could never end.
func (s *Sequencer) isSealed(id names.ID) bool {
	if round := id.Round(); round != 0 {
		return round <= s.floor.sealed()
	}
	number, part := id.Checkpoint()
	if number < max(s.floor.base, s.retention.stable.Number) {
		return number != 0 && !s.seeks(id)
	}
	return part != 0 && s.hasFailed(number)
}

// hasFailed reports a checkpoint without agreement. Nobody uses its parts, so after an error of
// the store it does no harm to take it for one that has not failed.
func (s *Sequencer) hasFailed(number uint64) bool {
	head, _ := s.Store.Get(names.Part(number, 0))
	return head != nil && head.State.Outcome == coolcore.NoAgreement
}

// coreStore is the store as the core sees it. A sealed instance is finished there, whether or
// not its record has been deleted, so nothing can begin it again.
type coreStore struct {
	core.Store
	isSealed func(names.ID) bool
}

func (c coreStore) Get(id names.ID) (*core.Record, error) {
	r, err := c.Store.Get(id)
	if err != nil || !c.isSealed(id) {
		return r, err
	}
	if r == nil {
		r = &core.Record{ID: id}
	}
	r.Finished = true
	return r, nil
}

func (c coreStore) Has(id names.ID) (stored, decided bool, err error) {
	if c.isSealed(id) {
		return true, true, nil
	}
	return c.Store.Has(id)
}

func (c coreStore) Unfinished(after names.ID, limit int) (records []*core.Record, err error) {
	for more := true; more && err == nil && len(records) < limit; {
		var page []*core.Record
		wanted := limit - len(records)
		page, err = c.Store.Unfinished(after, wanted)
		for _, r := range page {
			if after = r.ID; !c.isSealed(r.ID) {
				records = append(records, r)
			}
		}
		more = len(page) == wanted
	}
	return records, err
}

// Broadcasts lifts the core's quota of unfinished broadcasts. The rounds bound them, and
// those that a node has skipped must not keep it from the present ones.
func (coreStore) Broadcasts(int) budget.Stored { return budget.Stored{} }
