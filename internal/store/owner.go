package store

import (
	"encoding/json"
	"fmt"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
)

// Owner is the node that a folder belongs to, with the settings that give its
// records their meaning.
type Owner struct {
	Cluster string           `json:"cluster"`
	Node    int              `json:"node"`
	Members int              `json:"members"`
	Faults  int              `json:"faults"`
	Profile coolcore.Profile `json:"profile"`
}

// OwnerOf returns the owner of a node's folder.
func OwnerOf(node *config.LocalNode, protocol *coolcore.Protocol) Owner {
	cluster := node.Cluster
	return Owner{Cluster: cluster.ID, Node: node.ID, Members: protocol.Members(), Faults: cluster.Faults, Profile: cluster.Profile}
}

type ownerDocument struct {
	Format int `json:"format"`
	Owner
}

func (o Owner) encode(format int) ([]byte, error) {
	text, err := json.MarshalIndent(ownerDocument{format, o}, "", "  ")
	return append(text, '\n'), err
}

// formatOf reads the version alone, as a later format may change all else.
func formatOf(text []byte) (int, error) {
	var version struct{ Format int }
	err := json.Unmarshal(text, &version)
	return version.Format, err
}

// check returns why o may not use a folder whose owner is described by text.
func (o Owner) check(path string, text []byte) error {
	format, err := formatOf(text)
	if err != nil {
		return damaged(path, err)
	}
	if format > deletingFormat {
		return fmt.Errorf("it has format %d and this release reads up to format %d; run the newer release that wrote it",
			format, deletingFormat)
	}
	var stored ownerDocument
	if err := json.Unmarshal(text, &stored); err != nil {
		return damaged(path, err)
	}
	if stored.Format < plainFormat {
		return damaged(path, fmt.Errorf("there is no format %d", stored.Format))
	}
	return o.compare(stored.Owner)
}

func (o Owner) compare(stored Owner) error {
	const (
		foreign = "use this node's own folder, or an empty one"
		changed = "undo the change, or create a new cluster"
	)
	switch {
	case stored.Cluster != o.Cluster:
		return fmt.Errorf("it belongs to cluster %q, not %q; %s", stored.Cluster, o.Cluster, foreign)
	case stored.Node != o.Node:
		return fmt.Errorf("it belongs to node %d, not node %d; %s", stored.Node, o.Node, foreign)
	case stored.Members != o.Members:
		return fmt.Errorf("it was created for a committee of %d, not %d; %s", stored.Members, o.Members, changed)
	case stored.Faults != o.Faults:
		return fmt.Errorf("it was created with t = %d, not t = %d; %s", stored.Faults, o.Faults, changed)
	case stored.Profile != o.Profile:
		return fmt.Errorf("it was created with profile %s, not %s; %s", stored.Profile, o.Profile, changed)
	}
	return nil
}
