//go:build compat

package compat

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

// logUser appends with the present coolctl, and remembers what the log must hold.
type logUser struct {
	t      *testing.T
	c      *clustertest.Cluster
	values []string
}

// logged is a part of what append and log print as JSON.
type logged struct {
	Index  int
	Member int
	Value  []byte
}

// append requires that some lines get the next indexes.
func (u *logUser) append(name string, flags ...string) {
	u.t.Helper()
	lines := []string{name, "", name + strings.Repeat("x", 100<<10)} // the last travels in chunks
	out := u.c.Ctl(0, slices.Concat([]string{"append", "--json", "--timeout", "80s", "--lines", write(u.t, strings.Join(lines, "\n"))}, flags)...)
	got := decodeAll[logged](u.t, out)
	if len(got) != len(lines) || got[0].Index != len(u.values)+1 || got[len(got)-1].Index != len(u.values)+len(lines) {
		u.t.Fatalf("after %d entries, appending %d lines gave %s", len(u.values), len(lines), out)
	}
	u.values = append(u.values, lines...)
}

// wantCopy waits until a node's own copy has all that was appended, and returns it.
func (u *logUser) wantCopy(node int) []logged {
	u.t.Helper()
	entries := decodeAll[logged](u.t, u.c.Ctl(0, "log", "--json", "--node", strconv.Itoa(node), "--follow", "--limit", strconv.Itoa(len(u.values))))
	if !slices.EqualFunc(entries, u.values, func(e logged, value string) bool { return string(e.Value) == value }) {
		u.t.Fatalf("node %d has %d entries, which are not the %d that were appended", node, len(entries), len(u.values))
	}
	return entries
}

// wantCarrier requires that a member is readmitted, since no other is given the entries.
func (u *logUser) wantCarrier(node int) {
	u.t.Helper()
	u.append(fmt.Sprint("through ", node), "--node", strconv.Itoa(node))
	if entries := u.wantCopy(node); entries[len(entries)-1].Member != node {
		u.t.Fatalf("member %d carried what only member %d was given", entries[len(entries)-1].Member, node)
	}
}

// wantWaitingFor requires that an append names the nodes that run the release.
func (u *logUser) wantWaitingFor(nodes string) {
	u.t.Helper()
	clustertest.Eventually(u.t, func() error {
		r := u.c.Run("coolctl", "append", "too early", "--timeout", "2s")
		if r.Code == 0 {
			u.t.Fatalf("an entry was appended while %s run the release", nodes)
		}
		if !strings.Contains(r.Stderr, "waiting for "+nodes+" to be upgraded") {
			return fmt.Errorf("append ended with %+v", r)
		}
		return nil
	})
}

func TestAClusterOfTheReleaseHasALogOnceItIsUpgraded(t *testing.T) {
	old, next := release(t), present(t)
	// A member is readmitted after a round timeout, so the usual one would make this slow.
	c := old.newClusterWith(t, "1s")
	c.StartFrom(old.program("coold"))
	c.WaitLinked()
	u, oldCtl, proposals := &logUser{t: t, c: c}, ctl{"released-coolctl", old.program("coolctl"), c}, 0
	// A proposal follows whatever the log has sent on each link, so the counters have seen that.
	wantNoBlame := func() {
		t.Helper()
		proposals++
		in := instance{name: fmt.Sprint("beside-the-log-", proposals), size: small}
		check(t, oldCtl.propose(in))
		for _, node := range c.Nodes() {
			c.Ctl(0, "get", "--node", strconv.Itoa(node), "--wait", "--json", in.name)
			check(t, nobodyIsBlamed(c, node))
		}
	}
	replace := func(node int, v version) {
		t.Helper()
		wantNoBlame()
		// The release opens only a folder with no unfinished instance.
		clustertest.Eventually(t, func() error {
			if count := c.Metric("cool_instances_unfinished", node); count > 0 {
				return fmt.Errorf("node %d has %v unfinished instances", node, count)
			}
			return nil
		})
		stop(t, c, node, false)
		c.StartFrom(v.program("coold"), node)
		c.WaitLinked()
	}

	replace(1, next)
	u.wantWaitingFor("nodes 2-4")
	replace(2, next)
	u.wantWaitingFor("nodes 3, 4")
	replace(3, next)
	u.append("while node 4 runs the release")
	replace(4, next)
	u.wantCarrier(4)

	replace(2, old)
	u.append("while node 2 has gone back")
	replace(2, next)
	u.wantCopy(2)
	u.wantCarrier(2)

	for _, node := range c.Nodes() {
		u.wantCopy(node)
	}
	wantNoBlame()
}
