package catchup

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// list is the reading of one member's outcomes.
type list struct {
	member      int
	cursor      peermsg.Cursor // every outcome before it is durable here
	up          bool
	requested   bool
	page        *peermsg.Page // its entries are those not looked at yet
	missing     []names.ID    // of the page, being fetched
	current     bool          // it has been read to its end, and nothing has been missed since
	caughtUp    bool          // it has been current at some time
	understates bool          // see [Tracker.learnSize]
	timer       deadline.Timer[*list]
}

func (l *list) cause() budget.Cause { return budget.Cause{Source: budget.List, Index: l.member} }

// Current reports whether this node keeps pace with a member's list.
func (t *Tracker) Current(member int) bool { return t.lists[member].current }

// CaughtUp reports whether, since the start, this node has once had every outcome
// that a member listed.
func (t *Tracker) CaughtUp(member int) bool { return t.lists[member].caughtUp }

// LinkChanged starts or stops the reading of a member's list. The names of a member
// that has gone are no longer asked for.
func (t *Tracker) LinkChanged(now time.Duration, member int, up bool) {
	l := &t.lists[member]
	if l.up == up {
		return
	}
	if l.up = up; up {
		t.listing.Set(&l.timer, l, now)
		return
	}
	for _, id := range l.missing {
		t.Unwant(id, l.cause())
	}
	l.page, l.missing, l.current = nil, nil, false
	t.listing.Stop(&l.timer)
}

// Listed brings the result of [Node.List], which is nil if the request failed.
func (t *Tracker) Listed(now time.Duration, member int, page *peermsg.Page) {
	l := &t.lists[member]
	switch l.requested = false; {
	case !l.up:
	case page == nil:
		l.current = false
		t.listing.Set(&l.timer, l, now+t.listPause())
	default:
		l.page, l.current = page, l.current && !page.More
		t.listing.Set(&l.timer, l, now)
	}
}

func (t *Tracker) listPause() time.Duration {
	return t.tuning.ListPause * time.Duration(len(t.lists)-1)
}

func (t *Tracker) read(now time.Duration, l *list) {
	if l.page == nil {
		if !l.requested {
			l.requested = true
			t.node.List(l.member, l.cursor)
		}
		return
	}
	askAt := now
	if !l.page.More {
		askAt += t.tuning.Grace
	}
	for looked := 0; len(l.page.IDs) > 0 && len(l.missing) < t.tuning.Window; looked++ {
		if looked == t.tuning.Window {
			t.listing.Set(&l.timer, l, now+1) // an old name costs a read, so let other work in
			return
		}
		id := l.page.IDs[0]
		lacks, err := t.node.Lacks(id)
		if err != nil {
			t.listing.Set(&l.timer, l, now+t.tuning.Retry)
			return
		}
		size := unknownSize
		if len(l.page.Sizes) > 0 {
			size, l.page.Sizes = l.page.Sizes[0], l.page.Sizes[1:]
		}
		if l.page.IDs = l.page.IDs[1:]; lacks && !slices.Contains(l.missing, id) {
			l.missing = append(l.missing, id)
			t.Want(askAt, id, l.cause())
			t.noteClaim(id, l.member, size)
		}
	}
	if len(l.missing) == 0 {
		t.finishPage(now, l)
	}
}

func (t *Tracker) finishPage(now time.Duration, l *list) {
	if l.page.Next != l.cursor {
		l.cursor = l.page.Next
		t.node.SaveCursor(l.member, l.cursor)
	}
	pause := t.tuning.PagePause
	if !l.page.More {
		l.current, l.caughtUp, pause = true, true, t.listPause()
	}
	l.page = nil
	t.listing.Set(&l.timer, l, now+pause)
}

// fetched reads on once half the window is free, so that requests leave in batches.
func (t *Tracker) fetched(now time.Duration, l *list, id names.ID) {
	l.missing = slices.DeleteFunc(l.missing, func(other names.ID) bool { return other == id })
	if len(l.missing) == 0 || len(l.page.IDs) > 0 && len(l.missing) <= t.tuning.Window/2 {
		t.listing.Hasten(&l.timer, l, now)
	}
}
