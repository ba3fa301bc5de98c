package cli

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

// checkKeyIsKnown returns nil if every other node says that it has loaded the key that the files
// here give node id. One that still expects the old key would lose its link without previous.key.
func (e *editing) checkKeyIsKnown(id int) error {
	const remedy = "give --force once 'coolctl status' shows that all have it"
	dir := e.dir
	if nodes := e.folder.Nodes; len(nodes) == 1 && nodes[0].Dir == dir {
		dir = filepath.Join(dir, "..")
	}
	c, err := client.Open(dir)
	if err != nil || c.Cluster().Checksum != e.folder.Cluster().Checksum() {
		return fmt.Errorf("cannot ask the nodes whether they have the new key, since there is no client's folder here with these settings; %s", remedy)
	}
	defer c.Close()
	ctx, cancel := e.limit(context.Background(), quickTimeout)
	defer cancel()
	statuses, _ := c.Status(ctx) // each has its own error
	var behind, silent []int
	members := c.Cluster().Members
	for _, s := range statuses {
		switch {
		case s.Node == id, min(s.Node, id) > members: // learners have no links to each other
		case s.Configuration == nil:
			silent = append(silent, s.Node)
		case mayHaveOtherKey(s.Configuration, c.Cluster().Checksum, id):
			behind = append(behind, s.Node)
		}
	}
	switch {
	case behind != nil:
		return fmt.Errorf("%s not loaded the new key of node %d; run 'coolctl rekey %[2]d --key KEY' there first, or give --force", agree(behind, "has", "have"), id)
	case silent != nil:
		return fmt.Errorf("%s did not answer, and may still expect the old key; try again, or give --force if the new key is in the files there", words.Nodes(silent))
	}
	return nil
}

func mayHaveOtherKey(loaded *client.Configuration, checksum string, id int) bool {
	return loaded.Checksum != checksum && (len(loaded.Differences) == 0 ||
		slices.ContainsFunc(loaded.Differences, func(d client.SettingDifference) bool { return d.Setting == fmt.Sprintf("node %d key", id) }))
}
