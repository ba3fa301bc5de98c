//go:build compat

package compat

import (
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestARunningClusterIsUpgradedOneNodeAtATime(t *testing.T) {
	old, next := release(t), present(t)
	c := old.newCluster(t)
	disk := fillDisks(t, old, c)
	for _, node := range c.Nodes() {
		check(t, disk.audit(t, next, c, node))
	}

	// Node 1 is the first to be upgraded, so its unsent broadcasts cross versions.
	c.StartFrom(old.program("coold"), 2, 3, 4)
	c.WaitLinked(2, 3, 4)
	oldCtl, newCtl := ctl{"released-coolctl", old.program("coolctl"), c}, ctl{"present-coolctl", next.program("coolctl"), c}
	program := startCaller(t, old, c)
	users := []user{oldCtl, newCtl, program}
	proposals := startLoad(t, users)
	decided := slices.Concat(disk.finished, disk.unsent)
	for _, node := range c.Nodes() {
		if node != 1 {
			check(t, nobodyIsBlamed(c, node)) // its counters end with it
			stop(t, c, node, node == 3)
		}
		proposals.waitForMore(t)
		decided = append(decided, broadcastByEach(t, users, fmt.Sprint("without-", node), node%4+1)...)

		c.StartFrom(next.program("coold"), node)
		c.WaitLinked()
		proposals.waitForMore(t)
		decided = append(decided, broadcastByEach(t, users, fmt.Sprint("upgraded-", node), node)...)
		for _, u := range users {
			for _, in := range slices.Concat(disk.finished, disk.unsent) {
				check(t, u.get(in))
			}
		}
	}
	loaded := proposals.stop(t)

	for i, in := range disk.open {
		finish(t, []ctl{oldCtl, newCtl}[i%2], in)
	}
	decided = slices.Concat(decided, disk.open, loaded)
	for _, in := range decided {
		check(t, program.watched(in))
	}
	for _, node := range c.Nodes() {
		check(t, holdsAll(t, c, node, decided, true))
		check(t, nobodyIsBlamed(c, node))
	}
	t.Logf("every node holds all %d values, of which %d were proposed by the load", len(decided), len(loaded))
}

// stop ends a node as an operator would, or as a crash does.
func stop(t *testing.T, c *clustertest.Cluster, node int, crash bool) {
	t.Helper()
	if crash {
		c.Kill(node)
		return
	}
	check(t, c.Process(node).Signal(syscall.SIGTERM))
	check(t, c.Process(node).Err())
}

// broadcastByEach is apart from the load, because a broadcast needs its leader to stay up.
func broadcastByEach(t *testing.T, users []user, name string, leader int) (sent []instance) {
	t.Helper()
	for _, u := range users {
		for _, size := range []int{small, large} {
			in := instance{name: fmt.Sprintf("%s-%s-%d", name, u, size), leader: leader, size: size}
			check(t, u.propose(in))
			sent = append(sent, in)
		}
	}
	return sent
}

// finish gives an open agreement just the inputs that a quorum lacks, so that it
// is decided only if the stored ones count.
func finish(t *testing.T, c ctl, in instance) {
	t.Helper()
	const quorum = 3
	var flags []string
	if in.leader == 0 {
		others := slices.DeleteFunc(c.cluster.Nodes(), func(node int) bool { return slices.Contains(in.holders, node) })
		flags = nodeFlags(others[:quorum-len(in.holders)])
	}
	check(t, c.give(in, flags...))
}

func nodeFlags(nodes []int) (flags []string) {
	for _, node := range nodes {
		flags = append(flags, "--node", strconv.Itoa(node))
	}
	return flags
}

func nobodyIsBlamed(c *clustertest.Cluster, node int) error {
	for _, peer := range c.Nodes() {
		if peer != node && c.Metric(fmt.Sprintf(`cool_peer_faults_total{peer="%d"}`, peer), node) != 0 {
			return fmt.Errorf("node %d blames node %d", node, peer)
		}
	}
	return nil
}
