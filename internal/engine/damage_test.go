package engine

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/internal/engine/catchup"
)

// failReads makes a node's disk return err for the files that match, while that is set.
func (c *cluster) failReads(node int, match string, err error) (failing *atomic.Bool) {
	failing = new(atomic.Bool)
	c.hosts[node].wrap = func(disk vfs.FS) vfs.FS {
		return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if failing.Load() && op.Kind == errorfs.OpOpen && strings.Contains(op.Path, match) {
				return err
			}
			return nil
		}))
	}
	return failing
}

func TestADamagedInputHoldsUpNoOtherOutcome(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.propose(4, name(0), valueOf(0, 100_000))
		c.crash(4)
		for i := range 2 * catchup.DefaultTuning().Window {
			c.proposeAt(span(1, 3), name(i), valueOf(i, 100))
			c.wantValue(span(1, 3), name(i), valueOf(i, 100))
		}
		c.failReads(4, "values/", syscall.ENOENT).Store(true)
		c.start(4)
		for i := 1; i < 2*catchup.DefaultTuning().Window; i++ {
			c.wantValue([]int{4}, name(i), valueOf(i, 100))
		}
		c.wantValue([]int{4}, name(0), valueOf(0, 100))
		c.wantRest()
		c.wantDamaged(4)
	})
}

func TestCatchUpSkipsNothingAfterAReadError(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		// Name 2 lies between the others, so looking for it opens their table.
		for _, i := range []int{1, 3, 2} {
			c.proposeAt(span(1, 3), name(i), nil)
			c.wantValue(span(1, 3), name(i), nil)
			if i == 3 {
				c.wantRest()
				c.crash(4)
			}
		}
		c.partition(func(from, to int) bool { return from == 4 || to == 4 })
		failing := c.failReads(4, ".sst", syscall.EMFILE)
		c.start(4)
		c.crash(4) // the next start finds the table, and does not open it
		c.hosts[4].opened = func() { failing.Store(true) }
		c.start(4)
		c.partition(nil)
		time.Sleep(time.Minute)
		if _, _, err := c.engine(4).disk.store.Has(name(2)); err == nil {
			c.t.Fatal("no read failed, so the test shows nothing")
		}
		failing.Store(false)
		c.wantValue([]int{4}, name(2), nil)
	})
}
