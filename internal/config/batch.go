package config

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

const (
	publicMode     = 0o644
	publicDirMode  = 0o755
	privateDirMode = 0o700
)

// batch creates files until one step fails, and then removes what it made. It
// does not build them aside and rename, as a node's folder may be a mount point.
type batch struct {
	made []string
	err  error
}

func (b *batch) create(path string, step func() error) {
	if b.err != nil {
		return
	}
	if b.err = step(); b.err == nil {
		b.made = append(b.made, path)
	}
}

func (b *batch) finish() error {
	if b.err != nil {
		for _, path := range slices.Backward(b.made) {
			b.err = errors.Join(b.err, os.Remove(path))
		}
	}
	return b.err
}

func (b *batch) folder(path string, mode fs.FileMode) {
	path = filepath.Clean(path)
	parent := filepath.Dir(path)
	if exists(path) || parent == path {
		return
	}
	if b.folder(parent, publicDirMode); b.err != nil {
		return
	}
	// If another process got there first, the first file decides between them.
	if err := os.Mkdir(path, mode); err == nil {
		b.made, b.err = append(b.made, path), textfile.SyncDir(parent)
	} else if !errors.Is(err, fs.ErrExist) {
		b.err = err
	}
}

func (b *batch) file(path string, data []byte) {
	b.create(path, func() error { return textfile.Create(path, data, publicMode) })
}

func (b *batch) key(path string, key *identity.PrivateKey) {
	b.create(path, func() error { return key.Save(path) })
}

// clientKey saves a fresh key, and the certificate unless the key has one.
func (b *batch) clientKey(dir string, key *identity.PrivateKey, fresh bool) {
	certificate := filepath.Join(dir, ClientCertName)
	if fresh {
		b.key(filepath.Join(dir, ClientKeyName), key)
	}
	if !exists(certificate) {
		b.file(certificate, key.CertificatePEM())
	} else if fresh && b.err == nil {
		b.err = &remedyError{fs.ErrExist, certificate + " belongs to a " + ClientKeyName + " that is gone; restore the key, or delete the certificate"}
	}
}

func (b *batch) nodeFolder(dir string, cluster []byte, key *identity.PrivateKey, file *NodeFile) {
	dir = NodeDir(dir, file.ID)
	for _, name := range []string{NodeKeyName, NodeFileName, ClusterFileName, DataDirName} {
		if path := filepath.Join(dir, name); b.err == nil && exists(path) {
			b.err = &remedyError{fs.ErrExist, path + " already exists, and a node's files are never overwritten; choose another --dir, or move " + dir + " away"}
		}
	}
	b.folder(dir, privateDirMode)
	b.key(filepath.Join(dir, NodeKeyName), key)
	b.file(filepath.Join(dir, ClusterFileName), cluster)
	b.file(filepath.Join(dir, NodeFileName), file.render())
}
