package cli

import (
	"context"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/cool-bft/cool/client"
)

const (
	barAfter     = 300 * time.Millisecond
	explainAfter = 2 * time.Second
	maxExplain   = 30 * time.Second
)

// progress tells the user, on standard error, why a call takes long. Nothing else may
// write there until end has returned.
type progress struct {
	to     *stream
	action string
	began  time.Time
	stop   context.CancelFunc
	helper sync.WaitGroup

	mu     sync.Mutex
	bar    *progressbar.ProgressBar
	moved  int
	moving time.Time // when bytes last moved
}

func (a *app) startProgress(action string) *progress {
	return &progress{to: a.err, action: action, began: time.Now(), stop: func() {}, moved: -1}
}

// transferred draws a bar, on a terminal only. A bar that cannot be drawn is no loss.
func (p *progress) transferred(done, total int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if done == p.moved {
		return
	}
	p.moved, p.moving = done, time.Now()
	if done == total {
		p.clear()
		return
	}
	if p.bar == nil && p.to.terminal && time.Since(p.began) >= barAfter {
		p.bar = progressbar.NewOptions(total, progressbar.OptionSetWriter(p.to), progressbar.OptionSetDescription(p.action),
			progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true), progressbar.OptionSetWidth(24))
	}
	if p.bar != nil {
		_ = p.bar.Set(done)
	}
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}

// explain says what a pending instance waits for, whenever that changes.
func (p *progress) explain(ctx context.Context, c *client.Client, in instance) {
	ctx, p.stop = context.WithCancel(ctx)
	p.helper.Go(func() {
		var said string
		for pause := explainAfter; ; pause = min(2*pause, maxExplain) {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
				return
			}
			reason := askWaitingFor(ctx, c, in)
			p.mu.Lock()
			if reason != "" && reason != said && time.Since(p.moving) > explainAfter && ctx.Err() == nil {
				p.clear()
				p.to.printf("%s: %s\n", in, reason)
				said = reason
			}
			p.mu.Unlock()
		}
	})
}

func (p *progress) end() {
	p.stop()
	p.helper.Wait()
	p.clear()
}
