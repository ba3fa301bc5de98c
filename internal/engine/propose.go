package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
)

// Receipt is the answer to a proposal. It is the last unless it is pending and has no error.
type Receipt = core.Receipt

// Proposal is a client's input for a member, which the caller has checked. For a
// broadcast, the member must be its leader.
type Proposal struct {
	core.Request
	// Reply gets the receipts. It runs under the engine's lock, and must not block.
	Reply func(Receipt)
}

// Propose takes proposals whose values are in memory already. They wait for room
// if need be; everything is reported through their receipts.
func (e *Engine) Propose(proposals []*Proposal) {
	err := e.take(func(now time.Duration) {
		for _, p := range proposals {
			p.Owner = p.Reply
			e.core.Propose(now, &p.Request)
		}
	})
	for i := 0; err != nil && i < len(proposals); i++ {
		proposals[i].Reply(Receipt{Err: err})
	}
}

// Abandon ends the receipts of proposals, and withdraws those that still wait
// for room. A stored input stays.
func (e *Engine) Abandon(proposals []*Proposal) {
	_ = e.do(func(time.Duration) { // a stopped engine has forgotten them
		for _, p := range proposals {
			e.core.Abandon(&p.Request)
		}
	})
}

// Upload takes a proposal whose value is still to be read. It waits for room,
// calls read for exactly size bytes, and writes them to disk outside the loop.
// After a nil error, the receipts follow.
func (e *Engine) Upload(ctx context.Context, p *Proposal, size int, read func() ([]byte, error)) error {
	if err := e.refusal(); err != nil {
		return err
	}
	r := &p.Request
	err := e.call(ctx, r, func(now time.Duration) { e.core.Reserve(now, r, size) })
	if err == nil {
		r.Value, err = read()
	}
	if err == nil {
		r.Staged, err = e.disk.stageInput(r.ID, r.Value, e.space)
	}
	stopped := e.do(func(now time.Duration) {
		if e.uploaded.notify(); err != nil {
			e.core.Abandon(r)
			return
		}
		r.Owner = p.Reply
		err = e.core.Uploaded(now, r)
	})
	e.disk.discard(r.Staged)
	return cmp.Or(stopped, err)
}

// Expect durably starts the wait for an instance's inputs.
func (e *Engine) Expect(ctx context.Context, id names.ID) error {
	if err := e.refusal(); err != nil {
		return err
	}
	r := &core.Request{ID: id}
	return e.call(ctx, r, func(now time.Duration) { e.core.Close(now, r) })
}

// call has begin give the core a request, and waits for its one receipt.
func (e *Engine) call(ctx context.Context, r *core.Request, begin func(now time.Duration)) error {
	replied := make(chan error, 1)
	r.Owner = func(receipt Receipt) { replied <- receipt.Err }
	if err := e.do(begin); err != nil {
		return err
	}
	select {
	case err := <-replied:
		return err
	case <-e.stopped:
		return e.Err()
	case <-ctx.Done():
		return cmp.Or(e.do(func(time.Duration) { e.core.Abandon(r) }), ctx.Err())
	}
}
