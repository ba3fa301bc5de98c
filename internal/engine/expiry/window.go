package expiry

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
)

// overdueAfter is the number of requests in vain that make a value overdue.
const overdueAfter = 3

// window holds the due values that wait for the other members' claims, or for their deletion.
type window struct {
	tuning Tuning
	claims int // that a deletion needs

	byID      map[names.ID]*dueValue
	order     []*dueValue // as they came, with some that have left
	ready     []*dueValue // have their claims
	timers    deadline.Queue[*dueValue]
	overdue   int
	overdueOf map[int]int // by leader
}

type dueValue struct {
	value
	members  []int // that have claimed it
	requests int
	backoff  time.Duration
	left     bool
	timer    deadline.Timer[*dueValue]
}

func (w *window) clear() {
	*w = window{tuning: w.tuning, claims: w.claims, byID: map[names.ID]*dueValue{}, overdueOf: map[int]int{}}
}

// room counts overdue values against their own account only. Those of a quiet account can stay
// for ever, within its share at the other members, and must not stop the deletion of the rest.
func (w *window) room(leader int) int {
	return w.tuning.Window - (len(w.byID) - w.overdue) - w.overdueOf[leader]
}

func (w *window) countOverdue(v *dueValue, change int) {
	w.overdue += change
	w.overdueOf[v.id.Leader] += change
}

func (w *window) nextAt() time.Duration { return w.timers.Next() }

// add has the members that are missing asked at the given time.
func (w *window) add(askAt time.Duration, due value, claimants []int) {
	v := &dueValue{value: due, members: claimants, backoff: w.tuning.Retry}
	if w.byID[v.id], w.order = v, append(w.order, v); w.agreed(v) {
		w.ready = append(w.ready, v)
	} else {
		w.timers.Set(&v.timer, v, askAt)
	}
}

func (w *window) agreed(v *dueValue) bool { return len(v.members) >= w.claims }

func (w *window) claimed(member int, id names.ID) {
	v := w.byID[id]
	if v == nil || w.agreed(v) || slices.Contains(v.members, member) {
		return
	}
	if v.members = append(v.members, member); w.agreed(v) {
		w.timers.Stop(&v.timer)
		w.ready = append(w.ready, v)
	}
}

// deleteReady gives a value that must wait a timer, after which it is ready again.
func (w *window) deleteReady(now time.Duration, deleteValue func(names.ID) bool) {
	page := w.ready[:min(len(w.ready), w.tuning.Page)]
	w.ready = w.ready[len(page):]
	for _, v := range page {
		if !v.left && !deleteValue(v.id) {
			w.timers.Set(&v.timer, v, now+w.tuning.Retry)
		}
	}
}

func (w *window) ask(now time.Duration, inquire func(names.ID)) {
	for v := range w.timers.Due(now) {
		if w.agreed(v) {
			w.ready = append(w.ready, v)
			continue
		}
		if v.requests++; v.requests == overdueAfter {
			w.countOverdue(v, 1)
		}
		v.backoff = min(2*v.backoff, w.tuning.MaxRetry)
		w.timers.Set(&v.timer, v, now+v.backoff)
		inquire(v.id)
	}
}

func (w *window) asking(id names.ID, last int, ask func(member, size int)) {
	v := w.byID[id]
	for member := 1; member <= last && v != nil && !w.agreed(v); member++ {
		if !slices.Contains(v.members, member) {
			ask(member, v.size)
		}
	}
}

func (w *window) hasten(now time.Duration) {
	for v := range w.all {
		if !w.agreed(v) {
			v.backoff = w.tuning.Retry
			w.timers.Hasten(&v.timer, v, now+v.backoff)
		}
	}
}

func (w *window) remove(id names.ID) {
	v := w.byID[id]
	if v == nil {
		return
	}
	if v.left = true; v.requests >= overdueAfter {
		w.countOverdue(v, -1)
	}
	w.timers.Stop(&v.timer)
	delete(w.byID, id)
}

func (w *window) all(yield func(*dueValue) bool) {
	w.order = slices.DeleteFunc(w.order, func(v *dueValue) bool { return v.left })
	slices.Values(w.order)(yield)
}
