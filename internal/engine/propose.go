package engine

import (
	"bytes"
	"context"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// Proposal is a client's input for a member, which the caller has checked. For a
// broadcast, the member must be its leader.
type Proposal struct {
	ID            names.ID
	Value         []byte // the engine keeps it
	ConfirmStored bool
	// Reply gets the receipts. It runs under the engine's lock, and must not block.
	Reply func(Receipt)

	staged *store.Staged
	ticket *ticket // while it waits for room
	waiter waiter
}

// Propose takes proposals whose values are in memory already. They wait for room
// if need be; everything is reported through their receipts.
func (e *Engine) Propose(proposals []*Proposal) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, p := range proposals {
		if err := e.submit(p); err != nil {
			p.Reply(Receipt{Err: err})
		}
	}
}

func (e *Engine) submit(p *Proposal) error {
	size := len(p.Value)
	if err := e.mayPropose(p.ID, size); err != nil {
		return err
	}
	if e.room.queue.Len() == 0 && e.admits(&ticket{id: p.ID, size: size}) {
		return e.enter(p)
	}
	if err := e.canWait(size); err != nil {
		return err
	}
	p.ticket = &ticket{id: p.ID, size: size, grant: func(err error) {
		if err == nil {
			e.dequeue(p)
			err = e.enter(p)
		}
		if err != nil {
			p.Reply(Receipt{Err: err})
		}
	}}
	e.waiters.count++
	e.waiters.bytes += size
	err := e.take(p.ticket)
	if err != nil {
		p.ticket = nil
		e.waiters.count--
		e.waiters.bytes -= size
	}
	return err
}

func (e *Engine) dequeue(p *Proposal) {
	e.giveBack(p.ticket)
	e.waiters.count--
	e.waiters.bytes -= p.ticket.size
	p.ticket = nil
}

func (e *Engine) mayPropose(id names.ID, size int) error {
	if e.err != nil {
		return e.err
	}
	if id.Leader == 0 {
		return nil
	}
	if stored, _, err := e.store.Has(id); stored || err != nil {
		return e.checked(err) // a repeat adds nothing to the quota
	}
	return e.paceOwnBroadcast(size)
}

// Abandon ends the receipts of proposals, and withdraws those that still wait
// for room. A stored input stays.
func (e *Engine) Abandon(proposals []*Proposal) {
	_ = e.locked(func() error { // a stopped engine has answered them all
		for _, p := range proposals {
			e.waiters.remove(&p.waiter)
			if p.ticket != nil {
				e.dequeue(p)
			}
		}
		return nil
	})
}

// enter gives a proposal that has room to its instance.
func (e *Engine) enter(p *Proposal) error {
	value := p.Value
	p.Value = nil // a client that waits must not keep a parked value in memory
	in := e.active[p.ID]
	if in == nil {
		g, err := e.guestOf(p.ID)
		if err != nil {
			return err
		}
		if g.record.State.Outcome != coolcore.Pending {
			return e.replyFromStore(p, value, g.record)
		}
		if in, err = e.activate(g, &e.room.clients); err != nil {
			return err
		}
	}
	if err := e.canWait(0); err != nil && in.outcome == coolcore.Pending {
		return err // now, since a refusal says that nothing was stored
	}
	if in.core.Propose(value) {
		in.staged, p.staged = p.staged, nil
		in.charge(&e.room.clients, len(value))
		e.touch(in)
	}
	held, holds := in.core.Value()
	same := holds && bytes.Equal(held, value)
	if in.outcome != coolcore.Pending {
		p.Reply(Receipt{Outcome: in.outcome, Same: same, Size: len(held)})
		return nil
	}
	// Between an outcome and its commit, the core's value is no longer the input.
	undecided := in.core.State().Outcome == coolcore.Pending
	p.waiter = waiter{id: p.ID, reply: p.Reply, isInput: same && undecided}
	if !p.waiter.isInput {
		if p.waiter.rival = value; value == nil {
			p.waiter.rival = []byte{}
		}
	}
	if err := e.canWait(len(p.waiter.rival)); err != nil {
		return err
	}
	e.waiters.add(&p.waiter)
	if p.ConfirmStored {
		e.afterCommit(func() {
			if slices.Contains(e.waiters.byID[p.ID], &p.waiter) {
				p.waiter.reply(Receipt{Same: p.waiter.isInput})
			}
		})
	}
	return nil
}

func (e *Engine) replyFromStore(p *Proposal, value []byte, record store.Record) error {
	receipt := Receipt{Outcome: record.State.Outcome, Size: record.Value.Size}
	if receipt.Outcome == coolcore.Value && receipt.Size == len(value) {
		decided, err := e.store.ReadValue(record)
		if err != nil {
			return e.checked(err)
		}
		receipt.Same = bytes.Equal(decided, value)
	}
	p.Reply(receipt)
	return nil
}

// Expect durably starts the wait for an instance's inputs.
func (e *Engine) Expect(ctx context.Context, id names.ID) error {
	done := make(chan error, 1)
	t := &ticket{id: id}
	t.grant = func(err error) {
		if err == nil {
			e.giveBack(t)
			err = e.expect(id)
		}
		if err != nil {
			done <- err
			return
		}
		e.afterCommit(func() { done <- nil })
	}
	if err := e.locked(func() error { return e.take(t) }); err != nil {
		return err
	}
	select {
	case err := <-done:
		return err
	case <-e.stopped:
		return e.err
	case <-ctx.Done():
		return e.locked(func() error {
			if !t.granted {
				e.giveBack(t)
			}
			return ctx.Err()
		})
	}
}

func (e *Engine) expect(id names.ID) error {
	in := e.active[id]
	if in == nil {
		g, err := e.guestOf(id)
		if err != nil || g.record.State.Outcome != coolcore.Pending {
			return err
		}
		if in, err = e.activate(g, &e.room.clients); err != nil {
			return err
		}
	}
	in.core.Expect()
	e.touch(in)
	return nil
}
