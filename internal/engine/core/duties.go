package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Duties is what the caller must do after [Core.Step], in this order. It is valid
// until [Core.Committed].
type Duties struct {
	// SendFirst, by receiver, rests on nothing that is written below.
	SendFirst [][]peermsg.Packet
	// Lists are to be requested. [Core.Listed] takes each result.
	Lists []ListCursor

	// Writes and Cursors are one batch, which must be durable if Sync is set.
	Writes  []Write
	Cursors []ListCursor
	Sync    bool

	// SendLast, by receiver, must wait for the batch.
	SendLast [][]peermsg.Packet

	then []func() // for Committed
}

// ListCursor is a place in a member's list of outcomes.
type ListCursor struct {
	Member int
	Cursor peermsg.Cursor
}

// Write is a change to one instance's record.
type Write struct {
	ID               names.ID
	Handle           *any // as in [Record]; the caller sets it at the first write
	State            coolcore.State
	Finished         bool
	Started, Decided time.Time

	// With NewValue, the stored value is replaced by Value, or without HasValue by none.
	NewValue, HasValue bool
	Value              []byte
	// Staged is that of the [Request] that gave the input, in the first write after it.
	// It holds Value if IsInput is set, and is otherwise of no more use.
	Staged  any
	IsInput bool

	decided *instance // if the outcome is new
}

// maxUnsent bounds the replies to one peer that wait for a step, which a slow disk
// can hold up.
const maxUnsent = 1 << 14

// output gathers duties and replies. Events add to next while taken is carried out.
type output struct {
	next, taken *Duties
	pending     bool // next needs a step
	replies     []Reply
	answerable  []int
}

func newOutput(last int) output {
	empty := func() *Duties {
		return &Duties{SendFirst: make([][]peermsg.Packet, last+1), SendLast: make([][]peermsg.Packet, last+1)}
	}
	return output{next: empty(), taken: empty()}
}

// tell sends a message that rests on nothing unstored, and that may be lost.
func (o *output) tell(to int, id names.ID, m coolcore.Message) {
	if len(o.next.SendFirst[to]) < maxUnsent {
		o.next.SendFirst[to] = append(o.next.SendFirst[to], peermsg.Packet{ID: id, Message: m})
		o.pending = true
	}
}

// afterCommit runs f once the present state of every touched instance is durable.
func (o *output) afterCommit(f func()) { o.next.then, o.pending = append(o.next.then, f), true }

func (o *output) reply(to *Request, r Receipt) { o.replies = append(o.replies, Reply{to, r}) }

func (o *output) take() *Duties {
	o.next, o.taken, o.pending = o.taken, o.next, false
	return o.taken
}

func (d *Duties) reset() {
	for to := range d.SendFirst {
		d.SendFirst[to], d.SendLast[to] = emptied(d.SendFirst[to]), emptied(d.SendLast[to])
	}
	d.Lists, d.Writes, d.Cursors, d.then = d.Lists[:0], emptied(d.Writes), d.Cursors[:0], emptied(d.then)
	d.Sync = false
}

// emptied keeps a slice's memory, and lets go of what it points to.
func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}

// Replies yields the answers to clients that have arisen since the last call.
func (c *Core) Replies(yield func(Reply) bool) {
	for _, r := range c.out.replies {
		yield(r)
	}
	c.out.replies = emptied(c.out.replies)
}

// Answerable yields the peers for which [Core.NextAnswer] has come to have something
// since the last call.
func (c *Core) Answerable(yield func(peer int) bool) {
	for _, peer := range c.out.answerable {
		yield(peer)
	}
	c.out.answerable = c.out.answerable[:0]
}
