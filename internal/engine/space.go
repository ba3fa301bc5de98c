package engine

import (
	"context"
	"errors"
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

// Looking at the free space costs nothing. A write that fails, as under a quota, does.
const spaceRetry, maxSpaceRetry = time.Second, 16 * time.Second

// space lets large values be written only when the disk has room for them. One that does
// not fit, or that the system refuses, waits in memory, so that it need not be downloaded again.
type space struct {
	store   *store.Store
	logger  hclog.Logger
	needed  prometheus.Gauge
	changed func()

	mu      sync.Mutex // never held across I/O
	writing int        // bytes
	waiting map[names.ID]int
	refusal error // the last write's, unless that was for lack of room
}

func newSpace(o Options) *space {
	o.Metrics.NeededBytes.Set(0)
	return &space{store: o.Store, logger: o.Logger, needed: o.Metrics.NeededBytes, changed: o.HealthChanged, waiting: map[names.ID]int{}}
}

// try runs write if the disk has room for size more bytes.
func (s *space) try(size int, write func() error) error {
	free, known := s.store.FreeBytes()
	s.mu.Lock()
	fits := !known || free >= uint64(s.writing+size+store.SpareBytes)
	if fits {
		s.writing += size
	}
	s.mu.Unlock()
	if !fits {
		return fmt.Errorf("%w: the value needs %d MiB free, and the disk has %d MiB; make room on it",
			syscall.ENOSPC, mebibytes(size+store.SpareBytes), free>>20)
	}
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.writing -= size
	}()
	return write()
}

// await is try until the system takes the write, the store fails, or ctx ends.
func (s *space) await(ctx context.Context, id names.ID, size int, write func() error) error {
	for backoff, waited := spaceRetry, false; ; waited = true {
		pause := spaceRetry
		err := s.try(size, func() error {
			pause, backoff = backoff, min(2*backoff, maxSpaceRetry)
			return write()
		})
		if _, refused := errors.AsType[syscall.Errno](err); !refused || s.store.Err() != nil {
			return err
		}
		s.change(func() {
			if s.waiting[id], s.refusal = size, err; store.NoRoom(err) {
				s.refusal = nil
			}
		})
		if !waited {
			s.logger.Warn("a value waits until it can be written", "instance", id, "error", err)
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

// Shortage says that the disk is full, or why values are waiting to be written, and is otherwise
// nil. It waits neither for the disk nor for the engine's lock.
func (e *Engine) Shortage() error {
	s := e.space
	s.mu.Lock()
	defer s.mu.Unlock()
	total := 0
	for _, size := range s.waiting {
		total += size
	}
	switch {
	case len(s.waiting) == 0:
		return s.store.Shortage()
	case s.refusal != nil:
		return fmt.Errorf("%d MiB of values wait to be written: %w", mebibytes(total), s.refusal)
	default:
		return noRoomError(total)
	}
}

// noRoomError is the bytes of values that do not fit.
type noRoomError int

func (e noRoomError) Error() string {
	return fmt.Sprintf("no room on the disk for %d MiB of values; it needs at least %d MiB free", mebibytes(int(e)), mebibytes(int(e)+store.SpareBytes))
}

func (noRoomError) Unwrap() error { return syscall.ENOSPC }

// mebibytes rounds up.
func mebibytes(bytes int) int { return (bytes + 1<<20 - 1) >> 20 }
