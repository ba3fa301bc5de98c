// Package deadline orders things by the time at which they are due.
package deadline

import (
	"container/heap"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Timer is one thing's place in a [Queue]. The zero Timer is not set.
type Timer[T any] struct {
	of    T
	at    time.Duration
	place int // in the heap, plus one
}

// Queue holds the timers that are set. The zero Queue is empty.
type Queue[T any] struct{ timers timers[T] }

// Len returns the number of timers that are set.
func (q *Queue[T]) Len() int { return len(q.timers) }

// Set makes t yield of at the given time, in place of any earlier setting.
func (q *Queue[T]) Set(t *Timer[T], of T, at time.Duration) {
	if t.of, t.at = of, at; t.place == 0 {
		heap.Push(&q.timers, t)
	} else {
		heap.Fix(&q.timers, t.place-1)
	}
}

// Hasten is Set, unless t is due sooner already.
func (q *Queue[T]) Hasten(t *Timer[T], of T, at time.Duration) {
	if t.place == 0 || at < t.at {
		q.Set(t, of, at)
	}
}

// Stop does nothing if t is not set.
func (q *Queue[T]) Stop(t *Timer[T]) {
	if t.place != 0 {
		heap.Remove(&q.timers, t.place-1)
	}
}

// Next returns the earliest time, or [coolcore.Never].
func (q *Queue[T]) Next() time.Duration {
	if len(q.timers) == 0 {
		return coolcore.Never
	}
	return q.timers[0].at
}

// Due stops and yields the timers that are due, earliest first.
func (q *Queue[T]) Due(now time.Duration) func(yield func(T) bool) {
	return func(yield func(T) bool) {
		for q.Len() > 0 && q.Next() <= now {
			if !yield(heap.Pop(&q.timers).(*Timer[T]).of) {
				return
			}
		}
	}
}

// All yields what is set, in an order that depends only on the calls so far. The
// queue must not change meanwhile.
func (q *Queue[T]) All(yield func(T) bool) {
	for _, t := range q.timers {
		if !yield(t.of) {
			return
		}
	}
}

type timers[T any] []*Timer[T]

func (h timers[T]) Len() int           { return len(h) }
func (h timers[T]) Less(i, j int) bool { return h[i].at < h[j].at }

func (h timers[T]) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timers[T]) Push(x any) {
	t := x.(*Timer[T])
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timers[T]) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.place = nil, 0
	*h = (*h)[:last]
	return t
}
