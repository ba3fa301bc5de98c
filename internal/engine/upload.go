package engine

import (
	"context"
	"time"
)

// Upload takes a proposal whose value is still to be read. It waits for room,
// calls read for exactly size bytes, and writes them to disk outside the loop.
// After a nil error, the receipts follow.
func (e *Engine) Upload(ctx context.Context, p *Proposal, size int, read func() ([]byte, error)) error {
	granted := make(chan error, 1)
	t := &ticket{id: p.ID, size: size, arrived: make(chan struct{}), grant: func(err error) { granted <- err }}
	err := e.locked(func() error {
		if err := e.mayPropose(p.ID, size); err != nil {
			return err
		}
		return e.take(t)
	})
	if err != nil {
		return err
	}
	select {
	case err = <-granted:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err == nil {
		p.Value, err = read()
	}
	if err == nil {
		err = e.withStore(func() error { return e.stage(p) })
	}
	failure := err
	err = e.locked(func() error {
		e.giveBack(t)
		if failure != nil {
			return failure
		}
		return e.enter(p)
	})
	if p.staged != nil {
		_ = e.withStore(func() error { e.store.Discard(*p.staged); return nil }) // or the next Open does
	}
	return err
}

func (e *Engine) stage(p *Proposal) error {
	if stored, _, err := e.store.Has(p.ID); stored || err != nil {
		return err // most likely a repeat; if not, the loop writes the value
	}
	staged, err := e.store.Stage(p.Value)
	if err == nil {
		p.staged = &staged
	}
	return err
}

// bufferLimit is the largest symbol that is simply kept until the input comes.
const bufferLimit = 1 << 20

// awaitUpload holds back a large symbol while a client is uploading the input that
// it will be compared with. Keeping every member's would take m/k times the value.
func (e *Engine) awaitUpload(ctx context.Context, h Header) {
	if h.Size <= bufferLimit {
		return
	}
	var arrived chan struct{}
	_ = e.locked(func() error { // a stopped engine has no uploads
		for _, t := range e.room.tickets[h.ID] {
			if t.granted {
				arrived = t.arrived
			}
		}
		return nil
	})
	if arrived == nil {
		return
	}
	select {
	case <-arrived:
	case <-time.After(min(e.protocol.RoundTime(h.Size), maxHoldBack)):
	case <-e.stopped:
	case <-ctx.Done():
	}
}

// maxHoldBack bounds how long a slow client can delay a peer's later payloads.
const maxHoldBack = 5 * time.Second
