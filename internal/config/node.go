package config

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

// NodeFile is node.toml as written.
type NodeFile struct {
	ID      int
	Clients []identity.PublicKey // the keys that may give the node inputs
	Readers []identity.PublicKey // the keys that may only read
	Listen  Addresses            // overrides; an empty one follows cluster.toml
	Dial    map[int]string       // overrides of peers' addresses, by id
}

// LocalNode is all that a daemon needs, checked and resolved.
type LocalNode struct {
	Dir     string
	DataDir string // the store's folder, which may not exist yet
	ID      int
	Cluster *Cluster
	Key     *identity.PrivateKey
	Clients []identity.PublicKey
	Readers []identity.PublicKey
	Listen  Addresses
	Dial    map[int]string // the peer address of every other node, by id

	PreviousKey *identity.PrivateKey // nil unless the key is being replaced
}

// AdmitsClient reports whether key may use the node's client service.
func (n *LocalNode) AdmitsClient(key identity.PublicKey) bool {
	return n.AdmitsWriter(key) || slices.Contains(n.Readers, key)
}

// AdmitsWriter reports whether key may choose the node's inputs.
func (n *LocalNode) AdmitsWriter(key identity.PublicKey) bool {
	return slices.Contains(n.Clients, key)
}

// NodeDir returns the folder of node id under dir.
func NodeDir(dir string, id int) string { return filepath.Join(dir, fmt.Sprint("node", id)) }

// LoadNode reads a node's folder and checks that its files fit each other.
func LoadNode(dir string) (*LocalNode, error) {
	file, doc, err := readNodeFile(filepath.Join(dir, NodeFileName))
	if err != nil {
		return nil, err
	}
	cluster, err := ReadCluster(filepath.Join(dir, ClusterFileName))
	if err != nil {
		return nil, err
	}
	keyPath := filepath.Join(dir, NodeKeyName)
	key, err := identity.Load(keyPath)
	if err != nil {
		return nil, withRemedy(err, keyPath, "restore it from a copy, as the other nodes accept no other key")
	}
	node, err := file.resolve(cluster, key)
	if err != nil {
		return nil, doc.locate(err)
	}
	node.Dir, node.DataDir = dir, filepath.Join(dir, DataDirName)
	if err := node.loadPreviousKey(); err != nil {
		return nil, err
	}
	return node, nil
}

// Fits returns why a node with these files would not start, or nil.
func (f *NodeFile) Fits(cluster *Cluster, key *identity.PrivateKey) error {
	_, err := f.resolve(cluster, key)
	return err
}

func (f *NodeFile) resolve(cluster *Cluster, key *identity.PrivateKey) (*LocalNode, error) {
	self, ok := cluster.Node(f.ID)
	if !ok {
		return nil, cluster.noSuchNode("id", f.ID)
	}
	if owner, ok := cluster.NodeByKey(key.Public()); !ok {
		return nil, keyErrorf("id", "%s is %s, but %s gives node %d the key %s; use the key and the %[3]s of one cluster", NodeKeyName, key.Public(), ClusterFileName, f.ID, self.Key)
	} else if owner.ID != f.ID {
		return nil, keyErrorf("id", "this is node %d, but %s is the key of node %d; use each node's own folder", f.ID, NodeKeyName, owner.ID)
	}
	dial, err := cluster.resolveDial(f.Dial, func(n Node) string { return n.Peer })
	if err != nil {
		return nil, err
	}
	delete(dial, f.ID)
	listen := Addresses{
		Peer:   cmp.Or(f.Listen.Peer, listenAddress(self.Peer)),
		Client: cmp.Or(f.Listen.Client, listenAddress(self.Client)),
		HTTP:   cmp.Or(f.Listen.HTTP, listenAddress(self.HTTP)),
	}
	if err := validateListen(listen); err != nil {
		return nil, err
	}
	return &LocalNode{ID: f.ID, Cluster: cluster, Key: key, Clients: f.Clients, Readers: f.Readers, Listen: listen, Dial: dial}, nil
}

