package engine

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
)

// loop is the only writer of the store, and the only sender of what instances say.
func (e *Engine) loop(ctx context.Context, group *errgroup.Group) error {
	for ctx.Err() == nil {
		if err := e.step(ctx, group); err != nil {
			return err
		}
		select {
		case <-e.wake:
		case <-ctx.Done():
		}
	}
	var told bool
	if _ = e.do(func(time.Duration) { told = e.core.Flush() }); told {
		return e.step(ctx, group)
	}
	return nil
}

// wakeLoop wakes the loop if a step is due, and otherwise sees that the timer will. It
// needs the lock. A timer that fires early costs less than setting it each time.
func (e *Engine) wakeLoop(now time.Duration) {
	if at := e.front.WakeAt(); at <= now {
		e.asleep = false
		signal(e.wake)
	} else if at < e.timerAt {
		e.timerAt = at
		e.timer.Reset(at - now)
	}
}

func (e *Engine) timerFired() {
	_ = e.do(func(time.Duration) { e.timerAt = coolcore.Never }) // a stopped engine needs no step
}

// step carries out one step of the core. The engine stops only after the loop has, so do
// cannot fail here.
func (e *Engine) step(ctx context.Context, group *errgroup.Group) error {
	var duties *core.Duties
	_ = e.do(func(now time.Duration) { e.asleep, duties = false, e.front.Step(now, time.Now()) })
	e.send(duties.SendFirst)
	for _, list := range duties.Lists {
		group.Go(func() error { e.list(ctx, list); return nil })
	}
	for _, stage := range duties.Stages {
		group.Go(func() error { return e.stage(ctx, stage) })
	}
	for _, repair := range duties.Repairs {
		group.Go(func() error { e.repair(ctx, repair); return nil })
	}
	outcomes := e.disk.Outcomes()
	var committed func()
	batch := e.disk.store.NewBatch()
	if e.addWrites != nil {
		committed = e.addWrites(batch)
	}
	if err := e.disk.commit(batch, duties); err != nil {
		return err
	}
	e.send(duties.SendLast)
	_ = e.do(func(now time.Duration) {
		if e.front.Committed(now); e.disk.Outcomes() != outcomes {
			e.logGrew.notify()
		}
		if committed != nil {
			committed()
		}
		e.asleep = true
	})
	return nil
}

func (e *Engine) send(byReceiver core.Outgoing) {
	for to, packets := range byReceiver {
		if len(packets) > 0 {
			e.links.Send(to, packets)
		}
	}
}

// stage writes a large value, once the system takes it. An error that has failed the store
// stops the engine, as that of any write does.
func (e *Engine) stage(ctx context.Context, s core.Stage) error {
	var file store.Staged
	err := e.space.await(ctx, s.ID, len(s.Value), func() (err error) {
		file, err = e.disk.store.Stage(s.Value)
		return err
	})
	if ctx.Err() != nil {
		return nil // the next Open removes the file
	} else if err != nil {
		return err
	}
	return e.do(func(now time.Duration) { e.core.Staged(now, s.ID, file) })
}

func (e *Engine) list(ctx context.Context, l core.ListCursor) {
	var listed *peermsg.Page
	if page, err := e.links.ListOutcomes(ctx, l.Member, l.Cursor, e.disk.Outcomes()); err == nil {
		listed = &page
	}
	_ = e.do(func(now time.Duration) { e.core.Listed(now, l.Member, listed) }) // the engine waits for this goroutine
}
