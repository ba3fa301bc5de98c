// Package waiting keeps the clients' requests that wait for an outcome. None of
// them keeps its instance in memory.
//
// Proposals share one limit, and each client's reads have another, so a reader
// cannot shut out a writer or another reader. Work for peers is never counted here.
package waiting

import (
	"bytes"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
)

// Limits bound the proposals, and again each client's reads.
type Limits struct {
	Requests int
	Bytes    int // of the proposals' values
}

// Waiter is one request's place. The zero Waiter does not wait.
type Waiter[R any] struct {
	request R
	id      names.ID
	state   state

	client  int    // of a read
	size    int    // counted for a proposal
	isInput bool   // the proposal's value is the member's input, so no copy is needed
	value   []byte // otherwise that value
	timer   deadline.Timer[R]
}

type state uint8

const (
	idle   state = iota
	queued       // a proposal that waits for memory
	proposed
	reading
)

// Waits reports whether the request waits for an outcome.
func (w *Waiter[R]) Waits() bool { return w.state >= proposed }

// IsInput reports whether a waiting proposal's value is the member's input.
func (w *Waiter[R]) IsInput() bool { return w.isInput }

// Clients holds the waiters. R identifies a request.
type Clients[R any] struct {
	limits           Limits
	byID             map[names.ID][]*Waiter[R]
	proposals, bytes int
	reads            map[int]int // by client
	timers           deadline.Queue[R]
}

// New returns an empty set of waiters.
func New[R any](limits Limits) *Clients[R] {
	return &Clients[R]{limits: limits, byID: map[names.ID][]*Waiter[R]{}, reads: map[int]int{}}
}

// SetLimits changes the limits. Those who wait already go on waiting.
func (c *Clients[R]) SetLimits(limits Limits) { c.limits = limits }

// Proposals returns the number of proposals that wait, and the bytes that they hold.
func (c *Clients[R]) Proposals() (count, bytes int) { return c.proposals, c.bytes }

// Instances returns the number of instances that are waited for.
func (c *Clients[R]) Instances() int { return len(c.byID) }

// Awaits reports whether a request waits for an instance.
func (c *Clients[R]) Awaits(id names.ID) bool { return len(c.byID[id]) > 0 }

// HasReads reports whether one of those requests is a read.
func (c *Clients[R]) HasReads(id names.ID) bool {
	return slices.ContainsFunc(c.byID[id], func(w *Waiter[R]) bool { return w.state == reading })
}

// Fits reports whether one more proposal may wait while it holds size bytes.
func (c *Clients[R]) Fits(size int) bool {
	return c.proposals < c.limits.Requests && c.bytes+size <= c.limits.Bytes
}

// Queue counts a proposal that holds its value while it waits for memory.
func (c *Clients[R]) Queue(w *Waiter[R], size int) {
	*w = Waiter[R]{state: queued, size: size}
	c.proposals++
	c.bytes += size
}

// AddProposal has a proposal wait. Its value is kept unless it is the member's input.
func (c *Clients[R]) AddProposal(w *Waiter[R], request R, id names.ID, value []byte, isInput bool) bool {
	if isInput {
		value = nil
	}
	if !c.Fits(len(value)) {
		return false
	}
	c.Queue(w, len(value))
	w.request, w.id, w.state, w.isInput, w.value = request, id, proposed, isInput, value
	c.byID[id] = append(c.byID[id], w)
	return true
}

// AddRead has a client's read wait, unless that client has too many.
func (c *Clients[R]) AddRead(w *Waiter[R], request R, id names.ID, client int) bool {
	if c.reads[client] >= c.limits.Requests {
		return false
	}
	c.reads[client]++
	*w = Waiter[R]{request: request, id: id, state: reading, client: client}
	c.byID[id] = append(c.byID[id], w)
	return true
}

// Remove does nothing if w has been answered.
func (c *Clients[R]) Remove(w *Waiter[R]) {
	if w.Waits() {
		if c.byID[w.id] = slices.DeleteFunc(c.byID[w.id], func(other *Waiter[R]) bool { return other == w }); len(c.byID[w.id]) == 0 {
			delete(c.byID, w.id)
		}
	}
	c.release(w)
}

func (c *Clients[R]) release(w *Waiter[R]) {
	switch w.state {
	case reading:
		c.reads[w.client]--
	case queued, proposed:
		c.proposals--
		c.bytes -= w.size
	case idle:
	}
	c.timers.Stop(&w.timer)
	*w = Waiter[R]{}
}

// Answer ends the waits for an instance. It tells each request whether it proposed
// the given value; keptInput says whether that is the member's input.
func (c *Clients[R]) Answer(id names.ID, value []byte, keptInput bool, answer func(request R, same bool)) {
	waiters := c.byID[id]
	delete(c.byID, id)
	for _, w := range waiters {
		request, same := w.request, keptInput
		if !w.isInput {
			same = w.state == proposed && bytes.Equal(w.value, value)
		}
		c.release(w)
		answer(request, same)
	}
}

// Remind has [Clients.Due] yield a waiting request at the given time.
func (c *Clients[R]) Remind(w *Waiter[R], at time.Duration) { c.timers.Set(&w.timer, w.request, at) }

// Due yields the requests whose reminders have come.
func (c *Clients[R]) Due(now time.Duration) func(func(R) bool) { return c.timers.Due(now) }

// NextAt returns the time of the next reminder.
func (c *Clients[R]) NextAt() time.Duration { return c.timers.Next() }