// ReadNodeFile reads the node.toml at path, for editing.
func ReadNodeFile(path string) (*NodeFile, error) {
	file, _, err := readNodeFile(path)
	return file, err
}

func readNodeFile(path string) (*NodeFile, *document, error) {
	text, err := textfile.Read(path)
	if err != nil {
		remedy := "give --dir a node's folder, such as .cool/node1, which `coolctl init` creates"
		dir := filepath.Dir(path)
		if inside, _ := fs.Glob(os.DirFS(dir), "node*/"+NodeFileName); len(inside) > 0 {
			remedy = "that is the whole cluster's folder; give --dir one node's, such as " + filepath.Join(dir, filepath.Dir(inside[0]))
		}
		return nil, nil, withRemedy(err, path, remedy)
	}
	return parseNodeFile(path, text)
}

func parseNodeFile(path, text string) (*NodeFile, *document, error) {
	top, err := parseDocument(path, text, "id", "clients", "readers", "listen", "dial")
	if err != nil {
		return nil, nil, err
	}
	return top.nodeFile()
}

func (t table) nodeFile() (*NodeFile, *document, error) {
	listen := t.table("listen")
	listen.allow(addressKeys...)
	file := &NodeFile{ID: t.integer("id", 0), Listen: listen.addresses(), Dial: t.dial()}
	for _, key := range listen.keys() {
		if listen.address(key) == "" {
			listen.failf(key, "empty; give HOST:PORT, or remove the line to follow %s", ClusterFileName)
		}
	}
	file.Clients, file.Readers = t.publicKeys("clients"), t.publicKeys("readers")
	t.require("id", "clients")
	if err := t.doc.finish(file.validate); err != nil {
		return nil, nil, err
	}
	return file, t.doc, nil
}

func (t *table) publicKeys(name string) (keys []identity.PublicKey) {
	list, elements := t.list(name, name+` = ["ed25519:..."]`)
	for _, element := range elements {
		keys = append(keys, list.publicKey(element))
	}
	return keys
}

// Save checks f and replaces the file at path. Comments that a person added to
// the file are not kept.
func (f *NodeFile) Save(path string) error {
	if err := f.validate(); err != nil {
		return err
	}
	return textfile.Replace(path, f.render(), publicMode)
}

func (f *NodeFile) validate() error {
	if f.ID < 1 {
		return keyErrorf("id", "%d is out of range; nodes are numbered from 1", f.ID)
	}
	if i := slices.IndexFunc(f.Clients, identity.PublicKey.IsZero); i >= 0 {
		return keyErrorf(element("clients", i+1), "the key is unset; make one with `coolctl keygen`")
	}
	for i, key := range f.Readers {
		if key.IsZero() || slices.Contains(f.Clients, key) {
			return keyErrorf(element("readers", i+1), "the key is unset or also in clients; list each key once")
		}
	}
	if _, ok := f.Dial[f.ID]; ok {
		return keyErrorf(fmt.Sprint("dial.", f.ID), "a node does not dial itself; set its own addresses under [listen]")
	}
	return cmp.Or(validateListen(f.Listen), validateDial(f.Dial))
}

// validateListen checks the addresses that are set, and that no two clash.
func validateListen(listen Addresses) error {
	var hosts [3]string
	var ports [3]uint64
	for i, address := range listen.all() {
		if address == "" {
			continue
		}
		key := "listen." + addressKeys[i]
		var err error
		if hosts[i], ports[i], err = splitAddress(address); err != nil {
			return &keyError{key, err}
		}
		for j := range i {
			overlap := hosts[i] == hosts[j] || isWildcard(hosts[i]) || isWildcard(hosts[j])
			if overlap && ports[i] == ports[j] && ports[i] != 0 {
				return keyErrorf(key, "the %s service listens on port %d too; give each its own", addressKeys[j], ports[i])
			}
		}
	}
	return nil
}
