//go:build compat

package compat

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

const fastOutcomes = `cool_path_outcomes_total{path="fast"}`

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
			if on := c.Metric("cool_fast_path", clustertest.Range(1, node-1)...); on+c.Metric(fastOutcomes, 1) > 0 {
				t.Errorf("the fast path is in use, and node %d runs the release", node)
			}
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
	clustertest.Eventually(t, func() error {
		if c.Metric(fastOutcomes) == 0 {
			return errors.New("the upgraded cluster does not use the fast path")
		}
		return nil
	})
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

func TestTheReleaseOpensAFolderOnlyIfNoInstanceNeedsTheNewRules(t *testing.T) {
	old, next := release(t), present(t)
	c := old.newCluster(t)
	c.StartFrom(next.program("coold"))
	c.WaitLinked()
	user := ctl{"present-coolctl", next.program("coolctl"), c}
	first, second := instance{name: "first", size: small}, instance{name: "second", size: large, holders: []int{4}}
	check(t, user.propose(first))
	check(t, user.give(second, "--node", "4", "--no-wait"))

	stop(t, c, 4, false)
	files := func() string { return run(t, c.NodeDir(4), "find", "data", "-type", "f", "-exec", "cksum", "{}", "+") }
	before := files()
	c.StartFrom(old.program("coold"), 4)
	if err := c.Process(4).Err(); err == nil || !strings.Contains(c.Log(4), "run the newer release") || files() != before {
		t.Fatalf("the release ended with %v, or changed the folder:\n%s", err, c.Log(4))
	}

	c.StartFrom(next.program("coold"), 4)
	finish(t, user, second)
	clustertest.Eventually(t, func() error {
		if series, err := c.Scrape(4); err != nil || series["cool_instances_unfinished"] > 0 || series[`cool_outcomes_total{outcome="value"}`] == 0 {
			return errors.Join(errors.New("node 4 has not finished"), err)
		}
		return nil
	})
	for i, v := range []version{old, next} {
		stop(t, c, 4, false)
		c.StartFrom(v.program("coold"), 4)
		c.WaitLinked()
		later := instance{name: fmt.Sprint("later-", i), size: small}
		check(t, user.propose(later))
		for _, in := range []instance{first, second, later} {
			run(t, c.Dir, next.program("coolctl"), "get", "--dir", c.Dir, "--node", "4", "--wait", "--json", in.name)
		}
		check(t, nobodyIsBlamed(c, 4))
	}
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
