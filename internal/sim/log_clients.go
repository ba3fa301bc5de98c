package sim

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// appender is a client of the log.
type appender struct {
	l        *logRun
	id       int
	writable []int // the members that admit it as a client. It waits at the others.
	carrier  int
	start    time.Duration
	pause    time.Duration // at most, between two entries
	inFlight int           // at most
	chained  bool          // each entry names the one before, while that is open

	left, open int
	last       *appendCall
}

// appendCall is one entry, which its client gives to the members until t+1 have answered.
type appendCall struct {
	*appender
	order.Item
	digest      entry.Digest
	since       uint64
	predecessor *appendCall

	submissions []*pending.Submission // by member: the open one
	answered    []bool                // by member
	doubted     []bool
	index       uint64
	over        bool
}

func (l *logRun) planClients() {
	members := make([]int, l.m)
	for i := range members {
		members[i] = i + 1
	}
	for left := l.Entries; left > 0; {
		c := &appender{
			l: l, id: len(l.clients) + 1, writable: members, carrier: 1 + l.rng.IntN(l.m), left: 1 + l.rng.IntN(left),
			start: l.within(pick(l.rng, 0, delta, l.calm)), pause: pick(l.rng, 0, 0, maxDelay, delta), inFlight: pick(l.rng, 1, 1, 3, 8), chained: l.oneIn(2),
		}
		if l.oneIn(3) { // an operator that has only its own member
			c.carrier = pick(l.rng, l.order...)
			c.writable = []int{c.carrier}
		}
		l.clients, l.calls, left = append(l.clients, c), l.calls+c.left, left-c.left
	}
}

// send begins the client's next entry, if it has room for one.
func (c *appender) send() {
	l := c.l
	if c.left == 0 || c.open == c.inFlight {
		return
	}
	call := &appendCall{appender: c, submissions: make([]*pending.Submission, l.m+1), answered: make([]bool, l.m+1), doubted: make([]bool, l.m+1)}
	// Clients share ids, and some share values, but no two have both.
	call.ID, call.Value = fmt.Sprint("e", c.left), bytes.Repeat([]byte{byte(c.id)}, pick(l.rng, 1, 10, 10, 100, smallEntry))
	if c.chained && c.last != nil && !c.last.over {
		call.ID, call.predecessor = entry.After(call.ID, c.last.digest), c.last
	}
	call.digest, call.since = entry.DigestOf(call.ID, call.Value), uint64(len(l.record.entries))
	c.left, c.open, c.last, l.appends = c.left-1, c.open+1, call, append(l.appends, call)
	for member := 1; member <= l.m; member++ {
		call.submitLater(member, 0)
	}
	if l.oneIn(5) { // a copy that was held up on its way
		call.submitLater(pick(l.rng, c.writable...), l.within(pick(l.rng, delta, 10*delta)))
	}
	l.at(l.now+l.within(c.pause), c.send)
}

func (c *appendCall) submitLater(member int, after time.Duration) {
	l := c.l
	l.at(l.now+after+tick+l.within(maxDelay-tick), func() {
		for _, n := range l.nodes[member] {
			c.submit(n)
		}
	})
}

func (c *appendCall) submit(n *node) {
	l, writes := c.l, slices.Contains(c.writable, n.id)
	switch {
	case !n.honest():
		if n.core != nil && writes {
			n.takeFromClient(c)
		}
	case c.over && c.index == 0: // it has been withdrawn
	case n.core == nil:
		c.retry(n)
	default:
		if l.lastCall = l.now; c.submissions[n.id] != nil {
			n.replica.Abandon(c.submissions[n.id])
		}
		s := &pending.Submission{Owner: c, Client: c.id, Digest: c.digest, Since: c.since}
		if c.submissions[n.id] = s; writes {
			s.Item, s.Carrier = c.Item, c.carrier
		}
		n.replica.Submit(n.now(), s)
		n.touch()
	}
}

func (c *appendCall) retry(n *node) {
	if c.submissions[n.id] = nil; !c.over && !c.answered[n.id] {
		c.submitLater(n.id, 4*maxDelay)
	}
}

// failAppends has the clients of a node that has crashed try again.
func (l *logRun) failAppends(n *node) {
	for _, c := range l.appends {
		if n.id <= l.m && c.submissions[n.id] != nil {
			c.retry(n)
		}
	}
}

func (c *appendCall) receive(n *node, r pending.Receipt) {
	l := c.l
	switch {
	case r.Err != nil:
		if l.reach(QueueFull); !errors.Is(r.Err, core.ErrBusy) {
			l.fail(FairShares, "node %d refused an entry: %v", n.id, r.Err)
		}
		c.makeWay(n)
		c.retry(n)
	case r.TooOld:
		l.reach(TooOld)
		if c.doubted[n.id] = true; uint64(len(l.record.entries)) <= c.since+uint64(l.settings.DedupeWindow) {
			l.fail(ExactlyOnce, "node %d cannot tell whether entry %q is in the log, though the window has all since it was sent", n.id, c.ID)
		}
		if c.over {
			c.withdraw()
		} else if count(c.doubted) > l.t || len(c.writable) == 1 && c.doubted[c.carrier] {
			c.end()
		}
	default:
		c.submissions[n.id], c.answered[n.id] = nil, true
		if l.checkReceipt(n, c, r); count(c.answered) > l.t && !c.over {
			c.index = r.Index
			c.end()
		}
	}
}

// makeWay withdraws the later entries of a chain from a member that has no room for an earlier
// one, since they would wait for it there for ever.
func (c *appendCall) makeWay(n *node) {
	for _, later := range c.l.appends {
		if s := later.submissions[n.id]; later.predecessor != nil && s != nil && later != c && !later.predecessor.over {
			n.replica.Abandon(s)
			later.retry(n)
		}
	}
}

// end is the end of the client's wait. One that has no index withdraws the entry, and its successors.
func (c *appendCall) end() {
	l := c.l
	if c.over {
		return
	}
	c.over, l.lastCall, l.result.Elapsed = true, l.now, l.now
	c.open--
	l.calls--
	c.withdraw()
	for _, later := range l.appends {
		if later.predecessor == c && c.index == 0 {
			later.end()
		}
	}
	l.at(l.now+l.within(c.pause), c.send)
}

// withdraw leaves an entry that has its index with the members that are only late.
func (c *appendCall) withdraw() {
	for member, s := range c.submissions {
		if s != nil && (c.index == 0 || c.doubted[member]) {
			c.l.nodes[member][0].replica.Abandon(s)
			c.submissions[member] = nil
		}
	}
}

// giveUpOrphans is the timeout of an entry whose predecessor the log has forgotten. On an idle
// log, no member can tell that from a predecessor that is still to come.
func (l *logRun) giveUpOrphans() {
	for _, c := range l.appends {
		if before := c.predecessor; before != nil && before.index != 0 && l.now > l.lastCall+quietFor &&
			int(before.index) <= len(l.record.entries)-l.settings.DedupeWindow {
			c.end()
		}
	}
}

func count(marks []bool) (n int) {
	for _, marked := range marks {
		if marked {
			n++
		}
	}
	return n
}
