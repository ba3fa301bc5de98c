package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

const (
	// spareBytes are left to the database, so that a large value does not stop the small ones.
	spareBytes = 8 << 20

	// Looking at the free space costs nothing. A write that fails, as under a quota, does.
	spaceRetry, maxSpaceRetry = time.Second, 16 * time.Second
)

// space lets large values be written only when the disk has room for them. One that does
// not fit waits in memory, so that it need not be downloaded again.
type space struct {
	store   *store.Store
	logger  hclog.Logger
	needed  prometheus.Gauge
	changed func()

	mu      sync.Mutex // never held across I/O
	writing int        // bytes
	waiting map[names.ID]int
}

func newSpace(o Options) *space {
	o.Metrics.NeededBytes.Set(0)
	return &space{store: o.Store, logger: o.Logger, needed: o.Metrics.NeededBytes, changed: o.HealthChanged, waiting: map[names.ID]int{}}
}

// try runs write if the disk has room for size more bytes.
func (s *space) try(size int, write func() error) error {
	free, known := s.store.FreeBytes()
	s.mu.Lock()
	fits := !known || free >= uint64(s.writing+size+spareBytes)
	if fits {
		s.writing += size
	}
	s.mu.Unlock()
	if !fits {
		return fmt.Errorf("%w: the value needs %d MiB free, and the disk has %d MiB; make room on it",
			syscall.ENOSPC, mebibytes(size+spareBytes), free>>20)
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.writing -= size
	}()
	return write()
}

// await is try until there is room, or ctx ends.
func (s *space) await(ctx context.Context, id names.ID, size int, write func() error) error {
	for backoff, waited := spaceRetry, false; ; waited = true {
		pause := spaceRetry
		err := s.try(size, func() error {
			pause, backoff = backoff, min(2*backoff, maxSpaceRetry)
			return write()
		})
		if !store.NoRoom(err) {
			return err
		}
		if !waited {
			s.logger.Warn("a value waits for room on the disk", "instance", id, "error", err)
			s.change(func() { s.waiting[id] = size })
			defer s.change(func() { delete(s.waiting, id) })
		}
		if !sleep(ctx, pause) {
			return ctx.Err()
		}
	}
}

func (s *space) change(f func()) {
	s.mu.Lock()
	f()
	s.needed.Set(float64(s.largest()))
	s.mu.Unlock()
	if s.changed != nil {
		s.changed()
	}
}

func (s *space) largest() int { return slices.Max(append(slices.Collect(maps.Values(s.waiting)), 0)) }

// Shortage says what the disk lacks while values wait for room on it, and is otherwise
// nil. It waits neither for the disk nor for the engine's lock.
func (e *Engine) Shortage() error {
	s := e.space
	s.mu.Lock()
	defer s.mu.Unlock()
	total := 0
	for _, size := range s.waiting {
		total += size
	}
	if len(s.waiting) == 0 {
		return nil
	}
	return fmt.Errorf("no room on the disk for %d MiB of values; it needs at least %d MiB free", mebibytes(total), mebibytes(total+spareBytes))
}

// mebibytes rounds up.
func mebibytes(bytes int) int { return (bytes + 1<<20 - 1) >> 20 }
