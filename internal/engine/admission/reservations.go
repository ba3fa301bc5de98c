package admission

import (
	"container/list"
	"slices"

	"github.com/cool-bft/cool/internal/names"
)

// Reservation is a client's claim to memory for one value.
type Reservation[R any] struct {
	Request R
	ID      names.ID
	Size    int
	// Begun says that the members wait for this input, and would give it up as
	// missing. It goes first, and may take the pool to twice its limit.
	Begun bool

	share Share
	place *list.Element
}

// Granted reports whether the reservation holds its memory.
func (r *Reservation[R]) Granted() bool { return r.share.taken }

type reservations[R any] struct {
	queue list.List // oldest first
	byID  map[names.ID][]*Reservation[R]
}

// Waiting returns the number of reservations that wait for memory.
func (m *Memory[R]) Waiting() int { return m.reservations.queue.Len() }

// FitsNow reports whether a client's value would get memory without waiting.
func (m *Memory[R]) FitsNow(size int, begun bool) bool {
	return (begun || m.Waiting() == 0) && m.fitsClient(size, begun)
}

func (m *Memory[R]) fitsClient(size int, begun bool) bool {
	if begun {
		return m.fits(Clients, size, 2)
	}
	return m.fits(Clients, size, 1)
}

// Reserve grants r at once or queues it, and returns false if the queue is full.
// After true, the caller must call [Memory.Cancel] in the end.
func (m *Memory[R]) Reserve(r *Reservation[R]) bool {
	queue := &m.reservations.queue
	switch {
	case m.FitsNow(r.Size, r.Begun):
		m.Move(&r.share, Clients, r.Size)
	case r.Begun:
		r.place = queue.PushFront(r)
	case queue.Len() < m.limit.Instances:
		r.place = queue.PushBack(r)
	default:
		return false
	}
	m.reservations.byID[r.ID] = append(m.reservations.byID[r.ID], r)
	return true
}

// Cancel ends a reservation, whether or not it was granted. It may be repeated.
func (m *Memory[R]) Cancel(r *Reservation[R]) {
	if r.place == nil && !r.Granted() {
		return
	}
	m.dequeue(r)
	m.Free(&r.share)
	byID := m.reservations.byID
	if byID[r.ID] = slices.DeleteFunc(byID[r.ID], func(other *Reservation[R]) bool { return other == r }); len(byID[r.ID]) == 0 {
		delete(byID, r.ID)
	}
}

func (m *Memory[R]) dequeue(r *Reservation[R]) {
	if r.place != nil {
		m.reservations.queue.Remove(r.place)
		r.place = nil
	}
}

// Begun says that the members have begun an instance, whose inputs now go first.
func (m *Memory[R]) Begun(id names.ID) {
	for _, r := range m.reservations.byID[id] {
		if r.Begun = true; r.place != nil {
			m.reservations.queue.MoveToFront(r.place)
		}
	}
}

// HasGranted reports whether a client holds memory for a value of the instance.
func (m *Memory[R]) HasGranted(id names.ID) bool {
	return slices.ContainsFunc(m.reservations.byID[id], (*Reservation[R]).Granted)
}

// ServeReservations grants the reservations whose turn has come, and reports each.
func (m *Memory[R]) ServeReservations(granted func(R)) {
	for m.Waiting() > 0 {
		r := m.reservations.queue.Front().Value.(*Reservation[R])
		if !m.fitsClient(r.Size, r.Begun) {
			return
		}
		m.dequeue(r)
		m.Move(&r.share, Clients, r.Size)
		granted(r.Request)
	}
}
