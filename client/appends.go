package client

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cool-bft/cool/internal/entry"
)

// reviewEvery is how often the entries that take long are looked at. One timer serves all.
const reviewEvery = 100 * time.Millisecond

// appends is all of a client's entries in flight. One lock covers them and their streams,
// and is taken once for a whole request or response.
type appends struct {
	client     *Client
	start      sync.Once
	hasReaders atomic.Bool // some member has wanted digests

	mu        sync.Mutex
	streams   []*appendStream // by member − 1
	open      map[uint64]*openEntry
	held      []*openEntry // those of open that wait for streams, oldest first
	lastTag   uint64
	ready     bool   // enough members have told their last index
	reached   uint64 // the (t+1)-th highest of those, which the log has surely reached
	indexes   []uint64
	window    uint64 // the dedupe window
	carriers  carriers
	reviewing bool
	closed    bool
}

// openEntry is an entry from its call until its result. Its fields are under the lock of
// appends once it has been added, and do not change after done is closed.
type openEntry struct {
	tag      uint64
	id       string
	value    []byte // the caller's, so it is read only under the lock
	digest   entry.Digest
	digested bool
	chosen   []bool     // by member − 1: may be given the value; nil for all
	ordered  bool       // it is an Appender's
	after    *openEntry // the one before it there
	patient  bool       // it outwaits outages and full queues
	began    time.Time

	copies   []entryCopy // by member − 1
	released bool        // to the streams
	stamped  bool        // it has been sent, so each since is fixed
	since    uint64      // where the log surely was by then
	carrier  int
	exposed  bool      // a member may have taken it on a stream that has ended
	index    uint64    // that t+1 members give, while they differ on the result
	indexAt  time.Time // when they did
	tooOldAt time.Time // when t+1 members had called it too old

	finished bool
	done     chan struct{}
	appended Appended
	err      error
}

// entryCopy is how an entry stands with one member.
type entryCopy struct {
	state    copyState
	whole    bool // it was last sent with its value
	tooOld   bool
	refusals uint8
	since    uint64
	refusal  error // until it is sent again
	vote
}

type copyState uint8

const (
	unsent   copyState = iota
	onStream           // and the member may hold it
	deferred           // refused, and to be sent again
	rejected           // refused for good
	answered
)

func newAppends(c *Client, dedupeWindow int) *appends {
	a := &appends{client: c, open: map[uint64]*openEntry{}, window: uint64(dedupeWindow)}
	a.carriers.current = 1 + rand.N(len(c.members)) // so that clients spread over the members
	for _, n := range c.members {
		a.streams = append(a.streams, &appendStream{appends: a, node: n, work: make(chan struct{}, 1)})
	}
	return a
}

func (a *appends) newEntry(id string, value []byte, chosen []bool) *openEntry {
	return &openEntry{
		id: id, value: value, chosen: chosen, began: time.Now(),
		copies: make([]entryCopy, len(a.streams)), done: make(chan struct{}),
	}
}

func (e *openEntry) ownDigest() *entry.Digest {
	if !e.digested {
		e.digest, e.digested = entry.DigestOf(e.id, e.value), true
	}
	return &e.digest
}

func (e *openEntry) isFor(member int) bool { return e.chosen == nil || e.chosen[member-1] }

// mayBeLogged reports whether any member has had the value and has not refused it.
func (e *openEntry) mayBeLogged() bool {
	return e.exposed || slices.ContainsFunc(e.copies, func(c entryCopy) bool {
		return c.whole && (c.state == onStream || c.state == answered)
	})
}

func (a *appends) run() {
	for _, s := range a.streams {
		a.client.spawn(s.run)
	}
	a.client.spawn(func() {
		<-a.client.calls.Done()
		a.mu.Lock()
		defer a.mu.Unlock()
		a.closed = true
		for _, e := range a.open {
			a.abandon(e, ErrClosed)
		}
	})
}

func (a *appends) add(e *openEntry) {
	a.start.Do(a.run)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed || a.client.calls.Err() != nil {
		a.fail(e, ErrClosed)
		return
	}
	a.lastTag++
	e.tag = a.lastTag
	a.open[e.tag] = e
	if !a.release(e) {
		a.held = append(a.held, e)
		a.judgeHeld(e)
	}
	for _, s := range a.streams {
		signal(s.work)
	}
	if !a.reviewing {
		a.reviewing = true
		time.AfterFunc(reviewEvery, a.review)
	}
}

