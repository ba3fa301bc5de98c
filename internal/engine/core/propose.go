package core

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/waiting"
	"github.com/cool-bft/cool/internal/names"
)

// ErrBusy means that a limit has been reached, and that the request can be repeated.
var ErrBusy = errors.New("the node is busy")

var errTooManyWait = fmt.Errorf(
	"%w: too many requests are waiting; try again, or raise limits.instances and limits.instance_bytes", ErrBusy)

// Request is a client's call, which the caller has checked. It is used for one call,
// and gets receipts until its last or until [Core.Abandon].
type Request struct {
	ID     names.ID
	Owner  any // the caller's
	Client int // which client a read is charged to

	// Value is a proposal's input, which the core keeps. For a broadcast, this member
	// must be the leader.
	Value         []byte
	ConfirmStored bool
	// Staged may be the caller's copy of Value on disk. The core takes it for a
	// [Write], or leaves it here to be discarded.
	Staged any

	kind        requestKind
	since       time.Duration
	abandoned   bool
	reservation admission.Reservation[*Request]
	waiter      waiting.Waiter[*Request]
}

type requestKind uint8

const (
	proposal requestKind = iota
	upload
	closing
	read
	repairRead
)

// Receipt is an answer to a request. A proposal's is the last unless it is pending
// and has no error. Any other request gets one.
type Receipt struct {
	Err     error
	Outcome coolcore.Outcome
	Same    bool // the proposed value is the decided one or, while pending, the stored input
	Size    int  // of the decided value
	Expired bool // that value is gone, so Same is unknown
}

// Reply is a receipt on its way to a client.
type Reply struct {
	To *Request
	Receipt
}

func (c *Core) refuse(r *Request, err error) {
	if err != nil {
		c.out.reply(r, Receipt{Err: err})
	}
}

// Propose takes a proposal whose value is in memory. It waits for room if need be.
func (c *Core) Propose(now time.Duration, r *Request) {
	c.now, r.kind = now, proposal
	size := len(r.Value)
	err := c.mayLead(r.ID, size)
	switch {
	case err != nil:
	case c.memory.FitsNow(size, c.begun(r.ID)):
		err = c.enter(r)
	case !c.clients.Fits(size):
		err = errTooManyWait
	default:
		if err = c.reserve(r, size); err == nil {
			c.clients.Queue(&r.waiter, size)
		}
	}
	c.refuse(r, err)
}

// Reserve finds room for a proposal whose value is still to be read. Its receipt says
// that there is room. [Core.Uploaded] or [Core.Abandon] must follow.
func (c *Core) Reserve(now time.Duration, r *Request, size int) {
	c.now, r.kind = now, upload
	err := c.mayLead(r.ID, size)
	if err == nil {
		err = c.reserve(r, size)
	}
	c.refuse(r, err)
}

// Uploaded takes a proposal that has its room, and now its value. After a nil error,
// its receipts follow.
func (c *Core) Uploaded(now time.Duration, r *Request) error {
	c.now = now
	c.memory.Cancel(&r.reservation)
	c.out.pending = true // for those who wait for memory
	return c.enter(r)
}

// Close durably starts the wait for an instance's inputs.
func (c *Core) Close(now time.Duration, r *Request) {
	c.now, r.kind = now, closing
	c.refuse(r, c.reserve(r, 0))
}

// Abandon ends a request's receipts, and withdraws it if it still waits for room. A
// stored input stays.
func (c *Core) Abandon(r *Request) {
	if r.kind == read && r.waiter.Waits() {
		c.tracker.Unwant(r.ID, r.cause())
	}
	r.abandoned = true
	c.clients.Remove(&r.waiter)
	c.memory.Cancel(&r.reservation)
	c.out.pending = c.out.pending || c.memory.Waiting() > 0
}

func (c *Core) reserve(r *Request, size int) error {
	r.reservation = admission.Reservation[*Request]{Request: r, ID: r.ID, Size: size, Begun: c.begun(r.ID)}
	switch {
	case !c.memory.Reserve(&r.reservation):
		return fmt.Errorf("%w: %d proposals are waiting; try again, or raise limits.instances", ErrBusy, c.memory.Waiting())
	case r.reservation.Granted():
		c.granted(r)
	default:
		c.active.evictLingering(admission.Clients)
	}
	return nil
}

// granted goes on with a request that has its room.
func (c *Core) granted(r *Request) {
	if r.kind == upload {
		c.out.reply(r, Receipt{})
		return
	}
	c.memory.Cancel(&r.reservation)
	if c.clients.Remove(&r.waiter); r.kind == closing {
		c.refuse(r, c.expect(r))
	} else {
		c.refuse(r, c.enter(r))
	}
}

// open returns a client's instance, or else its record if it is on disk and decided or dropped.
func (c *Core) open(id names.ID) (*instance, *Record, error) {
	if in := c.active.byID[id]; in != nil {
		return in, nil, nil
	}
	a, err := c.lookUp(id)
	if err != nil || a.record.State.Outcome != coolcore.Pending || a.record.Finished {
		return nil, a.record, err
	}
	in, err := c.activate(a, admission.Clients, c.causeOf(id))
	return in, nil, err
}

// enter gives a proposal that has room to its instance.
func (c *Core) enter(r *Request) error {
	value := r.Value
	r.Value = nil // a client that waits must not keep a parked value in memory
	in, record, err := c.open(r.ID)
	switch {
	case err != nil:
		return err
	case in == nil:
		return c.replyFromStore(r, value, record)
	case in.outcome == coolcore.Pending && !c.clients.Fits(0):
		return errTooManyWait // now, since a refusal says that nothing was stored
	case in.protocol.Propose(value):
		in.staged, r.Staged = r.Staged, nil
		c.memory.Move(&in.share, admission.Clients, len(value))
		c.active.touch(in)
		if r.ID.Leader != 0 {
			c.countUnsaved(in, len(value))
		}
	case in.outcome == coolcore.Pending:
		c.noteLate(in, value)
		c.endDelay(in)
	}
	held, holds := in.protocol.Value()
	same := holds && bytes.Equal(held, value)
	if in.outcome != coolcore.Pending {
		return c.replyDecided(r, in.protocol.State(), Receipt{Outcome: in.outcome, Same: same, Size: len(held)})
	}
	// Between an outcome and its commit, the instance's value is no longer the input.
	if !c.clients.AddProposal(&r.waiter, r, r.ID, value, same && in.protocol.State().Outcome == coolcore.Pending) {
		return errTooManyWait
	}
	if r.ConfirmStored {
		c.out.replyAfterCommit(in, r, func() {
			if r.waiter.Waits() {
				c.out.reply(r, Receipt{Same: r.waiter.IsInput()})
			}
		})
	}
	return nil
}

func (c *Core) replyFromStore(r *Request, value []byte, record *Record) error {
	if record.Expired {
		c.out.reply(r, expiredReceipt(record.Size))
		return nil
	}
	receipt := Receipt{Outcome: record.State.Outcome, Size: record.Size}
	if receipt.Outcome == coolcore.Value && receipt.Size == len(value) {
		decided, err := c.readValue(record)
		if err != nil {
			return err
		}
		receipt.Same = bytes.Equal(decided, value)
	}
	return c.replyDecided(r, record.State, receipt)
}

func (c *Core) expect(r *Request) error {
	in, _, err := c.open(r.ID)
	if err != nil {
		return err
	}
	if in != nil {
		in.protocol.Expect()
		c.active.touch(in)
	}
	c.AwaitCommit(r)
	return nil
}
