package engine

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/store"
)

// The scrub's pace. It is at work for at most a tenth of the time, until a pass takes hours.
const (
	scrubBytesPerSecond = 8 << 20
	scrubPerOutcome     = 2 * time.Millisecond
	scrubPage           = 32
	scrubFirstRest      = 5 * time.Second
	scrubMinRest        = 20 * time.Second
	scrubMaxRest        = 24 * time.Hour
)

// scrub reads every decided value again and again, so that damage is repaired while
// the other members still have good copies.
func (e *Engine) scrub(ctx context.Context) {
	for rest := scrubFirstRest; sleep(ctx, rest); {
		began, head := time.Now(), e.disk.store.Head()
		// A node that is often restarted would otherwise never reach its later values.
		start := rand.Uint64N(head.Position + 1)
		e.scrubRange(ctx, store.Cursor{Epoch: head.Epoch, Position: start}, head.Position)
		e.scrubRange(ctx, store.Cursor{Epoch: head.Epoch}, start)
		rest = min(max(9*time.Since(began), scrubMinRest), scrubMaxRest)
	}
}

func (e *Engine) scrubRange(ctx context.Context, at store.Cursor, end uint64) {
	for at.Position < end {
		count := min(end-at.Position, scrubPage)
		entries, next, err := e.disk.store.Log(at, int(count))
		_ = e.disk.checked(err) // the rest may be sound
		for _, entry := range entries {
			if entry.Outcome == coolcore.Value && !e.scrubValue(ctx, entry) {
				return
			}
		}
		// The page may have reached further, over removed instances, or nowhere, if it is damaged.
		if at.Position = max(at.Position+count, next.Position); !sleep(ctx, time.Duration(count)*scrubPerOutcome) {
			return
		}
	}
}

// scrubValue reports whether to go on.
func (e *Engine) scrubValue(ctx context.Context, entry store.Entry) bool {
	record, found, err := e.disk.store.Get(entry.ID)
	if err == nil && (!found || record.Expired) {
		return true
	}
	if found {
		err = valueError(entry.ID, entry.Size, e.disk.store.Scrub(record))
	}
	e.reportDamage(e.disk.checked(err))
	e.metrics.ScrubbedBytes.Add(float64(entry.Size))
	pause := time.Duration(entry.Size) * time.Second / scrubBytesPerSecond
	return pause < scrubPerOutcome || sleep(ctx, pause)
}

// sleep reports whether ctx has outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}
