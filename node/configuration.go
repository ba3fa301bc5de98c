package node

import (
	"fmt"
	"maps"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// configuration is a node's folder as it was read once, and what follows from it. It never changes.
type configuration struct {
	*config.LocalNode
	protocol     *coolcore.Protocol
	logProtocols sequencer.Protocols
	checksum     string
	loadedAt     time.Time

	// memberOf has every key that a member has had since the node started.
	memberOf map[identity.PublicKey]int
}

// loadConfiguration makes room for the ids up to lastID at least, since the link of a learner
// that has been removed takes a moment to end.
func loadConfiguration(dir string, lastID int) (*configuration, error) {
	local, err := config.LoadNode(dir)
	if err != nil {
		return nil, err
	}
	cluster := local.Cluster
	c := &configuration{LocalNode: local, checksum: cluster.Checksum(), loadedAt: time.Now(), memberOf: map[identity.PublicKey]int{}}
	if c.protocol, err = cluster.Protocol(); err != nil {
		return nil, err
	}
	// An honest peer may have a higher max_value, or have had one. The engine applies this node's.
	settings := c.protocol.Config()
	settings.MaxValue, settings.Nodes = config.MaxValueCeiling, max(settings.Nodes, lastID)
	if c.protocol, err = coolcore.New(settings); err != nil {
		return nil, err
	}
	if c.logProtocols, err = sequencer.NewProtocols(settings, order.NewRules(cluster.Committee(), cluster.Faults)); err != nil {
		return nil, err
	}
	for _, member := range cluster.Nodes[:cluster.Committee()] {
		c.memberOf[member.Key] = member.ID
	}
	return c, nil
}

// succeed has c take the place of old, or returns why a running node cannot make that change.
func (c *configuration) succeed(old *configuration) error {
	was, is := old.Cluster, c.Cluster
	for _, fixed := range []struct {
		name    string
		was, is any
	}{
		{"the cluster's id", was.ID, is.ID},
		{"t (faults)", was.Faults, is.Faults},
		{"profile", was.Profile, is.Profile},
		{"application", fmt.Sprintf("%q", was.Log.Application), fmt.Sprintf("%q", is.Log.Application)},
	} {
		if fixed.was != fixed.is {
			return fmt.Errorf("%s is %v in %s and %v in the running node, and it cannot change; undo that, or create a new cluster",
				fixed.name, fixed.is, config.ClusterFileName, fixed.was)
		}
	}
	if members := was.Committee(); is.Committee() != members {
		return fmt.Errorf("%s gives a committee of %d and the running node has one of %d, which cannot change; "+
			"keep nodes 1 to %[3]d, and to make the others learners, put the line `members = %[3]d` below `faults`",
			config.ClusterFileName, is.Committee(), members)
	}
	if c.ID != old.ID {
		return fmt.Errorf("id is %d in %s and %d in the running node, and it cannot change; use each node's own folder", c.ID, config.NodeFileName, old.ID)
	}
	// What the key has said as one member still counts in the instances that are running.
	for _, member := range is.Nodes[:is.Committee()] {
		if earlier, known := old.memberOf[member.Key]; known && earlier != member.ID {
			return fmt.Errorf("%s gives member %d a key that member %d has had, so its holder would count twice; make a new key for member %[2]d",
				config.ClusterFileName, member.ID, earlier)
		}
	}
	maps.Copy(c.memberOf, old.memberOf)
	return nil
}
