package order

import (
	"cmp"
	"slices"

	"github.com/cool-bft/cool/internal/entry"
)

// resultOverhead is what each kept result counts beside its bytes.
const resultOverhead = 16

// Results is what the state machine returned for the latest entries, for clients that
// append one again. It is part of a checkpoint.
type Results struct {
	forgotten uint64   // the last index whose result is no longer known
	kept      []result // by index, without the empty ones
	bytes     int
}

type result struct {
	index    uint64
	data     []byte
	tooLarge bool
}

// Add keeps the result of the next entry, which must not be changed afterwards.
func (r *Results) Add(index uint64, data []byte) {
	switch {
	case len(data) > entry.MaxResult:
		r.add(result{index: index, tooLarge: true})
	case len(data) > 0:
		r.add(result{index: index, data: data})
	}
}

func (r *Results) add(kept result) {
	r.kept, r.bytes = append(r.kept, kept), r.bytes+resultOverhead+len(kept.data)
}

// Get returns the result of an entry that has been applied, and whether it is still known.
func (r *Results) Get(index uint64) (data []byte, known bool) {
	i, found := slices.BinarySearchFunc(r.kept, index, func(kept result, index uint64) int { return cmp.Compare(kept.index, index) })
	if !found {
		return nil, index > r.forgotten
	}
	return r.kept[i].data, !r.kept[i].tooLarge
}

// Trim forgets the results up to an index, and the oldest of the rest beyond the limit.
// It must follow every round, so that all nodes keep the same.
func (r *Results) Trim(rules Rules, forgotten uint64) {
	r.forgotten = max(r.forgotten, forgotten)
	for len(r.kept) > 0 && (r.kept[0].index <= r.forgotten || r.bytes > rules.ResultBytes) {
		r.forgotten, r.bytes = max(r.forgotten, r.kept[0].index), r.bytes-resultOverhead-len(r.kept[0].data)
		r.kept[0], r.kept = result{}, r.kept[1:]
	}
}

// Encode returns the results as they are in a checkpoint. One that is too large is written as empty.
func (r *Results) Encode() []byte {
	b := AppendNumbers(NewEncoding(r.bytes+32), r.forgotten, uint64(len(r.kept)))
	last := r.forgotten
	for _, kept := range r.kept {
		b, last = AppendBytes(AppendNumbers(b, kept.index-last), kept.data), kept.index
	}
	return b
}

// DecodeResults reads what [Results.Encode] wrote.
func DecodeResults(data []byte) (*Results, error) {
	d := NewDecoder(slices.Clone(data)) // so that the results keep nothing else in memory
	r := &Results{forgotten: d.Number()}
	index := r.forgotten
	for range d.Count() {
		index += d.Number()
		data := d.Bytes()
		r.add(result{index, data, len(data) == 0})
	}
	return r, d.End()
}
