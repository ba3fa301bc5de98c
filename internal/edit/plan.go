package edit

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/tomledit"
	"github.com/cool-bft/cool/internal/identity"
)

// Plan is what the edits of a [Folder] amount to.
type Plan struct {
	Changes []Change // to files of folders that exist
	Created []*Node  // the nodes whose folders are new

	writes []write // in the order in which they must take effect
	err    error
}

// write replaces a file, or deletes it if data is nil.
type write struct {
	path string
	data []byte
	mode fs.FileMode
}

// Plan checks that every node here would start with its files as they are to be.
//
// The order of its writes lets a repeat complete an edit that was cut short. No key is overwritten
// before it has been kept, node.toml comes last in a new folder, and the cluster.toml that
// says which nodes there are comes last of all.
func (f *Folder) Plan() (*Plan, error) {
	p := &Plan{}
	for _, n := range f.Nodes {
		if err := n.check(); err != nil {
			return nil, err
		}
		if n.isNew() {
			p.Created = append(p.Created, n)
		}
		p.addKey(n.previous, n)
		p.addKey(n.key, n)
		addFile(p, n.cluster, n, clusterChanges, nil)
		addFile(p, n.settings, n, nodeChanges, f.notes)
	}
	if f.keyCopy != nil {
		p.addKey(f.keyCopy, nil)
	}
	if f.client != nil {
		addFile(p, f.client, nil, clientChanges, nil)
	}
	if f.cluster != nil {
		addFile(p, f.cluster, nil, clusterChanges, nil)
	}
	return p, p.err
}

func (n *Node) isNew() bool { return n.settings.data == nil }

func (n *Node) check() error {
	if n.key.want == nil {
		return n.key.err
	}
	if err := n.settings.want.Fits(n.cluster.want, n.key.want); err != nil {
		return fmt.Errorf("%s: %w", n.settings.path, err)
	}
	if err := n.previous.err; n.previous.want == nil && err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if owner, listed := n.cluster.want.NodeByKey(publicOf(n.previous.want)); listed && owner.ID != n.ID {
		return fmt.Errorf("node %d would have the key in %s, whose holder could then count twice", owner.ID, n.previous.path)
	}
	return nil
}

func (p *Plan) addKey(k *keyFile, owner *Node) {
	if publicOf(k.have) == publicOf(k.want) {
		return
	}
	w := write{path: k.path, mode: 0o600}
	if k.want != nil {
		var err error
		w.data, err = k.want.PEM()
		p.err = errors.Join(p.err, err)
	}
	p.writes = append(p.writes, w)
	p.report(k.path, owner, Change{Setting: "key", From: showKey(k.have), To: showKey(k.want)})
}

func addFile[F config.File](p *Plan, f *file[F], owner *Node, changes func(have, want F) []Change, notes map[identity.PublicKey]string) {
	data, err := config.Rewrite(f.path, f.data, f.want)
	if err != nil {
		p.err = errors.Join(p.err, fmt.Errorf("%s: %w", f.path, err))
		return
	}
	if f.data != nil {
		p.report(f.path, owner, changes(f.have, f.want)...)
	}
	for _, key := range sortedKeys(notes) {
		old := tomledit.Note(string(data), key.String())
		if noted := []byte(tomledit.SetNote(string(data), key.String(), notes[key])); !bytes.Equal(noted, data) {
			p.report(f.path, owner, Change{Setting: "note on " + key.String(), From: old, To: notes[key]})
			data = noted
		}
	}
	if !bytes.Equal(data, f.data) {
		p.writes = append(p.writes, write{f.path, data, 0o644})
	}
}

func sortedKeys(notes map[identity.PublicKey]string) []identity.PublicKey {
	return slices.SortedFunc(maps.Keys(notes), func(a, b identity.PublicKey) int { return bytes.Compare(a[:], b[:]) })
}

// report merges each change with the same one in another folder.
func (p *Plan) report(path string, owner *Node, changes ...Change) {
	if owner != nil && owner.isNew() {
		return
	}
	for _, change := range changes {
		change.File = filepath.Base(path)
		i := slices.IndexFunc(p.Changes, func(c Change) bool {
			return c.File == change.File && c.Setting == change.Setting && c.From == change.From && c.To == change.To
		})
		if i < 0 {
			i, p.Changes = len(p.Changes), append(p.Changes, change)
		}
		merged := &p.Changes[i]
		if merged.Dirs = append(merged.Dirs, filepath.Dir(path)); owner != nil {
			merged.Nodes = append(merged.Nodes, owner.ID)
		}
	}
}

// IsEmpty reports whether the files are as they are to be.
func (p *Plan) IsEmpty() bool { return len(p.writes) == 0 }
