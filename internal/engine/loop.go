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
	timer, armed := time.NewTimer(time.Hour), coolcore.Never
	defer timer.Stop()
	for ctx.Err() == nil {
		wakeAt, err := e.step(ctx, group)
		if err != nil {
			return err
		}
		if wakeAt == 0 {
			continue
		}
		// A timer that fires early costs one empty step, which is less than setting it each time.
		if wakeAt < armed {
			armed = wakeAt
			timer.Reset(wakeAt - e.now())
		}
		select {
		case <-e.wake:
		case <-timer.C:
			armed = coolcore.Never
		case <-ctx.Done():
		}
	}
	return nil
}

// step carries out one step of the core, and returns when the next is due, or 0 for now.
// The engine stops only after the loop has, so do cannot fail here.
func (e *Engine) step(ctx context.Context, group *errgroup.Group) (wakeAt time.Duration, err error) {
	var duties *core.Duties
	_ = e.do(func(now time.Duration) { e.wakeAt, duties = 0, e.core.Step(now, time.Now()) })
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
	if err := e.disk.commit(duties); err != nil {
		return 0, err
	}
	e.send(duties.SendLast)
	_ = e.do(func(now time.Duration) {
		if e.core.Committed(now); e.disk.Outcomes() != outcomes {
			e.logGrew.notify()
		}
		if at := e.core.WakeAt(); at > now {
			wakeAt, e.wakeAt = at, at
		}
	})
	return wakeAt, nil
}

func (e *Engine) send(byReceiver core.Outgoing) {
	for to, packets := range byReceiver {
		if len(packets) > 0 {
			e.links.Send(to, packets)
		}
	}
}

// stage writes a large value, once there is room. Any other error stops the engine, as
// that of any write does.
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
