package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// How long a Get that does not wait gives the members to supply a missing outcome.
const (
	askWhenBehind  = 3 * time.Second
	askWhileComing = time.Minute
)

// Query says what [Engine.Get] is to do.
type Query struct {
	ID        names.ID
	Wait      bool
	ValueUpTo int // a larger value is not read; −1 for none
}

// Result is a durable outcome, or Pending.
type Result struct {
	Outcome coolcore.Outcome
	Size    int
	Value   []byte // shared, and only if the query asked for it
}

// Get returns an outcome. One that this node has missed is fetched at once,
// whatever its place in the members' lists.
func (e *Engine) Get(ctx context.Context, q Query) (Result, error) {
	if err := e.locked(func() error { return cmp.Or(e.damaged[q.ID], e.canWait(0)) }); err != nil {
		return Result{}, err
	}
	var giveUp func() bool
	if !q.Wait {
		began := e.now()
		giveUp = func() bool { return e.now()-began >= e.worthWaiting(q.ID) }
	}
	if err := e.fetch(ctx, []names.ID{q.ID}, giveUp); err != nil {
		return Result{}, err
	}
	if result, ok := e.fromMemory(q); ok {
		return result, nil
	}
	record, _, err := e.readOutcome(q.ID, false)
	if err != nil || record.State.Outcome != coolcore.Value {
		return Result{Outcome: record.State.Outcome}, err
	}
	result := Result{Outcome: coolcore.Value, Size: record.Value.Size}
	if result.Size <= q.ValueUpTo {
		_, result.Value, err = e.readOutcome(q.ID, true)
	}
	return result, err
}

func (e *Engine) worthWaiting(id names.ID) time.Duration {
	in := e.active[id]
	switch {
	case in != nil && (in.decoding(e) || in.stage == coolcore.StageOver):
		return askWhileComing
	case e.protocol.Config().Nodes == 1:
		return 0
	case !e.quorum(func(member int) bool { return e.peers[member].current }):
		return askWhenBehind
	default:
		return fetchGrace
	}
}

func (e *Engine) fromMemory(q Query) (result Result, ok bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	in := e.active[q.ID]
	if in == nil || in.outcome == coolcore.Pending {
		return Result{}, false
	}
	value, _ := in.core.Value()
	result = Result{Outcome: in.outcome, Size: len(value)}
	if result.Size <= q.ValueUpTo {
		result.Value = value
	}
	return result, true
}

// Report is what a node knows of an instance.
type Report struct {
	Known            bool
	State            coolcore.State
	Size             int // of the decided value
	Heard            []int
	Complete         bool
	Started, Decided time.Time
}

// Inspect returns an instance's record, once all of it is durable.
func (e *Engine) Inspect(ctx context.Context, id names.ID) (Report, error) {
	var report Report
	durable := make(chan struct{})
	err := e.locked(func() (err error) {
		report, err = e.report(id)
		e.afterCommit(func() { close(durable) })
		return err
	})
	if err != nil {
		return Report{}, err
	}
	if report.State.Outcome != coolcore.Value {
		report.Size = 0
	}
	select {
	case <-durable:
		return report, nil
	case <-e.stopped:
		return Report{}, e.err
	case <-ctx.Done():
		return Report{}, ctx.Err()
	}
}

func (e *Engine) report(id names.ID) (Report, error) {
	if in := e.active[id]; in != nil {
		value, _ := in.core.Value()
		return Report{
			Known: true, State: in.core.State().Clone(), Size: len(value), Heard: e.heard(in),
			Started: in.startedAt, Decided: in.decidedAt,
		}, nil
	}
	g, err := e.guestOf(id)
	if err != nil {
		return Report{}, err
	}
	heard := e.speakers(g)
	slices.Sort(heard)
	return Report{
		Known: g.stored || len(heard) > 0, State: g.record.State.Clone(), Size: g.record.Value.Size, Heard: heard,
		Complete: g.record.Finished, Started: g.record.Started, Decided: g.record.Decided,
	}, nil
}

// List returns stored instances in order. See [store.Store.List].
func (e *Engine) List(after names.ID, limit int, pendingOnly bool) (entries []store.Entry, more bool, err error) {
	err = e.withStore(func() error {
		entries, more, err = e.store.List(after, limit, pendingOnly)
		return err
	})
	return entries, more, err
}

// Head returns the end of the node's log of outcomes.
func (e *Engine) Head() (head store.Cursor, err error) {
	err = e.withStore(func() error { head = e.store.Head(); return nil })
	return head, err
}

// Log returns the outcomes after a cursor and the cursor that follows them. It
// waits while it has neither an outcome nor another cursor to give. If ctx ends
// first, it returns after with the error.
func (e *Engine) Log(ctx context.Context, after store.Cursor, limit int) ([]store.Entry, store.Cursor, error) {
	for {
		var grew chan struct{}
		err := e.locked(func() error {
			if e.logGrew == nil {
				e.logGrew = make(chan struct{})
			}
			grew = e.logGrew
			return nil
		})
		if err != nil {
			return nil, after, err
		}
		var entries []store.Entry
		next := after
		err = e.withStore(func() (err error) {
			entries, next, err = e.store.Log(after, limit)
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
