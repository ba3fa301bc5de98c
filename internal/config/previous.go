package config

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/cool-bft/cool/internal/identity"
)

// PreviousKeyName is the file that holds a node's last key while the others learn its new one.
const PreviousKeyName = "previous.key"

// Keyring returns the keys that the node can prove.
func (n *LocalNode) Keyring() identity.Keyring {
	return identity.Keyring{Current: n.Key, Previous: n.PreviousKey}
}

func (n *LocalNode) loadPreviousKey() error {
	path := filepath.Join(n.Dir, PreviousKeyName)
	key, err := identity.Load(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	switch owner, listed := n.Cluster.NodeByKey(key.Public()); {
	case !listed:
		n.PreviousKey = key
	case owner.ID != n.ID:
		return fmt.Errorf("%s is the key of node %d, and one process must not speak for two nodes; delete it", path, owner.ID)
	}
	return nil
}
