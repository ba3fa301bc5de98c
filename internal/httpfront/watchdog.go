package httpfront

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"
)

const forever = time.Duration(math.MaxInt64)

var errNoProgress = errors.New("the cluster gave nothing for the whole timeout")

// watchdog ends a call that waits for the cluster for too long at a stretch. Unlike a
// deadline, it does not end one that keeps moving.
type watchdog struct {
	timeout time.Duration
	timer   *time.Timer
	cancel  context.CancelCauseFunc
}

// watch returns a context that ends with errNoProgress after the timeout, unless that is zero.
func watch(ctx context.Context, timeout time.Duration) (context.Context, *watchdog) {
	d := &watchdog{timeout: timeout}
	ctx, d.cancel = context.WithCancelCause(ctx)
	d.timer = time.AfterFunc(forever, func() { d.cancel(errNoProgress) })
	d.restart()
	return ctx, d
}

// pause is for the time in which the call waits for something other than the cluster.
func (d *watchdog) pause() { d.timer.Stop() }

func (d *watchdog) restart() { d.restartWith(d.timeout) }

// restartWith gives the next stretch a limit of its own.
func (d *watchdog) restartWith(limit time.Duration) { d.timer.Reset(cmp.Or(limit, forever)) }

// close ends the context.
func (d *watchdog) close() {
	d.pause()
	d.cancel(nil)
}
