package store

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// segmentBytes is the span of a segment. A small value's number is its offset among those of its
// epoch, and no table has values of two segments. Values are deleted roughly in the order of
// their numbers, so a compaction of deleted ones rewrites hardly anything else.
const segmentBytes = 4 << 20

// A segment is a range of small values. The earlier releases numbered them one by
// one, so theirs are larger.
type segment struct{ epoch, index uint64 }

func (a segment) compare(b segment) int {
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), cmp.Compare(a.index, b.index))
}

// splitTables ends a table before the small values, and after each segment of them.
func splitTables(start []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	if v, ok := decodeValueKey(start); ok {
		end = numberKey(nil, keyValue, v.epoch, (v.number/segmentBytes+1)*segmentBytes)
	} else if len(start) == 0 || start[0] < keyValue {
		end = []byte{keyValue}
	}
	return pebble.SpanPolicy{}, end, nil
}

// garbage is what has been deleted, and may still take room in the database. Each commit
// stores its own, so that a restart forgets none. Nothing but the use of the disk rests on it.
type garbage struct {
	records uint64 // bytes, by estimate, of all but values
	values  map[segment]deletedValues
}

// deletedValues lie between two numbers of one segment, perhaps among others that remain.
type deletedValues struct{ first, last, bytes uint64 }

func (g *garbage) addValues(epoch uint64, d deletedValues) {
	at := segment{epoch, d.first / segmentBytes}
	if had, ok := g.values[at]; ok {
		d = deletedValues{min(had.first, d.first), max(had.last, d.last), had.bytes + d.bytes}
	}
	if g.values == nil {
		g.values = map[segment]deletedValues{}
	}
	g.values[at] = d
}

func (g *garbage) bytes() uint64 {
	sum := g.records
	for _, d := range g.values {
		sum += d.bytes
	}
	return sum
}

func (g *garbage) segments() []segment {
	return slices.SortedFunc(maps.Keys(g.values), segment.compare)
}

// keys returns the range of the deleted values from one segment to another.
func (g *garbage) keys(from, to segment) pebble.KeyRange {
	return pebble.KeyRange{
		Start: numberKey(nil, keyValue, from.epoch, g.values[from].first),
		End:   append(numberKey(nil, keyValue, to.epoch, g.values[to].last), 0),
	}
}

func appendGarbage(b []byte, g *garbage) []byte {
	b = appendNumbers(b, g.records)
	for _, at := range g.segments() {
		d := g.values[at]
		b = appendNumbers(b, at.epoch, d.first, d.last-d.first, d.bytes)
	}
	return b
}

// addEncoded adds what appendGarbage wrote.
func (g *garbage) addEncoded(b []byte) error {
	d := decoder{rest: b}
	g.records += d.number()
	for len(d.rest) > 0 {
		epoch, first := d.number(), d.number()
		g.addValues(epoch, deletedValues{first, first + d.upTo(segmentBytes), d.number()})
	}
	return d.end()
}

// loadGarbage sums up that of all commits, and returns the number of the last.
func (s *Store) loadGarbage() (g garbage, last uint64, err error) {
	err = s.scan(s.db, []byte{keyGarbage}, func(key, value []byte) (_ bool, err error) {
		last, err = decodeNumberKey(key)
		return true, firstError(err, g.addEncoded(value))
	})
	return g, last, err
}

// replaceGarbage puts what is left in the place of what loadGarbage returned. A crash may
// undo that, and the same is then compacted again.
func (s *Store) replaceGarbage(left *garbage, last uint64) error {
	b := s.db.NewBatch()
	defer b.Close()
	first := numberKey(nil, keyGarbage, 0)
	err := b.DeleteRange(first, numberKey(nil, keyGarbage, last+1), nil)
	if err == nil && left.bytes() > 0 {
		err = b.Set(first, appendGarbage(nil, left), nil)
	}
	if err != nil {
		return err
	}
	return b.Commit(pebble.NoSync)
}