// release queues an entry for the members, if it can have a carrier and a fresh since.
func (a *appends) release(e *openEntry) bool {
	if !a.ready {
		return false
	}
	if e.carrier = a.carrierFor(e); e.carrier == 0 {
		return false
	}
	e.released = true
	for _, s := range a.streams {
		if s.live {
			s.enqueue(e)
		}
	}
	return true
}

// stamp fixes what each member is told of the log before the entry was first sent. A
// member's own word serves for itself, since a lie then misleads only the liar.
func (a *appends) stamp(e *openEntry) {
	e.stamped, e.since = true, a.reached
	for i, s := range a.streams {
		e.copies[i].since = max(s.lastIndex, a.reached)
	}
}

// noteIndex takes a member's word on the end of the log.
func (a *appends) noteIndex(s *appendStream, index uint64) {
	if s.lastIndex = index; index <= a.reached {
		return
	}
	a.indexes = a.indexes[:0]
	for _, s := range a.streams {
		a.indexes = append(a.indexes, s.lastIndex)
	}
	slices.Sort(a.indexes)
	a.reached = max(a.reached, a.indexes[len(a.indexes)-a.client.witnesses()])
}

func (a *appends) count(test func(*appendStream) bool) (count int) {
	for _, s := range a.streams {
		if test(s) {
			count++
		}
	}
	return count
}

// reconsider releases or fails the held entries, after a stream has begun or ended or
// time has passed. It prefers a quorum's indexes, since of only t+1 the lowest may be a
// lie, which would make the entry too old for all the other members.
func (a *appends) reconsider() {
	c := a.client
	a.held = slices.DeleteFunc(a.held, func(e *openEntry) bool { return e.finished })
	live := a.count(func(s *appendStream) bool { return s.live })
	switch {
	case live < c.witnesses() || a.upgrading():
		a.ready = false
	case live >= c.quorum(), a.count((*appendStream).expected) == 0, len(a.held) > 0 && time.Since(a.held[0].began) > grace(0):
		a.ready = true
	}
	a.held = slices.DeleteFunc(a.held, func(e *openEntry) bool { return a.release(e) || a.judgeHeld(e) })
}

// upgrading reports whether so many members lack the log that it cannot run.
func (a *appends) upgrading() bool {
	return a.count((*appendStream).lacksLog) > a.client.cluster.Faults
}

// review applies the rules that depend on time, for as long as any entry is open.
func (a *appends) review() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.reconsider()
	now := time.Now()
	for _, e := range a.open {
		if e.released && now.Sub(e.began) > reviewEvery {
			a.judge(e)
		}
	}
	if a.reviewing = len(a.open) > 0; a.reviewing {
		time.AfterFunc(reviewEvery, a.review)
	}
}

// giveUp ends the entries that have not ended, since their caller no longer waits.
func (a *appends) giveUp(cause error, entries ...*openEntry) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range entries {
		if e.finished {
			continue
		}
		if cause == context.Canceled || cause == context.DeadlineExceeded { //nolint:errorlint // it is a context's own
			a.abandon(e, a.overdue(e, cause))
		} else {
			a.abandon(e, cause)
		}
	}
}

// abandon ends an entry without a result, and tells the members that wait for it.
func (a *appends) abandon(e *openEntry, cause error) {
	for i, s := range a.streams {
		if e.copies[i].state == onStream {
			s.abandoned = append(s.abandoned, e.tag)
			signal(s.work)
		}
	}
	if e.index != 0 {
		a.succeed(e, Appended{Index: e.index, ResultLost: true})
	} else {
		a.fail(e, cause)
	}
}

func (a *appends) fail(e *openEntry, cause error) {
	e.err = &AppendError{ID: e.id, MayBeLogged: e.mayBeLogged() || !e.tooOldAt.IsZero(), Since: e.since, Err: cause}
	a.finish(e)
}

func (a *appends) succeed(e *openEntry, appended Appended) {
	e.appended = appended
	e.appended.ID = e.id
	for i, s := range a.streams {
		if c := &e.copies[i]; c.tooOld && c.state == onStream {
			s.release(e.tag)
		}
	}
	a.finish(e)
}

func (a *appends) finish(e *openEntry) {
	for i, s := range a.streams {
		s.resultBytes -= len(e.copies[i].result)
		e.copies[i].result = nil
	}
	e.finished, e.value, e.after = true, nil, nil
	delete(a.open, e.tag)
	close(e.done)
}
