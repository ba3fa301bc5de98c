package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// Create writes a new file and syncs it and its folder. If path exists, the
// error matches [fs.ErrExist] and the file is untouched. Any other failure
// leaves no file.
func Create(path string, data []byte, mode fs.FileMode) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err = fill(f, data); err == nil {
		err = SyncDir(filepath.Dir(path))
	}
	if err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// Replace writes path so that a reader or a crash sees the old content or the
// new, never a mix. A file that exists keeps its mode and its owner.
func Replace(path string, data []byte, mode fs.FileMode) error {
	draft, err := NewDraft(path, data, mode)
	if err != nil {
		return err
	}
	return draft.Commit()
}

// Draft is the first half of [Replace], after which little can go wrong: the new
// content is on disk, beside the file.
type Draft struct{ name, path string }

// NewDraft writes a draft, which must be committed or discarded.
func NewDraft(path string, data []byte, mode fs.FileMode) (Draft, error) {
	dir := filepath.Dir(path)
	model := dir
	if info, err := os.Stat(path); err == nil {
		mode, model = info.Mode().Perm(), path
	}
	f, err := os.CreateTemp(dir, "."+filepath.Base(path)+".*")
	if err != nil {
		return Draft{}, err
	}
	draft := Draft{f.Name(), path}
	if err := errors.Join(fill(f, data), os.Chmod(f.Name(), mode), CopyOwner(model, f.Name())); err != nil {
		return Draft{}, errors.Join(err, draft.Discard())
	}
	return draft, nil
}

// Commit puts the draft in the file's place, or else discards it.
func (d Draft) Commit() error {
	if err := os.Rename(d.name, d.path); err != nil {
		return errors.Join(err, d.Discard())
	}
	return SyncDir(filepath.Dir(d.path))
}

// Discard removes the draft.
func (d Draft) Discard() error { return os.Remove(d.name) }

// SyncDir makes the names in dir durable.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // a folder cannot be opened for syncing there
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func fill(f *os.File, data []byte) error {
	_, err := f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}
