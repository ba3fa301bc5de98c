// Package catchup finds the outcomes that a node has missed, and queues the
// requests of peers that have missed some.
//
// A node reads every member's list of outcomes, and asks all members about each
// name that it lacks. A list proves nothing: the outcome comes from t+1 members'
// decisions and k+t symbols. So a member that lists false names stalls only the
// reading of its own list.
package catchup

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Tuning is the pace of catch-up.
type Tuning struct {
	Window int           // how many of one list's instances are fetched at once
	Grace  time.Duration // lets an outcome that is only a moment late arrive by itself
	// A request is repeated after a back-off between these.
	Retry, MaxRetry time.Duration
	// ListPause, times the members, lets a list that has been read to its end grow.
	// A node thus makes as few requests in a large cluster as in a small one.
	ListPause time.Duration
	PagePause time.Duration // keeps an endless list from taking a core
	Answers   int           // queued for one peer
	// FirstGuess is the size assumed of a value whose list does not give one, until some have been fetched.
	FirstGuess int
}

// DefaultTuning returns the daemon's pace.
func DefaultTuning() Tuning {
	return Tuning{
		Window: 64, Grace: 100 * time.Millisecond, Retry: time.Second, MaxRetry: 16 * time.Second,
		ListPause: 50 * time.Millisecond, PagePause: 10 * time.Millisecond, Answers: 4096, FirstGuess: 16 << 20,
	}
}

// Node is what a [Tracker] needs of the node that it serves.
type Node interface {
	// Lacks reports whether an outcome is to be fetched. After an error it is asked again.
	Lacks(id names.ID) (bool, error)
	// Inquire queues a request to all members. [Tracker.Asking] is called when it leaves.
	Inquire(cause budget.Cause, id names.ID)
	// List requests a member's list, and [Tracker.Listed] brings the result.
	List(member int, after peermsg.Cursor)
	// SaveCursor stores how far a list has been read. It needs no sync: the outcomes
	// before it are durable, and a lost cursor only means reading more.
	SaveCursor(member int, c peermsg.Cursor)
}

// Tracker follows the members' lists, and times the requests for missed outcomes.
type Tracker struct {
	tuning  Tuning
	node    Node
	lists   []list // by member
	listing deadline.Queue[*list]
	fetches map[names.ID]*fetch
	asking  deadline.Queue[*fetch]
	largest int // of the values fetched lately
}

// fetch is the asking for one instance, shared by all who want it.
type fetch struct {
	id       names.ID
	causes   []budget.Cause // once for each list and each read that wants it
	due      bool           // a request is queued
	backoff  time.Duration  // 0 until the first request
	askedAt  time.Duration
	requests int
	claims   []claim
	timer    deadline.Timer[*fetch]
}

// NewTracker returns a tracker that has no link yet. cursors is by member.
func NewTracker(tuning Tuning, node Node, cursors []peermsg.Cursor) *Tracker {
	t := &Tracker{tuning: tuning, node: node, lists: make([]list, len(cursors)), fetches: map[names.ID]*fetch{}, largest: tuning.FirstGuess}
	for member, cursor := range cursors {
		t.lists[member] = list{member: member, cursor: cursor}
	}
	return t
}

// Fetching returns the number of instances that are wanted.
func (t *Tracker) Fetching() int { return len(t.fetches) }

// NextAt returns when [Tracker.Advance] has work.
func (t *Tracker) NextAt() time.Duration { return min(t.listing.Next(), t.asking.Next()) }

// Advance reads on in the lists, and queues the requests that are due.
func (t *Tracker) Advance(now time.Duration) {
	for l := range t.listing.Due(now) {
		t.read(now, l)
	}
	for f := range t.asking.Due(now) {
		f.due = true
		for _, cause := range f.causes {
			t.node.Inquire(cause, f.id)
		}
		t.asking.Set(&f.timer, f, now+t.tuning.Retry) // in case no queue had room
	}
}

// Want has an instance asked for from the given time on, until [Tracker.Unwant] or
// [Tracker.Settled]. It does not inherit another's back-off, which a false list may
// have run up.
func (t *Tracker) Want(at time.Duration, id names.ID, cause budget.Cause) {
	f := t.fetches[id]
	if f == nil {
		f = &fetch{id: id}
		t.fetches[id] = f
	}
	f.causes = append(f.causes, cause)
	if f.backoff > 0 {
		f.backoff, at = t.tuning.Retry, max(at, f.askedAt+t.tuning.Retry)
	}
	t.asking.Hasten(&f.timer, f, at)
}

// Unwant takes back one call of [Tracker.Want].
func (t *Tracker) Unwant(id names.ID, cause budget.Cause) {
	f := t.fetches[id]
	if f == nil {
		return
	}
	if i := slices.Index(f.causes, cause); i >= 0 {
		f.causes = slices.Delete(f.causes, i, i+1)
	}
	if len(f.causes) == 0 {
		t.end(f)
	}
}

func (t *Tracker) end(f *fetch) {
	t.asking.Stop(&f.timer)
	delete(t.fetches, f.id)
}

// Settled says that an instance has a durable outcome, with a value of the given size.
func (t *Tracker) Settled(now time.Duration, id names.ID, size int) {
	f := t.fetches[id]
	if f == nil {
		return
	}
	t.end(f)
	t.learnSize(f, size)
	for _, cause := range f.causes {
		if cause.Source == budget.List {
			t.fetched(now, &t.lists[cause.Index], id)
		}
	}
}

// Asking reports whether a queued request is still needed, and takes it as sent.
func (t *Tracker) Asking(now time.Duration, id names.ID) bool {
	f := t.fetches[id]
	if f == nil || !f.due {
		return false
	}
	f.due, f.askedAt = false, now
	f.requests++
	f.backoff = min(max(2*f.backoff, t.tuning.Retry), t.tuning.MaxRetry)
	t.asking.Set(&f.timer, f, now+f.backoff)
	for _, cause := range f.causes {
		if cause.Source == budget.List {
			t.lists[cause.Index].current = false
		}
	}
	return true
}

func (f *fetch) missed() bool { return f != nil && f.backoff > 0 }

// Missed reports whether the members have been asked for an instance.
func (t *Tracker) Missed(id names.ID) bool { return t.fetches[id].missed() }

// Repeated reports whether they have been asked for it more than once.
func (t *Tracker) Repeated(id names.ID) bool {
	f := t.fetches[id]
	return f != nil && f.requests > 1
}

// AllMissed yields the instances that the members have been asked for.
func (t *Tracker) AllMissed(yield func(names.ID) bool) {
	for f := range t.asking.All {
		if f.missed() && !yield(f.id) {
			return
		}
	}
}
