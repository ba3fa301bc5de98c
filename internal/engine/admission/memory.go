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
func Peers(leader int) Pool { return Pool(leader + 1) }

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

	lines  map[Pool][]candidate
	queued []Pool // those with a line
	inLine map[names.ID]struct{}

	reservations reservations[R]
}

// candidate is an instance that could go on if there were room.
type candidate struct {
	id   names.ID
	size int
}

// New returns empty pools, each with the given limit.
func New[R any](limit Usage, members int) *Memory[R] {
	return &Memory[R]{
		limit: limit, pools: make([]Usage, Peers(members)+1),
		lines: map[Pool][]candidate{}, inLine: map[names.ID]struct{}{},
		reservations: reservations[R]{byID: map[names.ID][]*Reservation[R]{}},
	}
}

// Usage returns what a pool holds.
func (m *Memory[R]) Usage(p Pool) Usage { return m.pools[p] }

// Move gives a share another pool or size, whether or not it fits. A pool that it
// takes over its limit is short.
func (m *Memory[R]) Move(s *Share, to Pool, bytes int) {
	grows := bytes > s.Bytes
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

// Fits reports whether a pool can take one more instance. If not, the pool is short.
func (m *Memory[R]) Fits(p Pool, bytes int) bool { return m.fits(p, bytes, 1) }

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

// Admit reports whether an instance may enter its peers' pool now. If not, it waits
// in line, unless that is full. Taking turns brings an instance into memory at all
// members at about the same time.
func (m *Memory[R]) Admit(id names.ID, size int) bool {
	p := Peers(id.Leader)
	line := m.lines[p]
	if len(line) == 0 && m.Fits(p, size) {
		return true
	}
	if _, waits := m.inLine[id]; !waits && len(line) < m.lineLimit() {
		if len(line) == 0 {
			m.queued = append(m.queued, p)
		}
		m.lines[p], m.inLine[id] = append(line, candidate{id, size}), struct{}{}
	}
	return false
}

func (m *Memory[R]) lineLimit() int { return 2 * max(m.limit.Instances, 64) }

// ServeLines calls enter for each instance whose turn has come. It must take the
// instance's share, if it still needs one.
func (m *Memory[R]) ServeLines(enter func(names.ID)) {
	m.queued = slices.DeleteFunc(m.queued, func(p Pool) bool {
		line := m.lines[p]
		for ; len(line) > 0 && m.Fits(p, line[0].size); line = line[1:] {
			delete(m.inLine, line[0].id)
			enter(line[0].id)
		}
		if m.lines[p] = line; len(line) == 0 {
			delete(m.lines, p)
		}
		return len(line) == 0
	})
}
