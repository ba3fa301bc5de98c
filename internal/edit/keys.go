package edit

import (
	"fmt"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

// Rekey gives a node whose folder is here the given key, or a fresh one if that is nil. The node
// keeps its old key as previous.key. While it has that file, no further key is made.
func (f *Folder) Rekey(id int, key *identity.PrivateKey) (err error) {
	n := f.node(id)
	if _, err := f.Cluster().Lookup(id); err != nil {
		return usage(err)
	} else if n == nil {
		return fmt.Errorf("%s has no folder of node %d; run this where that folder is, and then here with --key and the key that it prints", f.Dir, id)
	} else if n.key.have == nil {
		return fmt.Errorf("%w; a key that is lost is replaced with --stolen", n.key.err)
	}
	underWay := n.previous.have != nil && n.previous.have.Public() != n.key.have.Public()
	switch {
	case key == nil && underWay:
		key = n.key.have
	case key == nil:
		if key, err = identity.Generate(); err != nil {
			return err
		}
	}
	if key.Public() != n.key.have.Public() {
		if underWay {
			return fmt.Errorf("node %d still has %s from its last change of key; end that with `coolctl rekey %[1]d --finish`", id, config.PreviousKeyName)
		}
		n.previous.want = n.key.have
	}
	return f.install(n, key)
}

// ReplaceStolenKey gives a node a key, and leaves it no other. If the node's folder is lost
// too, and others are here to go by, it is made anew.
func (f *Folder) ReplaceStolenKey(id int, key *identity.PrivateKey) (err error) {
	n := f.node(id)
	if _, err := f.Cluster().Lookup(id); err != nil {
		return usage(err)
	}
	if n == nil && len(f.Nodes) == 0 {
		return fmt.Errorf("%s has no node's folder; give the public key with --key, and make the folder with `coolctl join`", f.Dir)
	} else if n == nil {
		if n, err = f.newFolder(id, key); err != nil {
			return err
		}
	}
	n.previous.want = nil
	return f.install(n, key)
}

func (f *Folder) install(n *Node, key *identity.PrivateKey) error {
	// The copy that keygen left is the one that a later join would use.
	listed, _ := f.Cluster().Node(n.ID)
	if c := f.keyCopy; c != nil && c.have != nil && (c.have.Public() == listed.Key || c.have.Public() == publicOf(n.key.have)) {
		c.want = key
	}
	n.key.want = key
	return f.pin(n.ID, key.Public())
}

// SetKey notes the new key of a node that runs elsewhere.
func (f *Folder) SetKey(id int, key identity.PublicKey) error {
	if n := f.node(id); n != nil && publicOf(n.key.want) != key {
		return fmt.Errorf("%s is the folder of node %d, and does not have that key; name the folder that has the private key with --from, or move %[1]s away if the node no longer runs from it", n.Dir, id)
	}
	return f.pin(id, key)
}

func (f *Folder) pin(id int, key identity.PublicKey) error {
	if err := f.refuseClientKey(key); err != nil {
		return err
	}
	return usage(f.editCluster(func(c *config.Cluster) (*config.Cluster, error) {
		node, err := c.Lookup(id)
		if err != nil {
			return nil, err
		}
		node.Key = key
		return c.WithNode(node)
	}))
}

func (f *Folder) refuseClientKey(key identity.PublicKey) error {
	if f.admits(key) || key == f.OwnKey() {
		return fmt.Errorf("%s is a client's key; give the key that follows \"node\" in the line from `coolctl keygen`", key)
	}
	return nil
}

// FinishRekey deletes a node's previous.key.
func (f *Folder) FinishRekey(id int) error {
	nodes, err := f.choose([]int{id})
	if err == nil {
		nodes[0].previous.want = nil
	}
	return err
}

// ChangingKeys returns the nodes here that are to have a previous.key.
func (f *Folder) ChangingKeys() (ids []int) {
	for _, n := range f.Nodes {
		if n.previous.want != nil {
			ids = append(ids, n.ID)
		}
	}
	return ids
}
