package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// A node reads every member's list of outcomes, and asks all members about each
// name that it lacks. A list proves nothing: the outcome comes from t+1 members'
// decisions and k+t symbols, so a member that lists false names stalls only the
// reading of its own list.
const (
	// fetchWindow is how many of one list's instances are fetched at once.
	fetchWindow = 64
	// fetchGrace lets an outcome that is only a moment late arrive by itself.
	fetchGrace = 100 * time.Millisecond
	// Requests are repeated after a back-off between these.
	fetchRetry, maxFetchRetry = time.Second, 16 * time.Second
	// listPause, times the members, lets a list that has been read to its end grow.
	// A node thus makes as few requests in a large cluster as in a small one.
	listPause = 50 * time.Millisecond
	// listWait is how long a request for the list waits for news.
	listWait = 5 * time.Second
)

// fetch is the asking for one missed instance, shared by all who want it.
type fetch struct {
	users   int
	askAt   time.Duration
	backoff time.Duration
}

func (f *fetch) asked() bool { return f != nil && f.backoff > 0 }

// follow keeps up with one member's list.
func (e *Engine) follow(ctx context.Context, p *peer) {
	saved, err := e.store.Cursor(p.node)
	if e.checked(err) != nil {
		saved = store.Cursor{} // reading the list again is only slow
	}
	cursor := transport.Cursor(saved)
	for ctx.Err() == nil {
		var page transport.Page
		listed := e.reachable(p.node)
		if listed {
			page, err = e.links.ListOutcomes(ctx, p.node, cursor, e.store.Head().Position)
			listed = err == nil
		}
		fetched := listed && e.fetchAll(ctx, p, page) == nil
		if fetched && page.Next != cursor {
			cursor = page.Next
			e.saveCursor(p.node, store.Cursor(cursor))
		}
		e.mu.Lock()
		p.current = listed && !page.More
		p.caughtUp = p.caughtUp || fetched && !page.More
		e.mu.Unlock()
		switch {
		case !page.More:
			pause(ctx, listPause*time.Duration(e.protocol.Members()))
		default:
			pause(ctx, transport.PageSize*repeatCost*4) // an endless list must not take a core
		}
	}
}

// saveCursor needs no sync: the outcomes before the cursor are durable, and a lost
// cursor only means reading more of the list.
func (e *Engine) saveCursor(member int, cursor store.Cursor) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.next.cursors == nil {
		e.next.cursors = map[int]store.Cursor{}
	}
	e.next.cursors[member] = cursor
	signal(e.wake)
}

// fetchAll returns once every instance of a page has an outcome here.
func (e *Engine) fetchAll(ctx context.Context, p *peer, page transport.Page) error {
	missing, err := e.undecided(page.IDs)
	if err != nil || len(missing) == 0 {
		return err
	}
	if !page.More && pause(ctx, fetchGrace) {
		if missing, err = e.undecided(missing); err != nil {
			return err
		}
	}
	e.mu.Lock()
	p.current = p.current && len(missing) == 0
	e.mu.Unlock()
	for window := range slices.Chunk(missing, fetchWindow) {
		if err := e.fetch(ctx, window, func() bool { return e.onlyDamagedLeft(window) }); err != nil {
			return err
		}
	}
	return nil
}

