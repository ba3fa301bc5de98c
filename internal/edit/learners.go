package edit

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

// AddLearner lists a learner with the given key. If that is zero, it makes the learner's key
// and folder. The addresses are as for [config.Cluster.NewLearner].
func (f *Folder) AddLearner(id int, key identity.PublicKey, addresses []config.Setting) error {
	cluster := f.Cluster()
	free := fmt.Sprint("the next free id is ", cluster.LastID()+1)
	existing, listed := cluster.Node(id)
	switch {
	case id <= cluster.Committee():
		return usage(fmt.Errorf("node %d is a member; %s", id, free))
	case listed && key.IsZero() && f.node(id) != nil:
		key = existing.Key
	case listed && key != existing.Key:
		return fmt.Errorf("there is a node %d already, with the key %s; %s", id, existing.Key, free)
	case key.IsZero():
		node, err := f.newLearnerFolder(id)
		if err != nil {
			return err
		}
		key = node.key.want.Public()
	}
	if err := f.refuseClientKey(key); err != nil {
		return err
	}
	node, err := cluster.NewLearner(id, key, addresses)
	if listed {
		node, err = existing, refuseOtherAddresses(cluster, id, addresses)
	}
	if err != nil {
		return usage(err)
	}
	return usage(f.editCluster(func(c *config.Cluster) (*config.Cluster, error) {
		if there, ok := c.Node(id); ok && there.Key == key {
			return c, nil
		}
		return c.WithNode(node)
	}))
}

func refuseOtherAddresses(cluster *config.Cluster, id int, addresses []config.Setting) error {
	moved, err := cluster.WithAddresses(id, addresses)
	if err == nil && moved.Checksum() != cluster.Checksum() {
		return fmt.Errorf("there is a node %d already, at other addresses; move it with `coolctl set --node %[1]d`, or take the next free id, %d", id, cluster.LastID()+1)
	}
	return err
}

// newLearnerFolder takes up the folder of an edit that was cut short, but not that of a
// learner that has run and was removed, perhaps because its key was stolen.
func (f *Folder) newLearnerFolder(id int) (*Node, error) {
	if i := slices.IndexFunc(f.Left, func(n *Node) bool { return n.ID == id }); i >= 0 {
		if n := f.Left[i]; n.key.have != nil && !exists(filepath.Join(n.Dir, config.DataDirName)) {
			n.cluster.want = f.Cluster()
			n.settings.want = f.commonAccess(id)
			f.Left = slices.Delete(f.Left, i, i+1)
			f.add(n)
			return n, nil
		}
	}
	key, err := identity.Load(filepath.Join(config.NodeDir(f.Dir, id), config.NodeKeyName))
	if errors.Is(err, fs.ErrNotExist) {
		key, err = identity.Generate()
	}
	if err != nil {
		return nil, err
	}
	return f.newFolder(id, key)
}

// newFolder plans the folder of a node that has none here.
func (f *Folder) newFolder(id int, key *identity.PrivateKey) (*Node, error) {
	dir := config.NodeDir(f.Dir, id)
	switch {
	case f.cluster == nil:
		return nil, usage(fmt.Errorf("%s is the folder of another node, so that of node %d cannot be made in it; give its public key with --key", f.Dir, id))
	case exists(filepath.Join(dir, config.NodeFileName)), exists(filepath.Join(dir, config.DataDirName)):
		return nil, fmt.Errorf("%s is left from an earlier node %d; stop that node, and move the folder away", dir, id)
	}
	n := &Node{
		ID: id, Dir: dir,
		cluster:  &file[*config.Cluster]{path: filepath.Join(dir, config.ClusterFileName), want: f.Cluster()},
		settings: &file[*config.NodeFile]{path: filepath.Join(dir, config.NodeFileName), want: f.commonAccess(id)},
		key:      &keyFile{path: filepath.Join(dir, config.NodeKeyName), want: key},
		previous: &keyFile{},
	}
	f.add(n)
	return n, nil
}

func (f *Folder) add(n *Node) {
	f.Nodes = append(f.Nodes, n)
	slices.SortFunc(f.Nodes, func(a, b *Node) int { return a.ID - b.ID })
}

// RemoveLearner takes a learner out of the cluster. Its own folder is left as it is.
func (f *Folder) RemoveLearner(id int) error {
	without, err := f.Cluster().WithoutNode(id)
	if err != nil {
		return usage(err)
	}
	f.leaveUnlisted(without)
	err = f.editCluster(func(c *config.Cluster) (*config.Cluster, error) { return c.WithoutNode(id) })
	f.dropRoutes()
	return err
}

// dropRoutes removes the overrides that lead to nodes that the cluster no longer has.
func (f *Folder) dropRoutes() {
	remaining := func(dial map[int]string, cluster *config.Cluster) map[int]string {
		dial = maps.Clone(dial)
		maps.DeleteFunc(dial, func(id int, _ string) bool {
			_, listed := cluster.Node(id)
			return !listed
		})
		return dial
	}
	if f.client != nil {
		f.client.want = &config.ClientFile{Dial: remaining(f.client.want.Dial, f.cluster.want)}
	}
	for _, n := range f.Nodes {
		settings := *n.settings.want
		settings.Dial = remaining(settings.Dial, n.cluster.want)
		n.settings.want = &settings
	}
}
