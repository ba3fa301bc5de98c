package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/dirlock"
)

const (
	lockFile     = config.DataLockName
	ownerFile    = "owner.json"
	newOwnerFile = "owner.new"
	syncedFile   = "synced"
	databaseDir  = "db"
	valuesDir    = "values"

	dirMode = 0o700
)

// A folder is the store's directory on some file system.
type folder struct {
	fs      vfs.FS
	dir     string
	onDisk  bool     // package os sees the same files
	monitor *Monitor // for the calls of package os
}

func (f folder) path(parts ...string) string {
	return f.fs.PathJoin(append([]string{f.dir}, parts...)...)
}

func (f folder) parent() folder {
	f.dir = f.fs.PathDir(f.dir)
	return f
}

// inspect reports whether the folder is yet to be created. It changes nothing.
func (f folder) inspect(owner Owner) (isNew bool, err error) {
	entries, err := f.fs.List(f.dir)
	if ignoreAbsent(err) != nil {
		return false, fmt.Errorf("cannot read the data folder: %w", err)
	}
	has := func(name string) bool { return slices.Contains(entries, name) }
	if !has(ownerFile) {
		// The values folder appears only once owner.json is durable.
		if has(valuesDir) || has(syncedFile) || has(logDir) || has(databaseDir) && !has(newOwnerFile) {
			return false, f.lost(ownerFile)
		}
		return true, nil
	}
	text, err := f.readFile(f.path(ownerFile))
	if err != nil {
		return false, fmt.Errorf("cannot read the data folder: %w", err)
	}
	if err := owner.check(f.path(ownerFile), text); err != nil {
		return false, refused(f.dir, err)
	}
	if !has(databaseDir) {
		return false, f.lost(databaseDir)
	}
	return false, nil
}

func (f folder) lost(name string) error {
	return refused(f.dir, damaged(f.path(name), errors.New("it is missing, though the folder has been used")))
}

func (f folder) lock() (io.Closer, error) {
	if err := f.makeDir(f.dir); err != nil {
		return nil, writeError(f.dir, err)
	}
	path := f.path(lockFile)
	if f.onDisk {
		// Within a process, pebble tells locks apart by their spelling.
		dir, err := f.resolve()
		if err != nil {
			return nil, fmt.Errorf("cannot find the data folder: %w", err)
		}
		path = filepath.Join(dir, lockFile)
	}
	unlock, held := f.lockDirectory(false)
	if !held {
		file, err := f.fs.Lock(path)
		if err == nil {
			return locks{file, unlock}, nil
		}
		if unlock(); !lockIsHeld(err) {
			return nil, writeError(path, err)
		}
	}
	return nil, refused(f.dir, fmt.Errorf("%w by a running node or by coold check; stop that node, or give this one its own folder", ErrLocked))
}

// lockDirectory holds although the lock file is removed, as people do with one that looks
// stale. A file system that cannot lock a directory is left with that file, and on Windows a
// lock file that is held cannot be removed.
func (f folder) lockDirectory(shared bool) (unlock func(), held bool) {
	if !f.onDisk {
		return func() {}, false
	}
	defer f.monitor.end(f.monitor.begin("lock", f.dir))
	return dirlock.Try(f.dir, shared)
}

// locks are those of the lock file and of the directory.
type locks struct {
	file            io.Closer
	unlockDirectory func()
}

func (l locks) Close() error {
	defer l.unlockDirectory()
	return l.file.Close()
}

func (f folder) resolve() (string, error) {
	defer f.monitor.end(f.monitor.begin("stat", f.dir))
	dir, err := filepath.Abs(f.dir)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

func lockIsHeld(err error) bool {
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return false // the file could not be opened
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	// Pebble gives no error number for a lock that this process holds.
	return !ok || errno == syscall.EAGAIN || errno == syscall.EACCES
}

// beginCreation clears what an interrupted creation left, and marks a new one.
func (f folder) beginCreation(owner []byte) error {
	if err := f.fs.RemoveAll(f.path(databaseDir)); err != nil {
		return err
	}
	if err := f.syncDir(f.dir); err != nil {
		return err
	}
	if err := f.writeFile(f.path(newOwnerFile), owner); err != nil {
		return err
	}
	return f.syncDir(f.dir)
}

func (f folder) endCreation() error {
	if err := f.syncDir(f.dir); err != nil {
		return err
	}
	return f.fs.Rename(f.path(newOwnerFile), f.path(ownerFile))
}

// settle makes the layout durable. Every Open does so, since the process that
// created it may have died before its last sync.
func (f folder) settle() error {
	for _, leftover := range []string{newOwnerFile, roomFile, snapshotFiles[0], snapshotFiles[1]} {
		if err := ignoreAbsent(f.fs.Remove(f.path(leftover))); err != nil {
			return err
		}
	}
	if err := f.syncDir(f.dir); err != nil {
		return err
	}
	return f.makeDir(f.path(valuesDir))
}

// makeDir durably creates a directory and its missing parents.
func (f folder) makeDir(path string) error {
	parent := f.fs.PathDir(path)
	if parent == path {
		return nil
	}
	if _, err := f.fs.Stat(parent); errors.Is(err, fs.ErrNotExist) {
		if err := f.makeDir(parent); err != nil {
			return err
		}
	}
	if err := f.fs.MkdirAll(path, dirMode); err != nil {
		return err
	}
	// A parent that we may not read was prepared by somebody else.
	if err := f.syncDir(parent); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

func (f folder) syncDir(path string) error {
	dir, err := f.fs.OpenDir(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// writeFile syncs the file, but not its directory.
func (f folder) writeFile(path string, data []byte) error {
	file, err := f.fs.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	for at := 0; err == nil && (at == 0 || at < len(data)); at += maxTransfer {
		if err = writeAt(file, data[at:min(at+maxTransfer, len(data))], int64(at)); err == nil {
			err = file.SyncData()
		}
	}
	return firstError(err, file.Close())
}

// directBlock is a size of block that every file system takes for a direct write.
const directBlock = 4096

// writeAt writes a large value past the system's cache where it can. Filling the cache
// was a third of a node's work for 1 MiB, and few values are read again soon. It does not
// use Write, which a vfs.File may use to scribble on data.
func writeAt(file vfs.File, data []byte, at int64) error {
	if blocks := len(data) / directBlock * directBlock; blocks > maxSmallValue && bypassCache(file, true) {
		written, err := file.WriteAt(data[:blocks], at)
		bypassCache(file, false)
		if err != nil && !errors.Is(err, syscall.EINVAL) { // which says that the memory is not aligned
			return err
		}
		data, at = data[written:], at+int64(written)
	}
	_, err := file.WriteAt(data, at)
	return err
}

func (f folder) readFile(path string) ([]byte, error) {
	file, err := f.fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(file)
}

func firstError(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}
