package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// trackedNode is the core as package catchup sees it.
type trackedNode struct{ c *Core }

// Lacks passes over damage, which has been reported and must not hold up other instances.
func (n trackedNode) Lacks(id names.ID) (bool, error) {
	decided, err := n.c.decided(id)
	if err != nil && n.c.Store.IsDamage(err) {
		return false, nil
	}
	return !decided && err == nil, err
}

func (n trackedNode) Inquire(cause budget.Cause, id names.ID) {
	n.c.inquiries.Add(cause, budget.Inquiry{ID: id, Kind: budget.Fetch})
}

func (n trackedNode) List(member int, after peermsg.Cursor) {
	n.c.out.next.Lists = append(n.c.out.next.Lists, ListCursor{member, after})
}

func (n trackedNode) SaveCursor(member int, c peermsg.Cursor) {
	n.c.out.next.Cursors = append(n.c.out.next.Cursors, ListCursor{member, c})
}

// decided reports whether an instance has a durable outcome.
func (c *Core) decided(id names.ID) (bool, error) {
	if in := c.active.byID[id]; in != nil {
		return in.outcome != coolcore.Pending, nil
	}
	if e := c.expiries.writing[id]; e != nil {
		return e.wasDecided, nil
	}
	if c.finished.get(id).outcome != coolcore.Pending {
		return true, nil
	}
	if a, found := c.early.Note(id); found {
		return a.record.State.Outcome != coolcore.Pending, nil
	}
	_, decided, err := c.Store.Has(id)
	return decided, err
}

// Listed takes the result of one of [Duties.Lists], which is nil if the request failed.
func (c *Core) Listed(now time.Duration, member int, page *peermsg.Page) {
	c.now = now
	c.tracker.Listed(now, member, page)
}

// ListRequested says that a peer, which has the given number of outcomes, is being
// served this node's list. Like a signal, it must wait for [Core.ReadAt].
func (c *Core) ListRequested(now time.Duration, from int, have uint64) {
	c.now = now
	c.peers.Reported(now, from, have, c.Store.Outcomes())
	c.received.Charge(now, from, peermsg.Signal, c.Tuning.ListCost)
}

// queueAnswer has a peer answered from the store, if m shows that it is behind.
func (c *Core) queueAnswer(peer int, id names.ID, m coolcore.Message) {
	want, behind := m.Request()
	switch {
	case !behind || !c.isMember(c.Self):
	case !c.peers.Request(peer, id, want):
		c.Observer.Dropped(peer, id, 1)
	case c.peers.Requests(peer) == 1:
		c.out.answerable = append(c.out.answerable, peer)
	}
}

// Answer is a finished instance that a peer is behind in. The caller replies with First and
// then [coolcore.Protocol.Answer], as fast as the peer reads, and then calls [Core.Answered].
type Answer struct {
	ID    names.ID
	Want  coolcore.Want // if it is empty, the value need not be read
	First []coolcore.Message
}

// NextAnswer returns a peer's next answer. If none is ready, it returns when to ask
// again, which is [coolcore.Never] if [Core.Answerable] will say so.
func (c *Core) NextAnswer(now time.Duration, peer int) (a Answer, ready bool, retryAt time.Duration) {
	if c.now = now; c.peers.Requests(peer) == 0 {
		return a, false, coolcore.Never
	}
	if at := c.received.AnswerAt(peer); at > now {
		return a, false, at
	}
	a.ID = c.peers.First(peer)
	if in := c.active.byID[a.ID]; in != nil && in.finished && in.outcome == coolcore.Pending {
		c.out.afterCommit(in, func() { c.out.answerable = append(c.out.answerable, peer) })
		return a, false, coolcore.Never
	}
	a.Want = c.peers.Take(peer)
	if claim, has := c.claimOf(a.ID); has {
		if a.First = []coolcore.Message{claim.Message()}; claim.Deleted {
			a.Want = 0
		}
	}
	return a, true, now
}

// Answered charges a peer for an answer, for which size bytes of value were read.
func (c *Core) Answered(now time.Duration, peer, size int) {
	c.now = now
	c.received.Answered(now, peer, size)
}
