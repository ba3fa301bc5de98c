package store

import (
	"container/list"
	"sync"
	"time"
)

// A Monitor knows which operations on the disk have not returned. It outlives the
// stores that use it, since an Open or a Close can hang too. The zero Monitor is ready
// for use, and its methods never wait for the disk.
type Monitor struct {
	mu      sync.Mutex
	running list.List // of operations, oldest first
}

type operation struct {
	kind, path string
	began      time.Time
}

// A Wait is an operation that has not returned. The zero Wait means none.
type Wait struct {
	Operation string // such as "sync"
	Path      string
	For       time.Duration
}

// Longest returns the operation that has waited longest.
func (m *Monitor) Longest() Wait {
	m.mu.Lock()
	defer m.mu.Unlock()
	oldest := m.running.Front()
	if oldest == nil {
		return Wait{}
	}
	o := oldest.Value.(operation)
	return Wait{o.kind, o.path, time.Since(o.began)}
}

func (m *Monitor) begin(kind, path string) *list.Element {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.running.PushBack(operation{kind, path, time.Now()})
}

func (m *Monitor) end(begun *list.Element) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.running.Remove(begun)
}
