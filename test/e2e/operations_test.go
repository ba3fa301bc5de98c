//go:build unix && operations

package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// These tests follow docs/operations.md, while clients propose and append. So do those in stolen_test.go.

// elsewhere returns the arguments of the command that other operators are told to run.
func (e edited) elsewhere() []string { return strings.Fields(e.Elsewhere)[1:] }

// moveTo returns the command that gives a node new ports.
func moveTo(t *testing.T, node int) []string {
	base := clustertest.Ports(t)
	return []string{
		"set", "--node", strconv.Itoa(node),
		"peer=" + clustertest.Address(base+1), "client=" + clustertest.Address(base+2), "http=" + clustertest.Address(base+3),
	}
}

// wantInQuorum requires that a member catches up, and that the cluster serves when it needs that member.
func (o *operation) wantInQuorum(node int) {
	o.t.Helper()
	o.WaitLinked()
	awaitCatchUp(o.t, o.Cluster, node)
	other := node%4 + 1
	stop(o.t, o.Cluster, other)
	o.load.goOn()
	o.Start(other)
	o.WaitLinked()
}

func TestOperationChangeTimeoutsAndLimits(t *testing.T) {
	o, large := underLoad(t), newValue(t, 1, 2<<20)
	o.change(4, "set", "round_timeout=1s", "input_wait=2h", "min_bandwidth=4MiB", "checkpoint_size=8KiB", "dedupe_window=4096")
	o.change(4, "set", "max_value=1MiB", "instances=64", "client_streams=64", "broadcasts=8", "broadcast_rate=8")
	o.Ctl(failed, propose("large", large)...)
	o.change(4, "unset", "max_value", "instances", "round_timeout")
	o.Ctl(decided, propose("large", large)...)

	// One node at a time, as on separate hosts.
	for _, node := range o.Nodes() {
		o.change(1, "set", "--dir", o.NodeDir(node), "round_timeout=250ms", "input_wait=1h", "max_value=8MiB")
	}
	o.change(4, "set", "round_timeout=250ms", "input_wait=1h", "max_value=8MiB")
	o.finish()
}

func TestOperationChangeRetention(t *testing.T) {
	c, old := backupCluster(t), newValue(t, 1, 40<<20)
	c.Ctl(decided, propose("old", old)...)
	o := putUnderLoad(t, c)
	// The load's own values stay within the new bound.
	o.change(4, "set", "retain_size=32MiB", "retain_age=30d")
	reader := backupClient(t, c)
	for _, node := range c.Nodes() {
		clustertest.Eventually(t, func() error {
			if got, err := reader.Inspect(clustertest.Context(t), "old"); err != nil || got.Records[node-1].Outcome != client.Expired {
				return errors.Join(fmt.Errorf("node %d keeps the value", node), err)
			}
			return nil
		})
	}
	o.change(4, "unset", "retain_size", "retain_age")
	c.Ctl(6, "get", "old")
	o.finish()
}

func TestOperationMoveEveryNodesPortsWhileItRuns(t *testing.T) {
	o := underLoad(t)
	for _, node := range o.Nodes() {
		old, _ := o.Config.Node(node)
		o.change(4, moveTo(t, node)...)
		o.reopenClient()
		if conn, err := net.Dial("tcp", old.Peer); err == nil {
			conn.Close()
			t.Errorf("node %d still listens at %s", node, old.Peer)
		}
	}
	o.wantInQuorum(1)
	o.finish()
}

func TestOperationMoveToAPortThatIsTaken(t *testing.T) {
	o, taken := underLoad(t), clustertest.Address(clustertest.Ports(t))
	old := o.Config.Nodes[2].Peer
	r := o.Run("coolctl", "set", "--node", "3", "peer="+taken)
	wantExit(t, r, failed, "already in use")
	wantExit(t, r, failed, "nodes 1, 2, 4: it was not asked")
	o.load.goOn()
	o.change(4, "set", "--node", "3", "peer="+old)
	o.finish()
}

func TestOperationMoveANodesFolderToANewMachine(t *testing.T) {
	o, onTheWay := underLoad(t), filepath.Join(t.TempDir(), "node3")
	stop(t, o.Cluster, 3)
	o.change(3, moveTo(t, 3)...)
	check(t, os.CopyFS(onTheWay, os.DirFS(o.NodeDir(3))))
	check(t, errors.Join(os.RemoveAll(o.NodeDir(3)), os.Rename(onTheWay, o.NodeDir(3))))
	o.Start(3)
	o.reopenClient()
	o.wantInQuorum(3)
	o.finish()
}

func TestOperationAddAndRemoveLearners(t *testing.T) {
	o := underLoad(t)
	before := o.Config.Checksum()
	for _, learner := range []int{5, 6} {
		o.change(learner-1, "add-learner", strconv.Itoa(learner))
		o.Start(learner)
		o.WaitLinked()
	}
	o.load.goOn().wantEverywhere(t, backupClient(t, o.Cluster), 1, 5, 6)

	o.change(5, "remove-learner", "5")
	wantPeerAdmitted(t, o.Cluster, o.NodeDir(5), clustertest.Range(1, 4), false)
	stop(t, o.Cluster, 5)
	check(t, os.RemoveAll(o.NodeDir(5)))
	o.wantInQuorum(1) // a member starts with the gap, and the learners do not count
	o.load.goOn().wantEverywhere(t, backupClient(t, o.Cluster), 2, 6)
	wantExit(t, o.Run("coolctl", "status"), decided, "n = 5, t = 1")

	if after := o.change(4, "remove-learner", "6").SHA256; after != before {
		t.Errorf("the checksum was %s, and is %s", before, after)
	}
	o.finish()
}

func TestOperationApplyAFileThatWasEditedByHand(t *testing.T) {
	o := underLoad(t)
	path := filepath.Join(o.Dir, config.ClusterFileName)
	text, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, []byte(strings.Replace(string(text), "instances = 4096", "instances = 100 # for now", 1)), 0o600))
	o.change(4, "apply", path, "--yes")
	o.finish()
}

func TestOperationRestartAndCheckEachNode(t *testing.T) {
	o := underLoad(t)
	for _, node := range o.Nodes() {
		stop(t, o.Cluster, node)
		wantExit(t, o.Run("coold", "check", "--dir", o.NodeDir(node)), decided, "intact")
		o.load.goOn()
		o.Start(node)
		o.WaitLinked()
		awaitCatchUp(t, o.Cluster, node)
	}
	o.finish()
}
