package order

import "github.com/cool-bft/cool/internal/entry"

// recent is the latest entries, by which duplicates and predecessors are known.
type recent struct {
	digests []entry.Digest // oldest first
	indexes map[entry.Digest]uint64
}

func newRecent() recent { return recent{indexes: map[entry.Digest]uint64{}} }

func (r *recent) add(d entry.Digest, index uint64) {
	r.digests, r.indexes[d] = append(r.digests, d), index
}

// keep forgets all but the last count.
func (r *recent) keep(count int) {
	for ; len(r.digests) > count; r.digests = r.digests[1:] {
		delete(r.indexes, r.digests[0])
	}
}
