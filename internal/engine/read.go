package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// Query says what [Engine.Get] is to do.
type Query struct {
	ID        names.ID
	Client    int // tells the clients' keys apart, so that each pays for its own queries
	Wait      bool
	ValueUpTo int // a larger value is not read; −1 for none
}

// Result is a durable outcome, or Pending.
type Result struct {
	Outcome coolcore.Outcome
	Size    int
	Value   []byte // shared, and only if the query asked for it
	Expired bool   // a value of that size was decided, and is gone
}

// Get returns an outcome. One that this node has missed is fetched at once,
// whatever its place in the members' lists.
func (e *Engine) Get(ctx context.Context, q Query) (result Result, err error) {
	r := &core.Request{ID: q.ID, Client: q.Client}
	if err := e.call(ctx, r, func(now time.Duration) { e.core.Await(now, r, q.Wait) }); err != nil {
		return result, err
	}
	if err := e.do(func(time.Duration) { result.Outcome, result.Value = e.core.Outcome(q.ID) }); err != nil {
		return result, err
	}
	if result.Outcome == coolcore.Pending {
		return e.readOrRepair(ctx, q)
	}
	if result.Size = len(result.Value); result.Size > q.ValueUpTo {
		result.Value = nil
	}
	return result, nil
}

// Inspect returns an instance's record, once all of it is durable.
func (e *Engine) Inspect(ctx context.Context, id names.ID) (report core.Report, err error) {
	if err := e.flush(ctx); err != nil {
		return report, err
	}
	r := &core.Request{ID: id}
	failed := e.call(ctx, r, func(time.Duration) {
		report, err = e.core.Report(id)
		e.core.AwaitCommit(r)
	})
	return report, cmp.Or(failed, err)
}

// flush waits until the store has every outcome that a client has been told.
func (e *Engine) flush(ctx context.Context) error {
	r := new(core.Request)
	return e.call(ctx, r, func(time.Duration) { e.core.AwaitFlush(r) })
}

// List returns stored instances in order. See [store.Store.List].
func (e *Engine) List(ctx context.Context, after names.ID, limit int, pendingOnly bool) (entries []store.Entry, more bool, err error) {
	if err := e.flush(ctx); err != nil {
		return nil, false, err
	}
	err = e.disk.use(func() error {
		entries, more, err = e.disk.store.List(after, limit, pendingOnly)
		return err
	})
	return entries, more, err
}

// Head returns the end of the node's log, after every outcome that a client has been told.
func (e *Engine) Head(ctx context.Context) (head store.Cursor, err error) {
	if err := e.flush(ctx); err != nil {
		return head, err
	}
	err = e.disk.use(func() error { head = e.disk.store.Head(); return nil })
	return head, err
}

// Log returns the outcomes after a cursor and the cursor that follows them. It
// waits while it has neither an outcome nor another cursor to give. If ctx ends
// first, it returns after with the error.
func (e *Engine) Log(ctx context.Context, after store.Cursor, limit int) ([]store.Entry, store.Cursor, error) {
	for {
		var grew <-chan struct{}
		if err := e.do(func(time.Duration) { grew = e.logGrew.wait() }); err != nil {
			return nil, after, err
		}
		var entries []store.Entry
		next := after
		err := e.disk.use(func() (err error) {
			entries, next, err = e.disk.store.Log(after, limit)
			return err
		})
		if err != nil || next != after {
			return entries, next, err
		}
		select {
		case <-grew:
		case <-e.stopped:
		case <-ctx.Done():
			return nil, after, ctx.Err()
		}
	}
}
