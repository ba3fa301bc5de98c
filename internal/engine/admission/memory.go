// Package admission decides which instances may be in memory, and in what order
// the others get there.
//
// Memory is divided into pools, so that no party can crowd out another: one for
// this node's clients, one for the agreements that peers begin, and one for each
// leader's broadcasts.
package admission

import (
	"slices"

	"github.com/cool-bft/cool/internal/names"
)

// Pool names one part of memory.
type Pool int

// Clients is the pool of this node's clients.
const Clients Pool = 0

// Peers returns the pool of a leader's broadcasts, or with 0, of peers' agreements.
func Peers(leader int) Pool { return Pool(2*leader + 1) }

// First returns the pool beside [Peers] that holds one instance: see [Memory.PutFirst].
func First(leader int) Pool { return Peers(leader) + 1 }

// Pools returns the number of pools in a committee of the given size.
func Pools(members int) Pool { return First(members) + 1 }

// Usage measures a pool, or limits it.
type Usage struct{ Instances, Bytes int }

// Share is what one instance takes from a pool. The zero Share is nothing.
type Share struct {
	Pool  Pool
	Bytes int
	taken bool
}

// Memory is the pools and those who wait for them. R identifies a client's request.
type Memory[R any] struct {
	limit Usage
	pools []Usage
	short []Pool // in which something has not fitted

	lines        lines
	reservations reservations[R]
}

// New returns empty pools, each with the given limit.
func New[R any](limit Usage, members int) *Memory[R] {
	return &Memory[R]{
		limit: limit, pools: make([]Usage, Pools(members)),
		lines:        lines{byPool: map[Pool]*line{}, waiting: map[names.ID]struct{}{}},
		reservations: reservations[R]{byID: map[names.ID][]*Reservation[R]{}},
	}
}

// SetLimit changes the limit of each pool.
func (m *Memory[R]) SetLimit(limit Usage) { m.limit = limit }

// Usage returns what a pool holds.
func (m *Memory[R]) Usage(p Pool) Usage { return m.pools[p] }

// Move gives a share another pool or size, whether or not it fits. A pool that it
// takes over its limit of bytes is short.
func (m *Memory[R]) Move(s *Share, to Pool, bytes int) {
	grows := bytes > s.Bytes || to != s.Pool || !s.taken
	m.Free(s)
	*s = Share{Pool: to, Bytes: bytes, taken: true}
	m.pools[to].Instances++
	if m.pools[to].Bytes += bytes; grows && m.pools[to].Bytes > m.limit.Bytes {
		m.markShort(to)
	}
}

// Free returns a share to its pool.
func (m *Memory[R]) Free(s *Share) {
	if s.taken {
		m.pools[s.Pool].Instances--
		m.pools[s.Pool].Bytes -= s.Bytes
		s.taken = false
	}
}

// fits reports whether a pool, stretched by a factor, can take one more instance. If
// not, the pool is short.
func (m *Memory[R]) fits(p Pool, bytes, stretch int) bool {
	used := m.pools[p]
	// A value that was stored under a higher limit must still get its turn.
	if used.Instances == 0 || used.Instances < stretch*m.limit.Instances && used.Bytes+bytes <= stretch*m.limit.Bytes {
		return true
	}
	m.markShort(p)
	return false
}

func (m *Memory[R]) markShort(p Pool) {
	if !slices.Contains(m.short, p) {
		m.short = append(m.short, p)
	}
}

// Short returns the pools in which something has not fitted since [Memory.Relieved].
func (m *Memory[R]) Short() []Pool { return m.short }

// Relieved says that the caller has done what it can for the pools that are short.
func (m *Memory[R]) Relieved() { m.short = m.short[:0] }
