package engine

import (
	"context"
	"maps"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// The pace of the sweep stays well within what peers allow for probes.
const (
	sweepPage  = 64
	sweepPause = 50 * time.Millisecond
	sweepRest  = 10 * time.Second
	// staleWait is how long after its end a parked instance's input timer is kept.
	staleWait = time.Hour
)

// sweepStore keeps offering the unfinished instances on disk a chance to go on:
// at the start, when a link comes up, and now and then.
func (e *Engine) sweepStore(ctx context.Context) {
	for {
		began := time.Now()
		e.forgetStaleWaits()
		if e.quorum(e.reachable) {
			e.sweepOnce(ctx)
		}
		select {
		case <-e.sweep:
		case <-time.After(max(sweepRest, 4*time.Since(began))):
		case <-ctx.Done():
			return
		}
	}
}

func (e *Engine) forgetStaleWaits() {
	e.mu.Lock()
	defer e.mu.Unlock()
	oldest := e.now() - e.protocol.Config().InputWait - staleWait
	maps.DeleteFunc(e.waits, func(_ names.ID, since time.Duration) bool { return since < oldest })
}

func (e *Engine) sweepOnce(ctx context.Context) {
	var after names.ID
	for {
		records, err := e.store.Unfinished(after, sweepPage)
		if e.checked(err) != nil {
			return
		}
		e.revive(records)
		if !pause(ctx, sweepPause) || len(records) < sweepPage {
			return
		}
		after = records[len(records)-1].ID
	}
}

func (e *Engine) revive(records []store.Record) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for i := range records {
		id := records[i].ID
		if e.active[id] != nil {
			continue
		}
		// The page was read without the lock, so its records may be out of date.
		g, err := e.guestOf(id)
		if err == nil && !g.record.Finished && !e.consider(g) && g.record.State.Spoken() {
			e.probe(id)
		}
	}
}
