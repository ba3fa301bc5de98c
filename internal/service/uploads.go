package service

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/rpc"
)

const (
	// closedFor is how long new uploads go to files after one has kept others waiting.
	closedFor = 10 * time.Second
	// spoolFactor bounds the files, as a multiple of instance_bytes.
	spoolFactor = 8

	// A chunk that takes longWait shows a link that the stream's window may not fill.
	longWait = 20 * time.Millisecond
	// aheadTime is how much is read ahead, as time at the rate so far. Each read costs
	// up to a round trip.
	aheadTime = 8 * time.Second
	// aheadBytes bounds what all uploads together read ahead.
	aheadBytes = 4 * rpc.MaxReadAhead
)

// uploads is what the large proposals at one node share.
type uploads struct {
	spool *spool
	ahead *semaphore.Weighted

	mu      sync.Mutex
	open    context.Context // ends when the line closes
	close   context.CancelFunc
	opensAt time.Time
}

// fileBytes bounds the files of slow uploads, and again those of slow downloads.
func fileBytes(limits config.Limits) int64 {
	return spoolFactor * min(int64(limits.InstanceBytes), 1<<50)
}

func newUploads(node *config.LocalNode) *uploads {
	u := &uploads{spool: newSpool(node.DataDir, fileBytes(node.Cluster.Limits)), ahead: semaphore.NewWeighted(aheadBytes)}
	u.open, u.close = context.WithCancel(context.Background())
	return u
}

// line returns a context that lasts while incomplete uploads may wait for the engine's
// memory, or nil if they may not.
func (u *uploads) line() context.Context {
	u.mu.Lock()
	defer u.mu.Unlock()
	if time.Now().Before(u.opensAt) {
		return nil
	}
	return u.open
}

// closeLine sends the uploads that wait to files. Any of them may be slow too, and each
// would keep those behind it waiting in turn.
func (u *uploads) closeLine() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.close()
	u.open, u.close = context.WithCancel(context.Background())
	u.opensAt = time.Now().Add(closedFor)
}

// readAhead lets one upload fill a long link, as far as the budget allows. It never
// waits for that, and does nothing on a link that keeps up without it.
type readAhead struct {
	budget *semaphore.Weighted
	began  time.Time
	long   bool
	held   int64
}

// around runs receive, for a value of which filled bytes have come.
func (r *readAhead) around(ctx context.Context, filled, size int, receive func() error) error {
	began := time.Now()
	if r.long && !rpc.HasReadAhead(ctx) {
		r.release()
		atRate := float64(filled) * float64(aheadTime) / float64(began.Sub(r.began))
		want := int64(min(atRate, float64(size-filled), rpc.MaxReadAhead))
		if want > rpc.StreamWindow && r.budget.TryAcquire(want) {
			r.held = want
			if err := rpc.ReadAhead(ctx, int(want)); err != nil {
				return err
			}
		}
	}
	err := receive()
	r.long = r.long || time.Since(began) >= longWait
	return err
}

func (r *readAhead) release() {
	r.budget.Release(r.held)
	r.held = 0
}
