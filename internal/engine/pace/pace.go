// Package pace delays the steps of instances that are on the fast path, so that they
// take fewer frames and syncs. A delay is always safe, and each has a short limit.
//
// An instance is held while it lacks the last members' word, and deferred once its
// outcome is certain.
package pace

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/deadline"
)

// Tuning is the limits of the delays.
type Tuning struct {
	Hold, Defer time.Duration
	// After more holds in vain than Misses, beyond those that succeeded, none is made for Rest.
	Misses int
	Rest   time.Duration
}

// DefaultTuning returns the daemon's limits.
func DefaultTuning() Tuning {
	return Tuning{Hold: 3 * time.Millisecond, Defer: 10 * time.Millisecond, Misses: 4, Rest: 250 * time.Millisecond}
}

// For shortens the delays to a small part of a round timeout.
func (t Tuning) For(roundTimeout time.Duration) Tuning {
	t.Hold, t.Defer = min(t.Hold, roundTimeout/32), min(t.Defer, roundTimeout/32)
	return t
}

// Delay is one instance's. The zero Delay is none.
type Delay[T any] struct {
	timer  deadline.Timer[T]
	state  state
	until  time.Duration
	missed bool // a hold was in vain, so it gets no other
}

// Running reports whether the instance is held or deferred.
func (d *Delay[T]) Running() bool { return d.state != none }

type state uint8

const (
	none state = iota
	held
	deferred
)

// Pacer holds the delays. T identifies an instance.
type Pacer[T any] struct {
	tuning         Tuning
	held, deferred deadline.Queue[T]
	misses         int
	restUntil      time.Duration
}

// New returns a pacer that delays nothing yet.
func New[T any](tuning Tuning) *Pacer[T] { return &Pacer[T]{tuning: tuning} }

// Hold delays an instance whose symbols take the time transfer to send. It reports
// false, and does nothing, while members have lately been late.
func (p *Pacer[T]) Hold(now time.Duration, d *Delay[T], of T, transfer func() time.Duration) bool {
	if d.state == none && !d.missed && now >= p.restUntil {
		d.state, d.until = held, now+p.tuning.Hold+transfer()/32
		p.held.Set(&d.timer, of, d.until)
	}
	return d.state != none
}

// Defer delays an instance until [Pacer.Flush].
func (p *Pacer[T]) Defer(now time.Duration, d *Delay[T], of T) {
	if d.state != deferred {
		p.End(now, d, false)
		d.state = deferred
		p.deferred.Set(&d.timer, of, now+p.tuning.Defer)
	}
}

// End says that an instance has advanced or gone, and whether it had anything to send.
func (p *Pacer[T]) End(now time.Duration, d *Delay[T], sent bool) {
	switch {
	case d.state == deferred:
		p.deferred.Stop(&d.timer)
	case d.state == none:
	case now < d.until:
		p.misses = max(p.misses-1, 0)
	case sent && p.misses < p.tuning.Misses:
		d.missed = true
		p.misses++
	case sent:
		d.missed, p.restUntil = true, now+p.tuning.Rest
	}
	if d.state == held {
		p.held.Stop(&d.timer)
	}
	d.state = none
}

// Expired yields the instances whose holds have run out.
func (p *Pacer[T]) Expired(now time.Duration) func(func(T) bool) { return p.held.Due(now) }

// Flush yields all deferred instances, so that they share one sync.
func (p *Pacer[T]) Flush() func(func(T) bool) { return p.deferred.Due(coolcore.Never - 1) }

// Deferred returns the number of deferred instances.
func (p *Pacer[T]) Deferred() int { return p.deferred.Len() }

// FlushAt returns the latest time for the next Flush.
func (p *Pacer[T]) FlushAt() time.Duration { return p.deferred.Next() }

// NextAt returns when a hold runs out or a Flush is due.
func (p *Pacer[T]) NextAt() time.Duration { return min(p.held.Next(), p.deferred.Next()) }
