package config

import (
	"slices"
	"strings"
	"testing"
)

func clusterOf(t *testing.T, nodes, faults int) *Cluster {
	t.Helper()
	return must(Init(t.TempDir(), InitOptions{Nodes: nodes, Faults: &faults}))
}

func TestMembersKeepsAFifthNodeOutOfTheCommittee(t *testing.T) {
	c := clusterOf(t, 5, 1)
	equal(t, must(c.Protocol()).Members(), 5)
	asFive := c.Checksum()
	c.Members = 4
	read := must(parseCluster("cluster.toml", string(c.render())))
	equal(t, read, c)
	equal(t, must(read.Protocol()).Members(), 4)
	if read.Checksum() == asFive {
		t.Error("committees of four and five have one checksum")
	}
}

func TestMembersLeavesNoTraceWhereTheRuleGivesTheSame(t *testing.T) {
	c := clusterOf(t, 7, 1)
	text, checksum := string(c.render()), c.Checksum()
	c.Members = 4
	equal(t, string(c.render()), text)
	equal(t, c.Checksum(), checksum)
}

func TestMembersOutOfRangeIsRefused(t *testing.T) {
	text := string(clusterOf(t, 8, 1).render())
	for _, members := range []string{"-1", "0", "3", "7", "9", `"four"`} {
		_, err := parseCluster("cluster.toml", strings.Replace(text, "faults = 1", "faults = 1\nmembers = "+members, 1))
		wantError(t, err, "cluster.toml:11: members")
	}
}

func TestOnlyLearnersMayLeaveGaps(t *testing.T) {
	c := clusterOf(t, 7, 1)
	c.Nodes = slices.Delete(c.Nodes, 4, 5)
	wantError(t, c.Validate(), "there is a node 7 but no node 5")
	c.Members = 4
	check(t, c.Validate())
	equal(t, c.IDs(), []int{1, 2, 3, 4, 6, 7})
	protocol := must(c.Protocol())
	equal(t, [2]int{protocol.Members(), protocol.Config().Nodes}, [2]int{4, 7})
	c.Nodes = slices.Delete(c.Nodes, 1, 2)
	wantError(t, c.Validate(), "no node 2")
}
