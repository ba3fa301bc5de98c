//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

type retentionReport struct {
	Size, Expired, Overdue int
	ValueBytes             int `json:"value_bytes"`
}

func awaitRetention(t *testing.T, c *clustertest.Cluster, want retentionReport, nodes ...int) {
	t.Helper()
	clustertest.Eventually(t, func() error {
		var status struct {
			Nodes []struct{ Retention retentionReport }
		}
		if err := json.Unmarshal([]byte(c.Run("coolctl", "status", "--json").Stdout), &status); err != nil {
			return err
		}
		for _, node := range nodes {
			if got := status.Nodes[node-1].Retention; got != want {
				return fmt.Errorf("node %d says %+v, want %+v", node, got, want)
			}
		}
		return nil
	})
}

func wantExpiredAt(t *testing.T, c *clustertest.Cluster, nodes []int, v value, name string) {
	t.Helper()
	for _, node := range nodes {
		r := parse(t, c.Ctl(expired, "get", name, "--wait", "--json", "--node", strconv.Itoa(node)))
		if r.Outcome != "expired" || r.Size != len(v.data) {
			t.Fatalf("node %d says %+v of %s", node, r, name)
		}
	}
}

// retain edits the files of nodes that are stopped.
func retain(t *testing.T, c *clustertest.Cluster, r config.Retention, nodes ...int) {
	t.Helper()
	cluster := *c.Config
	cluster.Retention = r
	for _, node := range nodes {
		check(t, cluster.Save(filepath.Join(c.NodeDir(node), config.ClusterFileName)))
	}
}

func TestAnExpiredNameStaysDecidedAtNodesThatWereAwayOrLostTheirData(t *testing.T) {
	t.Parallel()
	const size = 100 << 10
	options := timeless(4)
	options.Retention.Size = 2 * size
	c := clustertest.New(t, options).Up(1, 2, 3)
	var values []value
	for i := range 4 {
		values = append(values, newValue(t, byte(i), size))
		c.Ctl(decided, propose(fmt.Sprint("v", i), values[i])...)
		wantAt(t, c, []int{1, 2, 3}, values[i], fmt.Sprint("v", i))
	}
	twoLeft := retentionReport{Size: 2 * size, Expired: 2, ValueBytes: 2 * size}
	awaitRetention(t, c, twoLeft, 1, 2, 3)

	// Node 4 takes another input before it can hear of the outcome.
	c.Kill(1, 2, 3)
	c.Start(4)
	clustertest.Eventually(t, func() error { _, err := c.HTTP(4, "/healthz"); return err })
	c.Run("coolctl", append(propose("v0", values[3], 4), "--no-wait", "--timeout", "2s")...)
	c.Up(1, 2)
	wantExpiredAt(t, c, []int{4}, values[0], "v0")
	wantAt(t, c, []int{4}, values[3], "v3")

	c.Up(3)
	awaitRetention(t, c, twoLeft, 4)
	c.Kill(1)
	check(t, os.RemoveAll(dataOf(c, 1)))
	c.Up(1)
	for _, name := range []string{"v0", "v1"} {
		c.Ctl(expired, propose(name, values[3])...)
		wantExpiredAt(t, c, c.Nodes(), values[0], name)
	}
	awaitRetention(t, c, twoLeft, 1, 2, 3, 4)
	if list := c.Ctl(decided, "list"); strings.Count(list, "expired") != 2 {
		t.Fatalf("the list is:\n%s", list)
	}
	c.Kill()
	for _, node := range c.Nodes() {
		if r := c.Run("coold", "check", "--dir", c.NodeDir(node)); r.Code != 0 {
			t.Fatalf("node %d: %+v", node, r)
		}
	}
}

func TestOperationSetARetentionAtOneMemberAfterAnother(t *testing.T) {
	t.Parallel()
	c, v := clustertest.New(t, timeless(4)).Up(), newValue(t, 1, 1000)
	c.Ctl(decided, propose("old", v)...)
	wantAt(t, c, c.Nodes(), v, "old")

	briefly := config.Retention{Age: time.Millisecond}
	c.Kill(1, 2)
	retain(t, c, briefly, 1, 2)
	c.Up(1, 2)
	awaitRetention(t, c, retentionReport{Overdue: 1, ValueBytes: 1000}, 1, 2)
	wantAt(t, c, c.Nodes(), v, "old")
	if status := c.Ctl(decided, "status"); !strings.Contains(status, "No value is deleted until 3 members have a retention") {
		t.Fatalf("the status is:\n%s", status)
	}

	c.Kill(3)
	retain(t, c, briefly, 3)
	c.Up(3)
	awaitRetention(t, c, retentionReport{Expired: 1}, 1, 2, 3)
	wantExpiredAt(t, c, []int{1, 2, 3}, v, "old")
	wantAt(t, c, []int{4}, v, "old")
	if got := c.Metric("cool_expired_value_bytes_total"); got != 3000 {
		t.Fatalf("by the metrics %v bytes have expired", got)
	}
}
