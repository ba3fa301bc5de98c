package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cool-bft/cool/internal/config/textfile"
)

// backupFile is a private file that gets its name only once it is whole.
type backupFile struct {
	file    *os.File
	path    string
	replace bool
}

func createBackupFile(path string, replace bool) (*backupFile, error) {
	f := &backupFile{path: path, replace: replace}
	if old, err := os.Stat(path); err == nil && !old.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a plain file; name one, or write to standard output with --out -", path)
	}
	if err := f.checkFree(); err != nil {
		return nil, err
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		f.path = target
	}
	var err error
	f.file, err = os.CreateTemp(filepath.Dir(f.path), ".coolctl-backup-*")
	return f, f.explain(err)
}

func (f *backupFile) checkFree() error {
	if _, err := os.Lstat(f.path); err == nil && !f.replace {
		return fmt.Errorf("%s exists; choose another name, or replace it with --force", f.path)
	}
	return nil
}

func (f *backupFile) Write(data []byte) (int, error) {
	n, err := f.file.Write(data)
	return n, f.explain(err)
}

func (f *backupFile) publish() error {
	if err := errors.Join(f.file.Sync(), f.file.Close()); err != nil {
		return f.explain(err)
	}
	// Unlike a rename, a link replaces no file that has come meanwhile. Not every file system has links.
	if f.replace || os.Link(f.file.Name(), f.path) != nil {
		if err := f.checkFree(); err != nil {
			return err
		}
		if err := os.Rename(f.file.Name(), f.path); err != nil {
			return f.explain(err)
		}
	}
	return f.explain(textfile.SyncDir(filepath.Dir(f.path)))
}

// discard removes the temporary name, if it is still there.
func (f *backupFile) discard() {
	f.file.Close()
	os.Remove(f.file.Name())
}

func (f *backupFile) explain(err error) error {
	if err == nil {
		return nil
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err // its path is the temporary one
	}
	return fmt.Errorf("cannot write %s: %w", f.path, err)
}
