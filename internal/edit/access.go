package edit

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/config/tomledit"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
)

// Role is what a node lets a client key do.
type Role string

// The roles.
const (
	Client Role = "client" // give inputs, and read
	Reader Role = "reader"
	none   Role = ""
)

// OwnKey returns the public half of the folder's client.key, or the zero key.
func (f *Folder) OwnKey() identity.PublicKey {
	return publicOf(readKey(filepath.Join(f.Dir, config.ClientKeyName)).have)
}

// Admit gives a key a role at the given nodes, or at all, and writes a note beside it.
//
// The folder's own client key never becomes a mere reader, so that all operators can
// admit the same list of readers.
func (f *Folder) Admit(key identity.PublicKey, role Role, note string, ids []int) error {
	if note = textfile.Clean(note); note != words.Printable(note) {
		return usage(fmt.Errorf("the note %q has characters that cannot be printed", note))
	} else if note != "" {
		f.notes[key] = note
	}
	return f.assign(key, role, ids)
}

// Revoke takes any role from a key at the given nodes, or at all.
func (f *Folder) Revoke(key identity.PublicKey, ids []int) error { return f.assign(key, none, ids) }

func (f *Folder) assign(key identity.PublicKey, role Role, ids []int) error {
	nodes, err := f.choose(ids)
	if err != nil {
		return err
	}
	if owner, ok := f.Cluster().NodeByKey(key); ok && (role != none || !f.admits(key)) {
		return fmt.Errorf("%s is the key of node %d, and not a client's; give the key that follows \"client\" in the line from `coolctl keygen`, or use `coolctl rekey` to replace the node's", key, owner.ID)
	}
	own := key == f.OwnKey()
	for _, n := range nodes {
		settings := *n.settings.want
		if role == Reader && own && slices.Contains(settings.Clients, key) {
			continue
		}
		settings.Clients, settings.Readers = listed(settings.Clients, key, role == Client), listed(settings.Readers, key, role == Reader)
		n.settings.want = &settings
	}
	return nil
}

// listed returns a list that has key or has it not.
func listed(keys []identity.PublicKey, key identity.PublicKey, wanted bool) []identity.PublicKey {
	switch {
	case !wanted:
		return slices.DeleteFunc(slices.Clone(keys), func(k identity.PublicKey) bool { return k == key })
	case slices.Contains(keys, key):
		return keys
	}
	return append(slices.Clip(keys), key)
}

func (f *Folder) admits(key identity.PublicKey) bool {
	return slices.ContainsFunc(f.Nodes, func(n *Node) bool {
		return slices.Contains(n.settings.want.Clients, key) || slices.Contains(n.settings.want.Readers, key)
	})
}

// Admission is the nodes at which a key has a role.
type Admission struct {
	Key   identity.PublicKey `json:"key"`
	Role  Role               `json:"role"`
	Nodes []int              `json:"nodes"`
	Own   bool               `json:"own"`            // it is the folder's client.key
	Note  string             `json:"note,omitempty"` // the comment on its line
}

// Admitted returns the clients and then the readers that the files list.
func (f *Folder) Admitted() ([]Admission, error) {
	nodes, err := f.choose(nil)
	all, own := []Admission{}, f.OwnKey()
	for _, role := range []Role{Client, Reader} {
		places := map[identity.PublicKey]int{}
		for _, n := range nodes {
			keys, text := n.settings.have.Clients, textfile.Decode(n.settings.data)
			if role == Reader {
				keys = n.settings.have.Readers
			}
			for _, key := range keys {
				if _, seen := places[key]; !seen {
					places[key], all = len(all), append(all, Admission{Key: key, Role: role, Own: key == own})
				}
				a := &all[places[key]]
				a.Nodes, a.Note = slices.Compact(append(a.Nodes, n.ID)), cmp.Or(a.Note, tomledit.Note(text, key.String()))
			}
		}
	}
	return all, err
}

// commonAccess returns the settings of a new node, which admits only what every node here
// admits. With no node here, it admits the folder's own client key.
func (f *Folder) commonAccess(id int) *config.NodeFile {
	file := &config.NodeFile{ID: id}
	if own := f.OwnKey(); len(f.Nodes) == 0 && !own.IsZero() {
		file.Clients = []identity.PublicKey{own}
	}
	admitted, _ := f.Admitted() // none without a node
	counts := map[identity.PublicKey]int{}
	for _, a := range admitted {
		if counts[a.Key] += len(a.Nodes); counts[a.Key] < len(f.Nodes) {
			continue
		}
		if a.Role == Client {
			file.Clients = append(file.Clients, a.Key)
		} else {
			file.Readers = append(file.Readers, a.Key)
		}
		if a.Note != "" {
			f.notes[a.Key] = a.Note
		}
	}
	return file
}
