// Package edit changes the configuration in a folder: a cluster's, with the folders of any of
// its nodes inside, or that of one node.
//
// A caller opens the [Folder], makes edits, which touch no file, and asks for the [Plan]. That
// checks every file as a node would, and says what changes. Only [Plan.Commit] writes.
//
// Each edit names the state to reach, and so can be repeated, also after a crash. Its result
// depends only on the settings, and never on their spelling, so that operators who start from
// one checksum arrive at one.
package edit

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/dirlock"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
)

// Folder is the files under one directory, as they are and as they are to be.
type Folder struct {
	Dir   string
	Nodes []*Node // in order of id
	Left  []*Node // folders of nodes that the cluster does not have, which no edit touches

	// These are nil in a node's own folder, and all but the first also where the file is absent.
	cluster *file[*config.Cluster]
	client  *file[*config.ClientFile]
	keyCopy *keyFile // an independent operator's node.key, which keygen made

	notes    map[identity.PublicKey]string // for the lines of admitted keys
	readOnly bool
	unlocks  []func()
}

// Node is a node's folder.
type Node struct {
	ID  int
	Dir string

	cluster       *file[*config.Cluster]
	settings      *file[*config.NodeFile]
	key, previous *keyFile
}

type file[F config.File] struct {
	path       string
	data       []byte // nil if it is yet to be made
	have, want F
}

func readFile[F config.File](path string) (*file[F], error) {
	data, err := textfile.ReadBytes(path)
	if err != nil {
		return nil, err
	}
	settings, err := config.Parse[F](path, data)
	return &file[F]{path, data, settings, settings}, err
}

// keyFile has a nil key for a file that is absent or cannot be read.
type keyFile struct {
	path       string
	have, want *identity.PrivateKey
	err        error // of reading it
}

func readKey(path string) *keyFile {
	key, err := identity.Load(path)
	return &keyFile{path, key, key, err}
}

func publicOf(key *identity.PrivateKey) identity.PublicKey {
	if key == nil {
		return identity.PublicKey{}
	}
	return key.Public()
}

// Open reads the folder, and keeps other commands from editing it until [Folder.Close].
func Open(dir string) (*Folder, error) {
	f := &Folder{Dir: dir, notes: map[identity.PublicKey]string{}}
	if err := f.read(); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Read is [Open] for a caller that only looks, and need not close the folder.
func Read(dir string) (*Folder, error) {
	f := &Folder{Dir: dir, readOnly: true}
	return f, f.read()
}

// Close may be repeated.
func (f *Folder) Close() {
	for _, unlock := range f.unlocks {
		unlock()
	}
	f.unlocks = nil
}

func (f *Folder) lock(dir string) error {
	if f.readOnly {
		return nil
	}
	unlock, held := dirlock.Try(dir, false)
	if held {
		return fmt.Errorf("another coolctl is working on %s; try again when it has ended", dir)
	}
	f.unlocks = append(f.unlocks, unlock)
	return nil
}

var nodeDirName = regexp.MustCompile(`^node[1-9]\d*$`)

func (f *Folder) read() error {
	if isNodeDir(f.Dir) {
		node, err := f.readNode(f.Dir)
		f.Nodes = []*Node{node}
		return err
	}
	if err := f.readTop(); err != nil {
		return err
	}
	dirs, err := NodeDirs(f.Dir)
	if err != nil {
		return err
	}
	for _, dir := range dirs {
		node, err := f.readNode(dir)
		if err != nil {
			return err
		}
		if there, here := node.cluster.have.ID, f.cluster.have.ID; there != here {
			return fmt.Errorf("%s belongs to cluster %s, and %s to cluster %s; move one of them away", dir, there, f.cluster.path, here)
		}
		if config.NodeDir(f.Dir, node.ID) != dir {
			return fmt.Errorf("%s is the folder of node %d; rename it, or move it away", dir, node.ID)
		}
		f.Nodes = append(f.Nodes, node)
	}
	f.leaveUnlisted(f.cluster.have)
	return nil
}

// NodeDirs returns the nodes' folders in dir in order, or dir itself if it is one. It reads no file.
func NodeDirs(dir string) (dirs []string, err error) {
	if isNodeDir(dir) {
		return []string{dir}, nil
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); nodeDirName.MatchString(entry.Name()) && isNodeDir(path) {
			dirs = append(dirs, path)
		}
	}
	slices.SortStableFunc(dirs, func(a, b string) int { return cmp.Compare(len(a), len(b)) })
	return dirs, err
}

