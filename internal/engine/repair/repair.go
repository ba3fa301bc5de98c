// Package repair keeps the list of stored values that are damaged, and says when each
// is to be fetched again.
package repair

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
)

// Tuning is the pace of repairs.
type Tuning struct {
	Known   int // damaged values that are remembered; the scrub finds the others again
	Running int // repairs at once
	// A repair that has failed is tried again after a back-off between these.
	Retry, MaxRetry time.Duration
}

// DefaultTuning returns the daemon's pace.
func DefaultTuning() Tuning {
	return Tuning{Known: 4096, Running: 2, Retry: time.Second, MaxRetry: 5 * time.Minute}
}

// List holds the damaged values.
type List struct {
	tuning  Tuning
	byID    map[names.ID]*damage
	order   []names.ID // oldest first
	timers  deadline.Queue[*damage]
	running int
}

type damage struct {
	id      names.ID
	size    int
	running bool
	backoff time.Duration
	timer   deadline.Timer[*damage]
}

// NewList returns an empty list.
func NewList(tuning Tuning) *List { return &List{tuning: tuning, byID: map[names.ID]*damage{}} }

// Has reports whether an instance's value is known to be damaged.
func (l *List) Has(id names.ID) bool { return l.byID[id] != nil }

// Running reports whether an instance's value is being fetched or written.
func (l *List) Running(id names.ID) bool { return l.Has(id) && l.byID[id].running }

// All returns the instances whose values are damaged, oldest first. It is valid until the next call.
func (l *List) All() []names.ID { return l.order }

// Add notes a damaged value of the given size, and reports whether that is news. It is
// fetched from the time at on, which is [coolcore.Never] for an input: no other node has that.
func (l *List) Add(at time.Duration, id names.ID, size int) bool {
	if l.Has(id) || len(l.order) >= l.tuning.Known {
		return false
	}
	d := &damage{id: id, size: size}
	if l.byID[id], l.order = d, append(l.order, id); at != coolcore.Never {
		l.timers.Set(&d.timer, d, at)
	}
	return true
}

// NextAt returns when [List.Start] has work.
func (l *List) NextAt() time.Duration {
	if l.running >= l.tuning.Running {
		return coolcore.Never
	}
	return l.timers.Next()
}

// Start calls fetch for each repair whose turn has come. [List.Failed] or [List.Remove] must follow.
func (l *List) Start(now time.Duration, fetch func(id names.ID, size int)) {
	if l.NextAt() > now {
		return
	}
	for d := range l.timers.Due(now) {
		d.running = true
		l.running++
		if fetch(d.id, d.size); l.running >= l.tuning.Running {
			return
		}
	}
}

// Failed has a running repair tried again later, unless it has been removed.
func (l *List) Failed(now time.Duration, id names.ID) {
	d := l.byID[id]
	if d == nil {
		return
	}
	d.running, d.backoff = false, min(max(2*d.backoff, l.tuning.Retry), l.tuning.MaxRetry)
	l.running--
	l.timers.Set(&d.timer, d, now+d.backoff)
}

// Remove says that an instance's stored value is sound again or has expired, and reports whether it was damaged.
func (l *List) Remove(id names.ID) bool {
	d := l.byID[id]
	if d == nil {
		return false
	}
	if d.running {
		l.running--
	}
	l.timers.Stop(&d.timer)
	delete(l.byID, id)
	l.order = slices.DeleteFunc(l.order, func(other names.ID) bool { return other == id })
	return true
}
