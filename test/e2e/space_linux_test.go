package e2e

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// spaceWriter writes values that lie in the database, large ones, and entries of the log, in turn.
type spaceWriter struct {
	t      *testing.T
	client *client.Client
	steps  int
}

func newSpaceWriter(t *testing.T, c *clustertest.Cluster) *spaceWriter {
	opened, err := client.Open(c.Dir)
	check(t, err)
	t.Cleanup(func() { opened.Close() })
	return &spaceWriter{t: t, client: opened}
}

// write adds about half a MiB.
func (w *spaceWriter) write() error {
	w.steps++
	ctx := clustertest.Context(w.t)
	_, err := w.client.Append(ctx, make([]byte, 200<<10))
	for i, size := range []int{60 << 10, 60 << 10, 60 << 10, 100 << 10} {
		if err == nil {
			_, err = w.client.Propose(ctx, fmt.Sprint(w.steps, "/", i), make([]byte, size))
		}
	}
	return err
}

// awaitDataBelow leaves out the reserve, which is there from the start.
func awaitDataBelow(t *testing.T, c *clustertest.Cluster, limit int64) {
	t.Helper()
	for _, node := range c.Nodes() {
		clustertest.Eventually(t, func() error {
			all, err := clustertest.DiskUsage(dataOf(c, node))
			reserve, reserveErr := clustertest.DiskUsage(filepath.Join(dataOf(c, node), "reserve"))
			if all-reserve > limit {
				return fmt.Errorf("node %d has %d KiB, want at most %d", node, (all-reserve)>>10, limit>>10)
			}
			return errors.Join(err, reserveErr)
		})
	}
}

func withSmallCheckpoints() config.InitOptions {
	options := timeless(4)
	options.Log.CheckpointSize = 512 << 10
	return options
}

func TestOperationReturnTheSpaceOfAQuietCluster(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, withSmallCheckpoints()).Up()
	for w := newSpaceWriter(t, c); w.steps < 16; {
		check(t, w.write())
	}
	c.Ctl(decided, "set", "retain_age=1ms")
	awaitDataBelow(t, c, 2<<20)
	c.Ctl(expired, "get", "1/0")
}