// isNodeDir is true if the folder is closed to this user, who is then told so.
func isNodeDir(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, config.NodeFileName))
	return err == nil || errors.Is(err, fs.ErrPermission)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func (f *Folder) readTop() (err error) {
	if err := f.lock(f.Dir); err != nil {
		return err
	}
	path := filepath.Join(f.Dir, config.ClusterFileName)
	if f.cluster, err = readFile[*config.Cluster](path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s does not exist; give --dir the folder of a cluster or of a node", path)
	} else if err != nil {
		return err
	}
	if path := filepath.Join(f.Dir, config.NodeKeyName); exists(path) {
		f.keyCopy = readKey(path)
	}
	if path := filepath.Join(f.Dir, config.ClientFileName); exists(path) {
		f.client, err = readFile[*config.ClientFile](path)
	}
	return err
}

func (f *Folder) readNode(dir string) (n *Node, err error) {
	if err := f.lock(dir); err != nil {
		return nil, err
	}
	n = &Node{Dir: dir, key: readKey(filepath.Join(dir, config.NodeKeyName)), previous: readKey(filepath.Join(dir, config.PreviousKeyName))}
	if n.settings, err = readFile[*config.NodeFile](filepath.Join(dir, config.NodeFileName)); err != nil {
		return nil, err
	}
	n.ID = n.settings.have.ID
	n.cluster, err = readFile[*config.Cluster](filepath.Join(dir, config.ClusterFileName))
	return n, err
}

// leaveUnlisted sets aside the folders of the nodes that cluster does not have.
func (f *Folder) leaveUnlisted(cluster *config.Cluster) {
	f.Nodes = slices.DeleteFunc(f.Nodes, func(n *Node) bool {
		_, listed := cluster.Node(n.ID)
		if !listed {
			f.Left = append(f.Left, n)
		}
		return !listed
	})
}

// copies returns each cluster.toml, that of the cluster's folder first.
func (f *Folder) copies() (copies []*file[*config.Cluster]) {
	if f.cluster != nil {
		copies = append(copies, f.cluster)
	}
	for _, n := range f.Nodes {
		copies = append(copies, n.cluster)
	}
	return copies
}

// Cluster returns the first cluster.toml as it is to be. It is nil only in the folder of a
// learner that an edit has removed.
func (f *Folder) Cluster() *config.Cluster {
	if copies := f.copies(); len(copies) > 0 {
		return copies[0].want
	}
	return nil
}

// Differences returns the changes that would make [Folder.Cluster] into the nodes' copies.
func (f *Folder) Differences() []Change {
	var p Plan
	for _, n := range f.Nodes {
		p.report(n.cluster.path, n, clusterChanges(f.Cluster(), n.cluster.want)...)
	}
	return p.Changes
}

// editCluster changes each copy by itself, since copies may differ on purpose.
func (f *Folder) editCluster(change func(*config.Cluster) (*config.Cluster, error)) error {
	for i, c := range f.copies() {
		changed, err := change(c.want)
		if err != nil && i > 0 {
			return fmt.Errorf("%s, which differs from the other copies: %w", c.path, err)
		} else if err != nil {
			return err
		}
		c.want = changed
	}
	return nil
}

func (f *Folder) node(id int) *Node {
	if i := slices.IndexFunc(f.Nodes, func(n *Node) bool { return n.ID == id }); i >= 0 {
		return f.Nodes[i]
	}
	return nil
}

// choose returns the folders of the given nodes, or all. There is at least one.
func (f *Folder) choose(ids []int) (nodes []*Node, err error) {
	if len(f.Nodes) == 0 {
		return nil, fmt.Errorf("%s has no node's folder; run this where the nodes' folders are, or name one with --dir", f.Dir)
	}
	if len(ids) == 0 {
		return f.Nodes, nil
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		if nodes = append(nodes, f.node(id)); f.node(id) == nil {
			return nil, fmt.Errorf("%s has no folder of node %d, only of %s; run this where that folder is", f.Dir, id, words.Nodes(IDs(f.Nodes)))
		}
	}
	return nodes, nil
}

// IDs returns those of the nodes.
func IDs(nodes []*Node) (ids []int) {
	for _, n := range nodes {
		ids = append(ids, n.ID)
	}
	return ids
}

// usage marks an error as a mistake in the command line.
func usage(err error) error {
	if err == nil {
		return nil
	}
	return &config.UsageError{Err: err}
}
