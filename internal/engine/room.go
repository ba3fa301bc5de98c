package engine

import (
	"container/list"
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// reliefInterval spaces out the searches for idle instances.
const reliefInterval = 100 * time.Millisecond

// pool is one share of memory for active instances. Local clients have one, and
// peers one for agreements and one for each leader, so that none can crowd out
// another.
type pool struct {
	count, bytes int
	crowded      bool        // something did not fit since the last relief
	lingering    []*instance // finished ones, which are the first to go
	line         []*guest    // those that could go on if there were room, oldest first
}

// room is the engine's memory for instances, and those who wait for it.
type room struct {
	clients  pool
	byLeader []pool

	queue   list.List // tickets, oldest first
	tickets map[names.ID][]*ticket
	started []names.ID // instances that became active while they had tickets

	crowded       bool // some pool is
	relievedAt    time.Duration
	ownBroadcasts meter
}

func newRoom(members int) room {
	return room{byLeader: make([]pool, members+1), tickets: map[names.ID][]*ticket{}}
}

// charge moves an instance to a pool, or out of any, with the given size.
func (in *instance) charge(to *pool, bytes int) {
	if in.pool != nil {
		in.pool.count--
		in.pool.bytes -= in.bytes
	}
	if in.pool, in.bytes = to, bytes; to != nil {
		to.count++
		to.bytes += bytes
	}
}

func (p *pool) linger(in *instance) {
	// Most leave within moments, so clear out before growing.
	if len(p.lingering) == cap(p.lingering) {
		p.lingering = slices.DeleteFunc(p.lingering, (*instance).gone)
		p.lingering = slices.Grow(p.lingering, len(p.lingering))
	}
	p.lingering = append(p.lingering, in)
}

// fits reports whether a pool, stretched by a factor, can take an instance more.
// If not, it sets about making room.
func (e *Engine) fits(p *pool, bytes, stretch int) bool {
	if p.count < stretch*e.limits.Instances && p.bytes+bytes <= stretch*e.limits.InstanceBytes {
		return true
	}
	e.evictAll(p)
	if !p.crowded {
		p.crowded, e.room.crowded = true, true
		signal(e.wake)
	}
	return false
}

func (e *Engine) evictAll(p *pool) {
	for _, in := range p.lingering {
		if !in.gone() {
			in.evict = true
			e.touch(in)
		}
	}
	clear(p.lingering)
	p.lingering = p.lingering[:0]
}

func (e *Engine) evictLingering() {
	e.evictAll(&e.room.clients)
	for i := range e.room.byLeader {
		e.evictAll(&e.room.byLeader[i])
	}
}

func (e *Engine) reliefAt() time.Duration {
	if !e.room.crowded {
		return coolcore.Never
	}
	return e.room.relievedAt + reliefInterval
}

// relieve parks the idle instances of crowded pools. Otherwise members that are
// full of different instances would wait for each other.
func (e *Engine) relieve(now time.Duration) {
	if now < e.reliefAt() {
		return
	}
	for _, in := range e.active {
		if in.pool.crowded && e.idle(in, now) {
			in.evict = true
			e.touch(in)
		}
	}
	e.room.relievedAt, e.room.crowded, e.room.clients.crowded = now, false, false
	for i := range e.room.byLeader {
		e.room.byLeader[i].crowded = false
	}
}

func (e *Engine) idle(in *instance, now time.Duration) bool {
	if in.timed {
		return false
	}
	if in.stalls > 0 {
		return true
	}
	// With so few speakers there is no transfer to wait for.
	return now-in.progressAt > maxPatience && len(e.heard(in)) <= e.faults()
}

func (e *Engine) heard(in *instance) []int {
	var members []int
	for member := 1; member <= e.protocol.Members(); member++ {
		if in.core.Heard(member) {
			members = append(members, member)
		}
	}
	return members
}

// ticket is a client's claim to room for one value.
type ticket struct {
	id      names.ID
	size    int
	grant   func(error) // called once, under the lock
	granted bool        // and counted in the clients' pool
	place   *list.Element
	arrived chan struct{} // closed when the ticket is returned; nil for a small value
}

// take grants a ticket at once, queues it, or refuses it.
func (e *Engine) take(t *ticket) error {
	r := &e.room
	started := e.begun(t.id)
	now := (started || r.queue.Len() == 0) && e.admits(t)
	if !now && !started && r.queue.Len() >= e.limits.Instances {
		return fmt.Errorf("%w: %d proposals are waiting; try again, or raise limits.instances", ErrBusy, r.queue.Len())
	}
	r.tickets[t.id] = append(r.tickets[t.id], t)
	switch {
	case now:
		e.grant(t)
	case started:
		t.place = r.queue.PushFront(t)
	default:
		t.place = r.queue.PushBack(t)
	}
	return nil
}

// admits lets the input of an instance that the members have begun go over the
// limit: they are waiting for it, and would give it up as missing.
func (e *Engine) admits(t *ticket) bool {
	stretch := 1
	if e.begun(t.id) {
		stretch = 2
	}
	return e.fits(&e.room.clients, t.size, stretch)
}

func (e *Engine) grant(t *ticket) {
	if t.place != nil {
		e.room.queue.Remove(t.place)
	}
	t.place, t.granted = nil, true
	e.room.clients.count++
	e.room.clients.bytes += t.size
	t.grant(nil)
}

// giveBack ends a ticket, whether it was granted or not.
func (e *Engine) giveBack(t *ticket) {
	r := &e.room
	if t.granted {
		r.clients.count--
		r.clients.bytes -= t.size
	} else {
		r.queue.Remove(t.place)
	}
	if others := slices.DeleteFunc(r.tickets[t.id], func(other *ticket) bool { return other == t }); len(others) > 0 {
		r.tickets[t.id] = others
	} else {
		delete(r.tickets, t.id)
	}
	if t.arrived != nil {
		close(t.arrived)
	}
	if r.queue.Len() > 0 {
		signal(e.wake)
	}
}

// grantTickets serves the queue as far as there is room.
func (e *Engine) grantTickets() {
	r := &e.room
	for _, id := range r.started {
		for _, t := range r.tickets[id] {
			if t.place != nil {
				r.queue.MoveToFront(t.place)
			}
		}
	}
	r.started = r.started[:0]
	for r.queue.Len() > 0 {
		t := r.queue.Front().Value.(*ticket)
		if !e.admits(t) {
			return
		}
		e.grant(t)
	}
}
