package edit

import (
	"fmt"
	"maps"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

// Apply gives every copy of cluster.toml the settings of one that came from elsewhere.
//
// Whoever wrote that file could take a member's place with a key of their own, or read everything
// through a learner. So each key that is new here must be among the confirmed ones, which the
// operator has from the nodes' owners, or be the key of that node's own folder here.
func (f *Folder) Apply(received *config.Cluster, confirmed map[int]identity.PublicKey) error {
	for _, id := range slices.Sorted(maps.Keys(confirmed)) {
		if node, ok := received.Node(id); !ok {
			return fmt.Errorf("--key names node %d, which the file does not have", id)
		} else if node.Key != confirmed[id] {
			return fmt.Errorf("it gives node %d the key %s, and its owner gave you %s; ask who wrote the file", id, node.Key, confirmed[id])
		}
	}
	for _, c := range f.copies() {
		if err := refuseFixed(c.have, received); err != nil {
			return err
		}
		for _, node := range received.Nodes {
			if err := f.refuseKey(c.have, node, confirmed[node.ID] == node.Key); err != nil {
				return err
			}
		}
		c.want = received
	}
	f.leaveUnlisted(received)
	f.dropRoutes()
	return nil
}

func refuseFixed(have, received *config.Cluster) error {
	for _, change := range clusterChanges(have, received) {
		switch {
		case change.Setting == "id":
			return fmt.Errorf("it belongs to cluster %s, and this is cluster %s", change.To, change.From)
		case change.Setting == "members":
			return fmt.Errorf("it changes the committee from %s to %s members, which would make the stored data meaningless; learners are added and removed with `coolctl add-learner` and `coolctl remove-learner`", change.From, change.To)
		case config.IsFixed(change.Setting):
			return fmt.Errorf("it changes %s from %q to %q, which would make the stored data meaningless", change.Setting, change.From, change.To)
		}
	}
	return nil
}

func (f *Folder) refuseKey(have *config.Cluster, node config.Node, confirmed bool) error {
	owner, known := have.NodeByKey(node.Key)
	own := f.node(node.ID)
	switch {
	case known && owner.ID == node.ID:
		return nil
	case known:
		return fmt.Errorf("it gives node %d the key of node %d, whose holder could then count twice", node.ID, owner.ID)
	case own != nil && publicOf(own.key.have) != node.Key:
		return fmt.Errorf("it gives node %d a key that is not the one in %s; only you should replace that, with `coolctl rekey`, and the file may be older than your last change", node.ID, own.key.path)
	case own == nil && !confirmed:
		return fmt.Errorf("it gives node %d the new key %s; get that key from the node's owner, by a way that you trust, and confirm it with --key %[1]d=KEY", node.ID, node.Key)
	}
	return f.refuseClientKey(node.Key)
}
