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
	// SendFirst rests on nothing that is written below.
	SendFirst Outgoing
	// Lists are to be requested. [Core.Listed] takes each result.
	Lists []ListCursor
	// Stages are large values, each to be written in its own time and then reported to
	// [Core.Staged]. Only their own instances wait for them.
	Stages []Stage
	// Repairs are decided values, each to be written over its damaged copy in its own time
	// and then reported to [Core.Repaired].
	Repairs []Stage

	// These are one batch, which must be durable if Sync is set. No instance is in both Writes and Expiries.
	Writes   []Write
	Notes    []Noted
	Cursors  []ListCursor
	Expiries []*Expiry
	Progress []byte // of expiry, if it has changed
	Sync     bool

	// SendLast must wait for the batch.
	SendLast Outgoing

	then []followUp
}

// Outgoing holds packets by receiver. It may end before the last node.
type Outgoing [][]peermsg.Packet

func (o *Outgoing) add(to int, p peermsg.Packet) {
	if to >= len(*o) {
		*o = append(*o, make(Outgoing, to+1-len(*o))...)
	}
	(*o)[to] = append((*o)[to], p)
}

func (o Outgoing) reset() {
	for to := range o {
		o[to] = emptied(o[to])
	}
}

// followUp is to be done once an instance's present state is durable.
type followUp struct {
	in      *instance // nil if it is not in memory
	request *Request  // that it answers, if any
	do      func()
}

func (f followUp) abandoned() bool { return f.request != nil && f.request.abandoned }

// Stage is a value that is written apart from the batch.
type Stage struct {
	ID    names.ID
	Value []byte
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
	IsInput            bool // Value is the member's input
	// Staged, if set, is the caller's copy of Value on disk. Unused is one of an input
	// that was outvoted before it was ever stored.
	Staged, Unused any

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
	envelopes   []coolcore.Envelope // lent to each instance as it advances
}

// tell sends a message that rests on nothing unstored, and that may be lost.
func (o *output) tell(to int, id names.ID, m coolcore.Message) {
	if first := &o.next.SendFirst; to >= len(*first) || len((*first)[to]) < maxUnsent {
		first.add(to, peermsg.Packet{ID: id, Message: m})
		o.pending = true
	}
}

// afterCommit runs f once the present state of an instance, which may be nil, is durable.
func (o *output) afterCommit(in *instance, f func()) { o.replyAfterCommit(in, nil, f) }

// replyAfterCommit is afterCommit, unless r is abandoned by then.
func (o *output) replyAfterCommit(in *instance, r *Request, f func()) {
	o.next.then, o.pending = append(o.next.then, followUp{in, r, f}), true
}

func (o *output) note(id names.ID, n Note) {
	o.next.Notes, o.next.Sync, o.pending = append(o.next.Notes, Noted{id, n}), true, true
}

func (o *output) reply(to *Request, r Receipt) { o.replies = append(o.replies, Reply{to, r}) }

func (o *output) take() *Duties {
	o.next, o.taken, o.pending = o.taken, o.next, false
	return o.taken
}

func (d *Duties) reset() {
	d.SendFirst.reset()
	d.SendLast.reset()
	d.Lists, d.Writes, d.Cursors, d.then = d.Lists[:0], emptied(d.Writes), d.Cursors[:0], emptied(d.then)
	d.Stages, d.Repairs, d.Notes, d.Sync = emptied(d.Stages), emptied(d.Repairs), emptied(d.Notes), false
	d.Expiries, d.Progress = emptied(d.Expiries), nil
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
