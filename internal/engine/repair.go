package engine

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// damagedValueError is a value that cannot be read, although its record can. Only such
// damage can be repaired.
type damagedValueError struct {
	id    names.ID
	size  int
	cause error
}

func (e *damagedValueError) Error() string { return e.cause.Error() }
func (*damagedValueError) Unwrap() error   { return store.ErrDamaged }

// valueError classifies the error of reading a value. A bad sector is damage too.
func valueError(id names.ID, size int, err error) error {
	if errors.Is(err, store.ErrDamaged) || errors.Is(err, syscall.EIO) {
		return &damagedValueError{id, size, err}
	}
	return err
}

// reportDamage tells the core if err is from a damaged decided value, and reports whether it is.
func (e *Engine) reportDamage(err error) bool {
	damage, is := errors.AsType[*damagedValueError](err)
	if is {
		_ = e.do(func(now time.Duration) { e.core.Damaged(now, damage.id, damage.size, damage.cause) }) // or the next engine finds it
	}
	return is
}

// readOrRepair reads a stored outcome, and waits a moment for the repair of a damaged value.
func (e *Engine) readOrRepair(ctx context.Context, q Query) (Result, error) {
	result, err := e.disk.readOutcome(q.ID, q.ValueUpTo)
	if !e.reportDamage(err) {
		return result, err
	}
	r := &core.Request{ID: q.ID, Client: q.Client}
	if err := e.call(ctx, r, func(now time.Duration) { e.core.AwaitRepair(now, r) }); err != nil {
		return result, err
	}
	if result, err = e.disk.readOutcome(q.ID, q.ValueUpTo); errors.Is(err, store.ErrDamaged) {
		err = fmt.Errorf("%w: the node is fetching the value of %v again from the members; try again, or read from another node",
			store.ErrDamaged, q.ID)
	}
	return result, err
}

func (e *Engine) repair(ctx context.Context, s core.Stage) {
	err := e.space.await(ctx, s.ID, len(s.Value), func() error { return e.disk.store.Repair(s.ID, s.Value) })
	if ctx.Err() == nil {
		written := e.disk.checked(valueError(s.ID, len(s.Value), err)) == nil
		_ = e.do(func(now time.Duration) { e.core.Repaired(now, s.ID, written) }) // the engine waits for this goroutine
	}
}
