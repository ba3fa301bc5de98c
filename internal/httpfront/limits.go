package httpfront

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/cool-bft/cool/internal/entry"
)

// Limits bound what callers can make a server hold. Each must be above zero.
type Limits struct {
	Calls   int   // in progress, besides the readers
	Readers int   // of the log
	Memory  int64 // bytes of large values on their way to the cluster, and again from it
	Disk    int64 // bytes of large values in temporary files, for uploads and again for downloads
	// Stall is how long a caller may send or read nothing, when it is the caller's turn.
	Stall time.Duration
}

// DefaultLimits suit a server beside a few programs.
var DefaultLimits = Limits{Calls: 256, Readers: 64, Memory: 128 << 20, Disk: 2 << 30, Stall: 30 * time.Second}

const (
	// smallValue is the most that a call may hold in memory without asking. Every entry fits.
	smallValue = entry.MaxValue

	// spareConnections may be idle, or wait for their turn, when all calls and readers are taken.
	spareConnections = 1024
)

func (l Limits) connections() int { return l.Calls + l.Readers + spareConnections }

// quotas are taken in the order of these fields, so calls never wait for each other in a circle.
// That is why the two directions do not share: a proposal may download the value that won.
type quotas struct {
	calls, readers               *quota
	uploadDisk, uploadMemory     *quota
	downloadDisk, downloadMemory *quota
}

func newQuotas(l Limits) quotas {
	const forCall, forBytes = 5 * time.Second, 2 * time.Minute
	disk := func() *quota { return newQuota(l.Disk, forBytes, "the disk space for large values", "--max-disk") }
	memory := func() *quota { return newQuota(l.Memory, forBytes, "the memory for large values", "--max-memory") }
	return quotas{
		calls:      newQuota(int64(l.Calls), forCall, "every place for a call", "--max-calls"),
		readers:    newQuota(int64(l.Readers), forCall, "every place for a reader of the log", "--max-readers"),
		uploadDisk: disk(), uploadMemory: memory(), downloadDisk: disk(), downloadMemory: memory(),
	}
}

// quota is an amount that calls take parts of, and wait for in order.
type quota struct {
	free       *semaphore.Weighted
	size       int64
	patience   time.Duration
	what, flag string
}

func newQuota(size int64, patience time.Duration, what, flag string) *quota {
	return &quota{semaphore.NewWeighted(size), size, patience, what, flag}
}

// take waits for an amount. One that exceeds the quota gets all of it, so that any value
// can be served. It is safe to call release more than once.
func (q *quota) take(ctx context.Context, amount int64) (release func(), err error) {
	amount = min(amount, q.size)
	if !q.free.TryAcquire(amount) {
		waiting, cancel := context.WithTimeout(ctx, q.patience)
		defer cancel()
		if err := q.free.Acquire(waiting, amount); err != nil && errors.Is(context.Cause(ctx), errShuttingDown) {
			return nil, errShuttingDown
		} else if err != nil {
			return nil, busy.errorf("%s stayed taken; repeat the request, or start coolctl serve with a higher %s", q.what, q.flag)
		}
	}
	return sync.OnceFunc(func() { q.free.Release(amount) }), nil
}

// reservation is what one call has taken for the large value that it downloads. The client
// may ask for it more than once, and from a goroutine that outlives the call.
type reservation struct {
	quotas []*quota

	mu       sync.Mutex
	releases []func() // of the first quotas
}

// take is for [client.BeforeDownload]. It takes nothing once ctx has ended.
func (r *reservation) take(ctx context.Context, size int) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if size <= smallValue || ctx.Err() != nil {
		return nil
	}
	for _, q := range r.quotas[len(r.releases):] {
		release, err := q.take(ctx, int64(size))
		if err != nil {
			return err
		}
		r.releases = append(r.releases, release)
	}
	return nil
}

// keep releases all but the first count quotas.
func (r *reservation) keep(count int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, release := range r.releases[min(count, len(r.releases)):] {
		release()
	}
}
