package engine

import (
	"fmt"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/store"
)

// The methods of this file make a disk a [sequencer.Store].

func (d *disk) Progress() ([]byte, error) {
	data, err := d.store.Progress()
	return data, d.checked(err)
}

func (d *disk) Floor() ([]byte, error) {
	data, err := d.store.Floor()
	return data, d.checked(err)
}

func (d *disk) LastRound() (uint64, error) {
	round, err := d.store.LastRound()
	return round, d.checked(err)
}

func (d *disk) Records(after names.ID, limit int) ([]*core.Record, error) {
	stored, err := d.store.Records(after, limit)
	records := make([]*core.Record, len(stored))
	for i := range stored {
		records[i] = coreRecord(stored[i])
	}
	return records, d.checked(err)
}

func (d *disk) Placement(index uint64) (order.Placement, error) {
	p, err := readPlacement(d.store, index)
	return p, d.checked(err)
}

func readPlacement(from *store.Store, index uint64) (p order.Placement, err error) {
	data, err := from.Placement(index)
	if data == nil {
		return p, err
	}
	if p, err = order.DecodePlacement(data); err != nil {
		return order.Placement{}, fmt.Errorf("%w: the place of entry %d: %w", store.ErrDamaged, index, err)
	}
	return p, nil
}

func (d *disk) Measure(after uint64, limit int) (sequencer.Measure, error) {
	entries, next, err := d.store.Log(store.Cursor{Epoch: d.store.Head().Epoch, Position: after}, limit)
	m := sequencer.Measure{Outcomes: len(entries), Last: next.Position}
	for _, e := range entries {
		m.Bytes += int64(e.Size)
	}
	return m, d.checked(err)
}

// writeLog adds a sequencer's writes to a batch.
func writeLog(batch *store.Batch, writes *sequencer.Writes) {
	if writes.Progress != nil {
		batch.SetProgress(writes.Progress)
	}
	if writes.Floor != nil {
		batch.SetFloor(writes.Floor)
	}
	for _, p := range writes.Placements {
		batch.SetPlacement(p.Last(), p.Encode())
	}
	for _, r := range writes.Removed {
		batch.Remove(r.Handle.(*store.Record))
	}
	if writes.PlacementsUpTo != 0 {
		batch.RemovePlacements(writes.PlacementsUpTo)
	}
}
