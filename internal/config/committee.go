package config

import (
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
)

// Committee returns m. Nodes 1 to m are the members, and the others are learners.
func (c *Cluster) Committee() int {
	return coolcore.Config{Nodes: len(c.Nodes), Faults: c.Faults, Members: c.Members}.Committee()
}

func (c *Cluster) defaultCommittee() int {
	return coolcore.Config{Nodes: len(c.Nodes), Faults: c.Faults}.Committee()
}

// IDs returns the ids of all nodes, in order.
func (c *Cluster) IDs() []int {
	ids := make([]int, len(c.Nodes))
	for i, node := range c.Nodes {
		ids[i] = node.ID
	}
	slices.Sort(ids)
	return ids
}

// LastID returns the highest id. It is more than the number of nodes if a learner
// before the last has been removed.
func (c *Cluster) LastID() (last int) {
	for _, node := range c.Nodes {
		last = max(last, node.ID)
	}
	return last
}

var membersComment = []string{"Nodes 1 to this number decide, and the others learn from", "them. Never change it."}

// membersLine is empty if the number of nodes gives the same committee. Earlier
// releases can then read the file, and print the same checksum.
func (c *Cluster) membersLine() string {
	if c.Committee() == c.defaultCommittee() {
		return ""
	}
	return fmt.Sprintf("members = %d\n", c.Members)
}

func (t table) members() int {
	members := t.integer("members", 0)
	if _, written := t.values["members"]; written && members == 0 {
		t.failf("members", "a committee cannot be empty; give its size, or remove the line")
	}
	return members
}

// validateCommittee checks its size, and that every member is among the listed ids.
func (c *Cluster) validateCommittee(listed map[int]bool) error {
	least, most := 3*c.Faults+1, min(len(c.Nodes), 3*c.Faults+3)
	if c.Members != 0 && (c.Members < least || c.Members > most) {
		return keyErrorf("members", "%d is out of range; with t = %d and %d nodes, the committee has %d to %d members", c.Members, c.Faults, len(c.Nodes), least, most)
	}
	members := c.Committee()
	for id := 1; id <= members; id++ {
		if !listed[id] {
			i := slices.IndexFunc(c.Nodes, func(n Node) bool { return n.ID > members })
			return keyErrorf(element("node", i+1)+".id", "there is a node %d but no node %d; number the members from 1 to %d, as only learners may leave gaps", c.Nodes[i].ID, id, members)
		}
	}
	return nil
}
