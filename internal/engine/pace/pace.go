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
	// A hold lasts Hold, and PerInstance more for each that is in memory, since busy members
	// are further apart.
	Hold, PerInstance time.Duration
	Defer             time.Duration
	// Once holds have been in vain Misses times more than successes have made up for, each
	// further miss stops them for a time, which doubles from Rest to MaxRest.
	Misses        int
	Rest, MaxRest time.Duration
}

// DefaultTuning returns the daemon's limits.
func DefaultTuning() Tuning {
	return Tuning{
		Hold: 3 * time.Millisecond, PerInstance: 150 * time.Microsecond, Defer: 10 * time.Millisecond,
		Misses: 4, Rest: 250 * time.Millisecond, MaxRest: 4 * time.Second,
	}
}

// missWeight is how many holds must succeed to make up for one in vain. An instance has up
// to three, so a member that spoils only the last must not break even.
const missWeight = 16

// smallPart is the most of a round's time that a delay may take.
const smallPart = 32

// Delay is one instance's. The zero Delay is none.
type Delay[T any] struct {
	timer        deadline.Timer[T]
	state        state
	since, until time.Duration
	missed       bool // a hold was in vain, so it gets no other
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
	longest        time.Duration
	held, deferred deadline.Queue[T]

	misses          int // times missWeight, less the successes
	missedAt        time.Duration
	rest, restUntil time.Duration
}

// New returns a pacer that delays nothing yet.
func New[T any](tuning Tuning, roundTimeout time.Duration) *Pacer[T] {
	return &Pacer[T]{tuning: tuning, longest: roundTimeout / smallPart}
}

// SetRoundTimeout changes the time of which later delays may take a small part.
func (p *Pacer[T]) SetRoundTimeout(timeout time.Duration) { p.longest = timeout / smallPart }

// Hold delays one of so many instances, whose symbols take the time transfer to send. It
// reports false, and does nothing, while members have lately been late.
func (p *Pacer[T]) Hold(now time.Duration, d *Delay[T], of T, instances int, transfer func() time.Duration) bool {
	if d.state == none && !d.missed && now >= p.restUntil {
		hold := min(p.tuning.Hold+time.Duration(instances-1)*p.tuning.PerInstance, 5*p.tuning.Hold)
		d.state, d.since, d.until = held, now, now+min(hold+transfer()/smallPart, p.longest)
		p.held.Set(&d.timer, of, d.until)
	}
	return d.state != none
}

// Rests reports whether members have lately been late, so that nothing is held.
func (p *Pacer[T]) Rests(now time.Duration) bool { return now < p.restUntil }

// Defer delays an instance until [Pacer.Flush].
func (p *Pacer[T]) Defer(now time.Duration, d *Delay[T], of T) {
	if d.state != deferred {
		p.End(now, d, false)
		d.state = deferred
		p.deferred.Set(&d.timer, of, now+min(p.tuning.Defer, p.longest))
	}
}

// End says that an instance has advanced or gone, and whether it had anything to send.
func (p *Pacer[T]) End(now time.Duration, d *Delay[T], sent bool) {
	switch {
	case d.state == deferred:
		p.deferred.Stop(&d.timer)
	case d.state == none:
	case now < d.until:
		if p.misses = max(p.misses-1, 0); p.misses == 0 {
			p.rest = 0
		}
	case sent:
		d.missed = true
		p.miss(now, d.since)
	}
	if d.state == held {
		p.held.Stop(&d.timer)
	}
	d.state = none
}

// miss counts holds that overlap only once, as one pause of a member spoils them all.
func (p *Pacer[T]) miss(now, since time.Duration) {
	if since < p.missedAt {
		return
	}
	if p.missedAt = now; p.misses <= (p.tuning.Misses-1)*missWeight {
		p.misses += missWeight
		return
	}
	p.rest = min(max(2*p.rest, p.tuning.Rest), p.tuning.MaxRest)
	p.restUntil = now + p.rest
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
