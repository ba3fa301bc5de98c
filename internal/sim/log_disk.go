package sim

import (
	"maps"
	"slices"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// The methods of this file make a disk a [sequencer.Store].

func (d *disk) writeLog(b *batch, w sequencer.Writes) {
	if w.Progress != nil {
		d.progress = w.Progress
	}
	if w.Floor != nil {
		d.floor = w.Floor
	}
	if d.placements = append(d.placements, w.Placements...); w.PlacementsUpTo != 0 {
		d.placements = slices.DeleteFunc(slices.Clone(d.placements), func(p order.Placement) bool { return p.Last() <= w.PlacementsUpTo })
	}
	for _, r := range w.Removed {
		b.removed = append(b.removed, d.entries[r.ID])
		d.set(r.ID, nil)
	}
}

func (d *disk) Floor() ([]byte, error) { return d.floor, nil }

func (d *disk) LastRound() (round uint64, err error) {
	if len(d.ofLog) > 0 {
		round = d.ofLog[len(d.ofLog)-1].Round()
	}
	return round, nil
}

func (d *disk) Records(after names.ID, limit int) (records []*core.Record, err error) {
	i, found := slices.BinarySearchFunc(d.ofLog, after, names.ID.Compare)
	if found {
		i++
	}
	for _, id := range d.ofLog[i:min(i+limit, len(d.ofLog))] {
		r, _ := d.Get(id)
		records = append(records, r)
	}
	return records, nil
}

func (d *disk) Placement(index uint64) (first order.Placement, err error) {
	for _, p := range d.placements {
		if p.Last() >= index && (first.Round == 0 || p.Round < first.Round) {
			first = p
		}
	}
	return first, nil
}

func (d *disk) Measure(after uint64, limit int) (m sequencer.Measure, err error) {
	for m.Last = after; m.Last < d.Outcomes() && m.Outcomes < limit; m.Last++ {
		if id := d.outcomes[m.Last]; d.entries[id] != nil {
			m.Outcomes, m.Bytes = m.Outcomes+1, m.Bytes+int64(d.entries[id].Size)
		}
	}
	return m, nil
}

// clone returns a copy of a disk that has been synced.
func (d *disk) clone() disk {
	c := *d
	c.entries, c.durable, c.removed, c.unsynced = maps.Clone(d.entries), maps.Clone(d.durable), maps.Clone(d.removed), nil
	c.unfinished, c.outcomes, c.notes = slices.Clone(d.unfinished), slices.Clone(d.outcomes), slices.Clone(d.notes)
	c.ofLog, c.placements = slices.Clone(d.ofLog), slices.Clone(d.placements)
	return c
}