func (e *Engine) undecided(ids []names.ID) (missing []names.ID, err error) {
	// Let the loop in between, since old names cost a read each.
	for part := range slices.Chunk(ids, fetchWindow) {
		err = e.locked(func() error {
			for _, id := range part {
				if lacks, err := e.lacks(id); err != nil {
					return err
				} else if lacks {
					missing = append(missing, id)
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return missing, nil
}

// lacks reports whether an outcome is to be fetched. Damage has been reported, and
// must not hold up other instances. Any other error may pass.
func (e *Engine) lacks(id names.ID) (bool, error) {
	decided, err := e.decided(id)
	if errors.Is(err, store.ErrDamaged) {
		return false, nil
	}
	return !decided && err == nil && e.damaged[id] == nil, err
}

// onlyDamagedLeft reports that a fetch has found damage, and has nothing else to wait for.
func (e *Engine) onlyDamagedLeft(ids []names.ID) bool {
	return len(e.damaged) > 0 && !slices.ContainsFunc(ids, func(id names.ID) bool {
		lacks, err := e.lacks(id)
		return lacks || err != nil
	})
}

// fetch asks the members for instances until each has a durable outcome here, or
// giveUp, which runs under the lock now and then, says so.
func (e *Engine) fetch(ctx context.Context, ids []names.ID, giveUp func() bool) error {
	var open []*waiter
	left, done := 0, make(chan struct{})
	arrived := func(Receipt) {
		if left--; left == 0 {
			close(done)
		}
	}
	err := e.locked(func() error {
		for _, id := range ids {
			if lacks, err := e.lacks(id); err != nil {
				return err
			} else if lacks {
				open = append(open, e.beginFetch(id, arrived))
				left++
			}
		}
		return nil
	})
	defer e.endFetch(open)
	if err != nil || len(open) == 0 {
		return err
	}
	for {
		over := false
		if err := e.locked(func() error { over = e.askFor(open, giveUp); return nil }); err != nil || over {
			return err
		}
		select {
		case <-done:
			return e.Err()
		case <-time.After(fetchGrace):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (e *Engine) beginFetch(id names.ID, arrived func(Receipt)) *waiter {
	if e.fetches[id] == nil {
		e.fetches[id] = &fetch{}
	}
	e.fetches[id].users++
	w := &waiter{id: id, reply: arrived}
	e.waiters.add(w)
	return w
}

func (e *Engine) endFetch(open []*waiter) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, w := range open {
		e.waiters.remove(w)
		if e.fetches[w.id].users--; e.fetches[w.id].users == 0 {
			delete(e.fetches, w.id)
		}
	}
}

// askFor sends the requests that are due, unless it is time to give up.
func (e *Engine) askFor(open []*waiter, giveUp func() bool) (over bool) {
	if giveUp != nil && giveUp() {
		return true
	}
	if !e.quorum(e.reachable) {
		return false
	}
	now := e.now()
	for _, w := range open {
		f := e.fetches[w.id]
		answered := e.waiters.byID[w.id] == nil
		if answered || now < f.askAt || e.active[w.id] != nil { // an active instance asks for itself
			continue
		}
		f.backoff = min(max(2*f.backoff, fetchRetry), maxFetchRetry)
		f.askAt = now + f.backoff
		e.tellMembers(w.id, coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare})
	}
	return false
}

// progress is what a peer last said of its own outcomes.
type progress struct {
	known bool
	have  uint64
	lag   uint64 // at that time
	at    time.Duration
}

func (e *Engine) behind(p *peer, head uint64) uint64 {
	switch r := p.progress; {
	case !r.known:
		return 0
	case e.reachable(p.node) && e.now()-r.at < 2*listWait:
		return r.lag
	default:
		return head - min(r.have, head)
	}
}

// Outcomes serves this member's list to a peer, and waits a while if it has no news.
func (e *Engine) Outcomes(ctx context.Context, from int, after transport.Cursor, have uint64) (transport.Page, error) {
	p := e.peers[from]
	if !e.lockWithin(ctx, &p.signals) {
		return transport.Page{}, ErrStopped
	}
	head, now := e.store.Head(), e.now()
	p.progress = progress{known: true, have: have, lag: head.Position - min(have, head.Position), at: now}
	p.signals.charge(now, transport.PageSize*repeatCost)
	e.mu.Unlock()

	// A cursor of another epoch gets its answer at once, so that a node that has
	// just started learns that it is up to date.
	wait, cancel := context.WithTimeout(ctx, listWait)
	defer cancel()
	entries, next, err := e.Log(wait, store.Cursor(after), transport.PageSize)
	if err != nil && wait.Err() == nil {
		return transport.Page{}, err
	}
	page := transport.Page{Next: transport.Cursor(next), More: len(entries) == transport.PageSize}
	for _, entry := range entries {
		page.IDs = append(page.IDs, entry.ID)
	}
	return page, nil
}
