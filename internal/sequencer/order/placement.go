package order

import (
	"fmt"
	"math"

	"github.com/cool-bft/cool/internal/entry"
)

// Placement says which entries of a round's batches are in the log. With it they can be
// read again, without the state that the log had then.
type Placement struct {
	Round   uint64
	First   uint64   // the index of its first entry
	Batches []Placed // those that added an entry, in their order
}

// Placed is one batch's part of a [Placement].
type Placed struct {
	Member  int
	Count   int   // of its entries that are in the log
	Dropped []int // the positions of the others, in order
}

// Last returns the index of the round's last entry.
func (p Placement) Last() uint64 {
	last := p.First - 1
	for _, b := range p.Batches {
		last += uint64(b.Count)
	}
	return last
}

// Encode returns the placement as it is stored.
func (p Placement) Encode() []byte {
	data := AppendNumbers(NewEncoding(32), p.Round, p.First, uint64(len(p.Batches)))
	for _, b := range p.Batches {
		data = AppendNumbers(data, uint64(b.Member), uint64(b.Count), uint64(len(b.Dropped)))
		for _, position := range b.Dropped {
			data = AppendNumbers(data, uint64(position))
		}
	}
	return data
}

// DecodePlacement reads what [Placement.Encode] wrote.
func DecodePlacement(data []byte) (Placement, error) {
	d := NewDecoder(data)
	p := Placement{Round: d.Number(), First: d.Number()}
	for range d.Count() {
		b := Placed{Member: d.UpTo(math.MaxUint8), Count: d.UpTo(math.MaxInt32)}
		for range d.Count() {
			b.Dropped = append(b.Dropped, d.UpTo(math.MaxInt32))
		}
		p.Batches = append(p.Batches, b)
	}
	return p, d.End()
}

// Read returns entries from the given index on, to the end of the batch that has it. read
// returns a member's decided value of the placement's round.
func (r Rules) Read(p Placement, from uint64, read func(member int) ([]byte, error)) ([]entry.Entry, error) {
	index := p.First
	for _, b := range p.Batches {
		if index+uint64(b.Count) <= from {
			index += uint64(b.Count)
			continue
		}
		value, err := read(b.Member)
		if err != nil {
			return nil, err
		}
		batch, _ := r.Parse(value)
		if len(batch.Items) != b.Count+len(b.Dropped) {
			return nil, fmt.Errorf("the batch of member %d in round %d does not go with its place in the log", b.Member, p.Round)
		}
		entries, dropped := make([]entry.Entry, 0, b.Count), b.Dropped
		for position, item := range batch.Items {
			if len(dropped) > 0 && dropped[0] == position {
				dropped = dropped[1:]
				continue
			}
			if index >= from {
				entries = append(entries, entry.Entry{Index: index, Round: p.Round, Member: b.Member, ID: item.ID, Value: item.Value})
			}
			index++
		}
		return entries, nil
	}
	return nil, fmt.Errorf("entry %d is not in round %d", from, p.Round)
}
