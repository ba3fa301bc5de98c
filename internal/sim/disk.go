package sim

import (
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// disk is a [core.Store] in memory. Like a real one, it shows a write at once, and a
// crash keeps any prefix of the batches that were not synced.
type disk struct {
	entries         map[names.ID]*stored
	unfinished      []names.ID // in order
	cursors         []peermsg.Cursor
	outcomes        []names.ID        // the durable ones, in the order that they came
	durable         map[names.ID]bool // those
	notes           []core.Noted
	damaged         []names.ID // whose values cannot be read
	unsynced        []batch
	restores        uint64 // from a backup, each of which begins the list of outcomes anew
	durableProgress []byte

	placements              []order.Placement
	progress, floor         []byte
	lastRound, durableRound uint64
	ofLog                   []names.ID        // in order
	removed                 map[names.ID]bool // durably
}

// stored is a record with its value. It never changes.
type stored struct {
	core.Record
	value    []byte
	neverHad bool // it has expired before the node had the value
}

// batch is a commit, with what it replaced.
type batch struct {
	written, replaced []*stored
	cursors           []peermsg.Cursor
	notes             int
	mended            []names.ID // they have new values

	removed         []*stored
	placements      []order.Placement
	progress, floor []byte
	lastRound       uint64
}

func newDisk(members int) disk {
	return disk{entries: map[names.ID]*stored{}, durable: map[names.ID]bool{}, removed: map[names.ID]bool{}, cursors: make([]peermsg.Cursor, members+1)}
}

func (d *disk) write(duties *core.Duties, ofLog sequencer.Writes) {
	if len(duties.Writes)+len(duties.Notes)+len(duties.Cursors)+len(duties.Progress)+len(ofLog.Placements)+len(ofLog.Progress)+len(ofLog.Floor)+len(ofLog.Removed) == 0 {
		return
	}
	b := batch{cursors: d.cursors, notes: len(d.notes), placements: d.placements, progress: d.progress, floor: d.floor, lastRound: d.lastRound}
	d.writeLog(&b, ofLog)
	d.notes = append(d.notes, duties.Notes...)
	for i := range duties.Writes {
		w := &duties.Writes[i]
		old := d.entries[w.ID]
		e := &stored{Record: core.Record{ID: w.ID, State: w.State, Finished: w.Finished, Started: w.Started, Decided: w.Decided}}
		if w.NewValue {
			e.HasValue, e.value = w.HasValue, w.Value
			b.mended = append(b.mended, w.ID)
		} else if old != nil {
			e.HasValue, e.value = old.HasValue, old.value
		}
		e.Size = len(e.value)
		b.written, b.replaced = append(b.written, e), append(b.replaced, old)
		d.set(w.ID, e)
		d.lastRound = max(d.lastRound, w.ID.Round())
	}
	d.expire(&b, duties)
	if len(duties.Cursors) > 0 {
		d.cursors = slices.Clone(d.cursors)
	}
	for _, c := range duties.Cursors {
		d.cursors[c.Member] = c.Cursor
	}
	d.unsynced = append(d.unsynced, b)
}

func (d *disk) expire(b *batch, duties *core.Duties) {
	if duties.Progress != nil {
		d.progress = duties.Progress
	}
	for _, x := range duties.Expiries {
		old := d.entries[x.ID]
		e := &stored{Record: *x.Record(), neverHad: old == nil || old.State.Outcome == coolcore.Pending}
		b.written, b.replaced, b.mended = append(b.written, e), append(b.replaced, old), append(b.mended, x.ID)
		d.set(x.ID, e)
	}
}

func (d *disk) set(id names.ID, e *stored) {
	if d.entries[id] = e; e == nil {
		delete(d.entries, id)
	}
	d.unfinished, d.ofLog = list(d.unfinished, id, e != nil && !e.Finished), list(d.ofLog, id, e != nil && id.OfLog())
}

// list returns sorted ids with one of them, or without it.
func list(ids []names.ID, id names.ID, with bool) []names.ID {
	switch i, listed := slices.BinarySearchFunc(ids, id, names.ID.Compare); {
	case with && !listed:
		return slices.Insert(ids, i, id)
	case listed && !with:
		return slices.Delete(ids, i, i+1)
	}
	return ids
}

// sync reports each entry that has become durable.
func (d *disk) sync(durable func(*stored)) {
	for _, b := range d.unsynced {
		for _, id := range b.mended {
			d.mend(id)
		}
		for i, e := range b.written {
			if old := b.replaced[i]; e.State.Outcome != coolcore.Pending && (old == nil || old.State.Outcome == coolcore.Pending) {
				d.outcomes, d.durable[e.ID] = append(d.outcomes, e.ID), true
			}
			durable(e)
		}
		for _, e := range b.removed {
			d.removed[e.ID] = true
		}
	}
	d.durableProgress = d.progress
	d.unsynced, d.durableRound = d.unsynced[:0], d.lastRound
}

// loseUnsynced undoes some of the last batches, and reports whether a record was lost.
func (d *disk) loseUnsynced(rng *rand.Rand) (lost bool) {
	kept := pick(rng, 0, rng.IntN(len(d.unsynced)+1))
	for _, b := range slices.Backward(d.unsynced[kept:]) {
		for i, e := range b.written {
			d.set(e.ID, b.replaced[i])
		}
		d.cursors, d.notes, lost = b.cursors, d.notes[:b.notes], lost || len(b.written) > 0
		for _, e := range b.removed {
			d.set(e.ID, e)
		}
		d.placements, d.progress, d.floor, d.lastRound = b.placements, b.progress, b.floor, b.lastRound
	}
	d.unsynced = d.unsynced[:kept]
	return lost
}

// record gives the core a copy of its own, as a read would.
func (e *stored) record() *core.Record {
	r := e.Record
	r.State, r.Handle = r.State.Clone(), e
	return &r
}

func (d *disk) Get(id names.ID) (*core.Record, error) {
	e := d.entries[id]
	if e == nil {
		return nil, nil
	}
	r := e.record()
	r.Position = d.position(id)
	return r, nil
}

func (d *disk) Has(id names.ID) (stored, decided bool, err error) {
	e := d.entries[id]
	return e != nil, e != nil && e.State.Outcome != coolcore.Pending, nil
}

func (d *disk) HasNote(id names.ID, n core.Note) (bool, error) {
	return slices.Contains(d.notes, core.Noted{ID: id, Note: n}), nil
}

var errDamaged = errors.New("the value is damaged")

func (d *disk) ReadValue(r *core.Record) ([]byte, error) {
	if d.isDamaged(r.ID) {
		return nil, errDamaged
	}
	return r.Handle.(*stored).value, nil
}

func (*disk) IsDamage(err error) bool { return errors.Is(err, errDamaged) }

func (d *disk) isDamaged(id names.ID) bool { return slices.Contains(d.damaged, id) }

func (d *disk) mend(id names.ID) {
	d.damaged = slices.DeleteFunc(d.damaged, func(other names.ID) bool { return other == id })
}

func (d *disk) Unfinished(after names.ID, limit int) (records []*core.Record, err error) {
	for _, id := range d.unfinished {
		if id.Compare(after) > 0 && len(records) < limit {
			records = append(records, d.entries[id].record())
		}
	}
	return records, nil
}

func (d *disk) Broadcasts(leader int) (stored budget.Stored) {
	for _, id := range d.unfinished {
		if id.Leader != leader {
			continue
		}
		if e := d.entries[id]; e.HasValue {
			stored.Count++
			stored.Bytes += e.Size
		}
	}
	return stored
}

func (d *disk) Cursor(member int) peermsg.Cursor { return d.cursors[member] }

func (d *disk) Outcomes() uint64 { return uint64(len(d.outcomes)) }

// durableOutcome returns an instance's entry if it has an outcome that is synced.
func (d *disk) durableOutcome(id names.ID) *stored {
	if !d.durable[id] {
		return nil
	}
	return d.entries[id]
}

func (d *disk) Progress() ([]byte, error) { return d.progress, nil }
