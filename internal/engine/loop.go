package engine

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/peermsg"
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
		group.Go(func() error { return e.stage(stage) })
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

// stage writes a large value. An error stops the engine, as that of any write does.
func (e *Engine) stage(s core.Stage) error {
	file, err := e.disk.store.Stage(s.Value)
	if err != nil {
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
