package admission

import (
	"slices"

	"github.com/cool-bft/cool/internal/names"
)

// lines holds the instances that could go on if their peers' pools had room.
type lines struct {
	byPool  map[Pool]*line
	all     []*line
	waiting map[names.ID]struct{}
}

type line struct {
	pool       Pool
	candidates []candidate // oldest first

	first        names.ID // see [Memory.PutFirst]; the zero ID for none
	firstEntered bool
}

type candidate struct {
	id   names.ID
	size int
}

func (ls *lines) of(id names.ID) *line {
	p := Peers(id.Leader)
	if ls.byPool[p] == nil {
		ls.byPool[p] = &line{pool: p}
		ls.all = append(ls.all, ls.byPool[p])
	}
	return ls.byPool[p]
}

// Admit reports whether an instance may enter its peers' pool now. If not, it waits
// in line, unless that is full.
func (m *Memory[R]) Admit(id names.ID, size int) bool {
	p := Peers(id.Leader)
	if l := m.lines.byPool[p]; (l == nil || len(l.candidates) == 0) && m.fits(p, size, 1) {
		return true
	}
	l := m.lines.of(id)
	if _, waits := m.lines.waiting[id]; !waits && len(l.candidates) < 2*max(m.limit.Instances, 64) {
		l.candidates, m.lines.waiting[id] = append(l.candidates, candidate{id, size}), struct{}{}
	}
	return false
}

// PutFirst offers an instance that is sure to end once every honest member has it in
// memory. Of those, the lowest name gets a pool of its own, and stays until it ends.
// Members that only took turns could be full of different instances for ever, but they
// all come to put the same one first.
func (m *Memory[R]) PutFirst(id names.ID) {
	if l := m.lines.of(id); l.first == (names.ID{}) || id.Compare(l.first) < 0 {
		l.first, l.firstEntered = id, false
	}
}

// IsFirst reports whether an instance is to stay in memory until it has ended.
func (m *Memory[R]) IsFirst(id names.ID) bool {
	l := m.lines.byPool[Peers(id.Leader)]
	return l != nil && l.first == id
}

// Left says that an instance has left memory, or could not enter it.
func (m *Memory[R]) Left(id names.ID) {
	if m.IsFirst(id) {
		m.lines.of(id).first = names.ID{}
	}
}

// ServeLines calls enter for each instance whose turn has come. If the instance is not in
// memory, or the pool is its [First], enter must move its share there.
func (m *Memory[R]) ServeLines(enter func(names.ID, Pool)) {
	m.lines.all = slices.DeleteFunc(m.lines.all, func(l *line) bool {
		m.serve(l, enter)
		empty := len(l.candidates) == 0 && l.first == names.ID{}
		if empty {
			delete(m.lines.byPool, l.pool)
		}
		return empty
	})
}

func (m *Memory[R]) serve(l *line, enter func(names.ID, Pool)) {
	if l.first != (names.ID{}) && !l.firstEntered {
		if pool := First(l.first.Leader); m.pools[pool].Instances > 0 {
			m.markShort(pool) // the one that was first before it must make way
		} else {
			l.firstEntered = true
			enter(l.first, pool)
		}
	}
	for ; len(l.candidates) > 0 && m.fits(l.pool, l.candidates[0].size, 1); l.candidates = l.candidates[1:] {
		delete(m.lines.waiting, l.candidates[0].id)
		enter(l.candidates[0].id, l.pool)
	}
}
