package order

import (
	"slices"

	"github.com/cool-bft/cool/internal/entry"
)

// Batch is what one member broadcasts in one round.
type Batch struct {
	Votes
	Items []Item
}

// Votes is a member's say in the log's own state. Settings are voted on, and not read from
// each node's configuration, so that they can change while the log stays a function of its batches.
type Votes struct {
	Readmit []int  // the excluded members that it would take back
	Window  uint64 // how many entries to remember
	Spacing uint64 // how many bytes to log between checkpoints
	Ended   uint64 // the latest checkpoint that it knows to have ended
}

// Item is an entry that has no place in the log yet.
type Item struct {
	ID    string
	Value []byte
}

// itemOverhead is the most that an item's two lengths take.
const itemOverhead = 2 + 3

// Size returns the most that an item adds to a batch.
func (i Item) Size() int { return itemOverhead + len(i.ID) + len(i.Value) }

// ItemBytes returns how much of a batch is left for its items.
func (r Rules) ItemBytes() int { return r.BatchBytes - r.voteBytes() }

func (r Rules) voteBytes() int { return 40 + 2*r.Faults }

// Encode returns the value to broadcast.
func (b Batch) Encode() []byte {
	size := 40 + 2*len(b.Readmit)
	for _, item := range b.Items {
		size += item.Size()
	}
	data := AppendNumbers(NewEncoding(size), b.Window, b.Spacing, b.Ended, uint64(len(b.Readmit)))
	for _, member := range b.Readmit {
		data = AppendNumbers(data, uint64(member))
	}
	data = AppendNumbers(data, uint64(len(b.Items)))
	for _, item := range b.Items {
		data = AppendBytes(AppendBytes(data, item.ID), item.Value)
	}
	return data
}

// Parse reads a decided value, whose bytes the items then share. It reports false for one
// that is malformed or over a limit.
func (r Rules) Parse(data []byte) (b Batch, valid bool) {
	d := NewDecoder(data)
	d.Require(len(data) <= r.BatchBytes)
	b.Window, b.Spacing, b.Ended = d.Number(), d.Number(), d.Number()
	for range d.UpTo(r.Faults) {
		member := d.UpTo(r.Members)
		d.Require(!slices.Contains(b.Readmit, member))
		b.Readmit = append(b.Readmit, member)
	}
	b.Items = make([]Item, d.UpTo(min(r.BatchEntries, len(data))))
	for i := 0; i < len(b.Items) && d.Err() == nil; i++ {
		id, value := string(d.Bytes()), d.Bytes()
		d.Require(entry.CheckID(id) == nil && len(value) <= entry.MaxValue)
		b.Items[i] = Item{id, value}
	}
	if d.End() != nil {
		return Batch{}, false
	}
	return b, true
}
