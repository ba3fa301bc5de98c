package store

import (
	"sync"

	"github.com/cockroachdb/pebble/v2"
)

// scheduler lets pebble run one compaction at a time, and none once the store
// has failed or while it is paused. Pebble's own would repeat a failing compaction
// at once, and wakes ten times a second when idle.
type scheduler struct {
	failure *failure
	db      pebble.DBForCompaction

	granting sync.Mutex // taken before pebble's lock
	closed   bool

	mu     sync.Mutex // taken after pebble's lock
	busy   bool
	paused bool
	denied bool // pebble waits for a call of Schedule
}

func (c *scheduler) Register(_ int, db pebble.DBForCompaction) { c.db = db }

func (c *scheduler) Unregister() {
	c.granting.Lock()
	defer c.granting.Unlock()
	c.closed = true
}

func (c *scheduler) TrySchedule() (bool, pebble.CompactionGrantHandle) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.busy || c.paused || c.failure.get() != nil {
		c.denied = true
		return false, nil
	}
	c.busy = true
	return true, c
}

// Done passes the turn of a compaction on to the next.
func (c *scheduler) Done() {
	c.granting.Lock()
	defer c.granting.Unlock()
	for !c.closed && c.failure.get() == nil {
		if !c.isPaused() && c.db.Schedule(c) || c.rest() {
			return
		}
	}
}

// rest gives up the turn, unless a compaction was denied in the meantime.
func (c *scheduler) rest() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.busy, c.denied = c.denied && !c.paused, false
	return !c.busy
}

func (c *scheduler) pause() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paused = true
}

func (c *scheduler) isPaused() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.paused
}

// resume starts the compaction that waits, or leaves that to whoever has the turn.
func (c *scheduler) resume() {
	c.mu.Lock()
	taken := c.busy
	c.paused, c.busy, c.denied = false, true, taken
	c.mu.Unlock()
	if !taken {
		c.Done()
	}
}

func (*scheduler) UpdateGetAllowedWithoutPermission()                {}
func (*scheduler) Started()                                          {}
func (*scheduler) MeasureCPU(pebble.CompactionGoroutineKind)         {}
func (*scheduler) CumulativeStats(pebble.CompactionGrantHandleStats) {}
