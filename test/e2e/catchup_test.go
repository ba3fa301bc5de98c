//go:build unix

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// awaitCatchUp waits until status and the metrics say that a node has caught up
// with all other members but the given ones.
func awaitCatchUp(t *testing.T, c *clustertest.Cluster, node int, but ...int) {
	t.Helper()
	clustertest.Eventually(t, func() error {
		var status struct {
			Nodes []struct {
				CaughtUp *bool `json:"caught_up"`
				Links    []struct {
					Peer     int
					CaughtUp *bool `json:"caught_up"`
				}
			}
		}
		out := c.Run("coolctl", "status", "--json").Stdout
		if err := json.Unmarshal([]byte(out), &status); err != nil {
			return err
		}
		says := status.Nodes[node-1]
		var left []int
		for _, link := range says.Links {
			if link.CaughtUp != nil && !*link.CaughtUp {
				left = append(left, link.Peer)
			}
		}
		if says.CaughtUp == nil || *says.CaughtUp != (len(but) == 0) || !slices.Equal(left, but) {
			return fmt.Errorf("node %d is to have caught up with all members but %v: %s", node, but, out)
		}
		return nil
	})
	if left := c.Metric("cool_catchup_members_remaining", node); int(left) != len(but) {
		t.Fatalf("by its metrics node %d has %v members left, want %d", node, left, len(but))
	}
}

func dataOf(c *clustertest.Cluster, node int) string {
	return filepath.Join(c.NodeDir(node), config.DataDirName)
}

// Nodes 1, 2 and 4 decide a name. Node 2 loses its disk, node 4 is faulty and
// denies the outcome, and node 1 is out of reach. The other three then form a quorum
// that knows nothing of the name, and only status shows that this is unsafe.
func TestANodeThatLostItsDataHasNotCaughtUpUntilItHasEveryMembersOutcomes(t *testing.T) {
	c, v := clustertest.New(t, config.InitOptions{Nodes: 4, InputWait: time.Hour}).Up(1, 2, 4), newValue(t, 1, 1000)
	c.Ctl(decided, propose("name", v)...)
	wantAt(t, c, []int{1, 2, 4}, v, "name")

	c.Kill(1)
	c.Kill(2)
	check(t, os.RemoveAll(dataOf(c, 2)))
	c.Kill(4)
	hidden := filepath.Join(t.TempDir(), "data")
	check(t, os.Rename(dataOf(c, 4), hidden))
	c.Up(2, 3, 4)
	awaitCatchUp(t, c, 2, 1)
	if text := c.Ctl(decided, "status"); !strings.Contains(text, "Nodes 2-4 have yet to catch up with node 1 ") {
		t.Errorf("status does not name the member that is left:\n%s", text)
	}

	// Node 1's list is not enough, as its word alone does not give node 2 the outcome.
	c.Start(1)
	awaitCatchUp(t, c, 1)
	clustertest.Eventually(t, func() error {
		if c.Metric(`cool_peer_behind_outcomes{peer="2"}`, 1) != 1 {
			return errors.New("node 2 has not asked for node 1's list")
		}
		return nil
	})
	awaitCatchUp(t, c, 2, 1)
	check(t, hasOutcomes(c, 2, 0))

	c.Kill(4)
	check(t, os.RemoveAll(dataOf(c, 4)))
	check(t, os.Rename(hidden, dataOf(c, 4)))
	c.Start(4)
	awaitCatchUp(t, c, 2)
	check(t, hasOutcomes(c, 2, 1))
	c.Ctl(otherValue, propose("name", newValue(t, 2, 1000), 2, 3, 4)...)
}
