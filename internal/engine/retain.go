package engine

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/store"
)

// RetainBeside sets the retention of named values, given the bytes that the log keeps. It
// returns the bytes of the values that are kept. Until the first call, all are.
func (e *Engine) RetainBeside(policy config.Retention, log int64) (kept int64) {
	_ = e.do(func(time.Duration) { // a stopped engine deletes nothing
		e.core.Retain(policy, log)
		kept = e.core.ExpiryLoad().KeptBytes
	})
	return kept
}

func (d *disk) Listed(after uint64, limit int) ([]expiry.Outcome, error) {
	entries, _, err := d.store.Log(store.Cursor{Epoch: d.store.Head().Epoch, Position: after}, limit)
	outcomes := make([]expiry.Outcome, len(entries))
	for i, e := range entries {
		outcomes[i] = expiry.Outcome{ID: e.ID, IsValue: e.Outcome == coolcore.Value, Size: e.Size}
	}
	return outcomes, d.checked(err)
}

func (d *disk) expire(batch *store.Batch, e *core.Expiry) {
	record, stored := e.Handle.(*store.Record)
	if !stored {
		record = &store.Record{ID: e.ID}
	}
	d.discard(e.Unused)
	record.Decided = e.Decided
	batch.Expire(record, e.Size)
}
