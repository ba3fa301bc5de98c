package store

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// A failure holds the first error that made the store unusable.
type failure struct {
	first    atomic.Pointer[error]
	happened chan struct{}
}

func (f *failure) set(err error) {
	if f.first.CompareAndSwap(nil, &err) {
		close(f.happened)
	}
}

func (f *failure) get() error {
	if err := f.first.Load(); err != nil {
		return *err
	}
	return nil
}

// guardFS hides failed writes from pebble, which would exit or retry for ever.
// It records the first, and drops all later ones while reporting success. The
// disk is thus left as a crash would leave it, and pebble recovers from that.
//
// A write that finds the disk full has failed only once the reserve is spent.
type guardFS struct {
	vfs.FS
	failure  *failure
	logBegun func(path string) // a write-ahead log

	reserve             *reserve
	mayCompactInReserve func() bool
}

// attempt runs a write unless the store has failed, and reports its success.
func (g guardFS) attempt(path string, write func() error) bool {
	if g.failure.get() != nil {
		return false
	}
	err := write()
	if err != nil {
		g.failure.set(writeError(path, err))
	}
	return err == nil
}

// change is attempt for a write that can be repeated, which a sync cannot.
func (g guardFS) change(path string, write func() error) bool {
	return g.attempt(path, func() error { return g.reserve.spend(0, write) })
}

func (g guardFS) open(path string, open func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	if !g.change(path, func() (err error) { file, err = open(); return err }) {
		// Nothing is ever written to this stand-in.
		var err error
		if file, err = vfs.NewMem().Create("dropped", vfs.WriteCategoryUnspecified); err != nil {
			return nil, err
		}
	}
	return &guardFile{File: file, guard: g, path: path}, nil
}

// orderMarker syncs the directory before a marker file comes or goes. Pebble
// points a marker at its new manifest first and syncs afterwards, so a power
// loss could keep the marker without the manifest.
func (g guardFS) orderMarker(path string) {
	if strings.HasPrefix(g.PathBase(path), "marker.") {
		dir := g.PathDir(path)
		g.attempt(dir, func() error { return folder{fs: g.FS}.syncDir(dir) })
	}
}

func (g guardFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	g.orderMarker(path)
	file, err := g.open(path, func() (vfs.File, error) { return g.FS.Create(path, category) })
	if guarded, ok := file.(*guardFile); ok && category == compactionCategory {
		return compactionFile{guarded}, nil
	}
	return g.begun(file, path, category), err
}

// begun prepares a new file, if it is a write-ahead log.
func (g guardFS) begun(file vfs.File, path string, category vfs.DiskWriteCategory) vfs.File {
	if file == nil || category != walCategory {
		return file
	}
	g.logBegun(path)
	return padded(file)
}

func (g guardFS) OpenReadWrite(path string, category vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	return g.open(path, func() (vfs.File, error) { return g.FS.OpenReadWrite(path, category, opts...) })
}

func (g guardFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := g.open(path, func() (vfs.File, error) {
		file, err := g.FS.ReuseForWrite(old, path, category)
		if errors.Is(err, fs.ErrNotExist) { // see shrinkLogs
			return g.FS.Create(path, category)
		}
		return file, err
	})
	return g.begun(file, path, category), err
}

func (g guardFS) OpenDir(path string) (vfs.File, error) {
	return g.open(path, func() (vfs.File, error) { return g.FS.OpenDir(path) })
}

func (g guardFS) Link(old, path string) error {
	g.change(path, func() error { return g.FS.Link(old, path) })
	return nil
}

func (g guardFS) Rename(old, path string) error {
	g.change(path, func() error { return g.FS.Rename(old, path) })
	return nil
}

func (g guardFS) MkdirAll(path string, mode fs.FileMode) error {
	g.change(path, func() error { return g.FS.MkdirAll(path, mode) })
	return nil
}

func (g guardFS) Remove(path string) error {
	g.orderMarker(path)
	g.attempt(path, func() error { return ignoreAbsent(g.FS.Remove(path)) })
	return nil
}

func (g guardFS) RemoveAll(path string) error {
	g.attempt(path, func() error { return g.FS.RemoveAll(path) })
	return nil
}

// Lock does nothing, as the store has locked the whole folder.
func (guardFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// GetDiskUsage only tunes compactions, so its errors must not fail the store.
func (g guardFS) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	usage, err := g.FS.GetDiskUsage(path)
	if err != nil {
		return usage, vfs.ErrUnsupported
	}
	return usage, nil
}

func (g guardFS) Unwrap() vfs.FS { return g.FS }

func ignoreAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// guardFile leaves Preallocate unguarded: pebble ignores its errors.
type guardFile struct {
	vfs.File
	guard guardFS
	path  string
}

func (f *guardFile) Write(p []byte) (int, error) {
	f.guard.change(f.path, f.writer(p))
	return len(p), nil
}

// writer returns a write that goes on where its last call has stopped.
func (f *guardFile) writer(p []byte) func() error {
	return func() error {
		n, err := f.File.Write(p)
		p = p[n:]
		return err
	}
}

func (f *guardFile) WriteAt(p []byte, offset int64) (int, error) {
	f.guard.change(f.path, func() error { _, err := f.File.WriteAt(p, offset); return err })
	return len(p), nil
}

func (f *guardFile) Sync() error {
	f.guard.attempt(f.path, f.File.Sync)
	return nil
}

func (f *guardFile) SyncData() error {
	f.guard.attempt(f.path, f.File.SyncData)
	return nil
}

func (f *guardFile) SyncTo(length int64) (full bool, _ error) {
	f.guard.attempt(f.path, func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, nil
}

func (f *guardFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.guard.failure.set(writeError(f.path, err))
	}
	return nil
}

// compactionFile does tell pebble that the disk is full, which then gives up the compaction
// and deletes what it has written.
type compactionFile struct{ *guardFile }

func (f compactionFile) Write(p []byte) (int, error) {
	kept := reserveFiles
	if f.guard.mayCompactInReserve() {
		kept = keptFromCompactions
	}
	var noRoom error
	f.guard.attempt(f.path, func() error {
		err := f.guard.reserve.spend(kept, f.writer(p))
		if NoRoom(err) {
			noRoom, err = err, nil
		}
		return err
	})
	if noRoom != nil {
		return 0, noRoom
	}
	return len(p), nil
}
