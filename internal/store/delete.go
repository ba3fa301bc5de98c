package store

import (
	"github.com/cool-bft/cool/coolcore"
)

// recordGarbage is about what a deletion leaves in the tables, besides the value and copies of the name.
const recordGarbage = 128

// Expire turns r into a tombstone, and saves it. A tombstone says only that a value of
// this size was decided, and when. It enters the log of outcomes if r was not there yet.
// Its value and notes go, and it never changes again.
func (b *Batch) Expire(r *Record, size int) {
	b.strip(r)
	*r = Record{
		ID: r.ID, State: coolcore.State{Outcome: coolcore.Value}, Finished: true, Position: r.Position, Decided: r.Decided,
		Expired: true, ExpiredSize: size, counted: r.counted,
	}
	b.Save(r)
}

// Remove deletes an instance without a trace, and leaves r as a new record. The log of
// outcomes then has a gap. Nothing in the store keeps the instance from being decided
// again, so this is only for the ordered log, whose sequencer does.
func (b *Batch) Remove(r *Record) {
	b.strip(r)
	r.Finished = true
	b.recount(r)
	if r.Position != 0 {
		b.totals.removed++
		b.key = numberKey(b.key[:0], keyLog, r.Position)
		b.delete(b.key)
	}
	b.key = idKey(b.key[:0], keyRecord, r.ID)
	b.delete(b.key)
	*r = Record{ID: r.ID}
}

// RemovePlacements deletes the placements of the rounds that end at or before an index.
func (b *Batch) RemovePlacements(upTo uint64) {
	b.beginDeleting()
	b.check(b.writes.DeleteRange([]byte{keyPlacement}, append(numberKey(nil, keyPlacement, upTo), 0), nil))
}

// strip drops an instance's value and notes.
func (b *Batch) strip(r *Record) {
	b.beginDeleting()
	b.DropValue(r)
	b.garbage.records += recordGarbage + 2*uint64(len(r.ID.Name))
	for n := Fetched; n <= lastNote; n++ {
		b.key = noteKey(b.key[:0], r.ID, n)
		b.delete(b.key)
	}
}

func (b *Batch) beginDeleting() {
	b.begin()
	b.totals.deleted = true
}
