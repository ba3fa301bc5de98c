package store

import (
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// maxTransfer bounds what one operation reads, writes or syncs of a value, so that
// a large one on a slow disk is not taken for a hang.
const maxTransfer = 32 << 20

// monitoredFS tells a Monitor of every operation. Pebble's own health check sees only
// writes, and a node that cannot read is of no more use than one that cannot write.
type monitoredFS struct {
	vfs.FS
	monitor *Monitor
}

func (m monitoredFS) open(path string, open func() (vfs.File, error)) (vfs.File, error) {
	defer m.monitor.end(m.monitor.begin("open", path))
	file, err := open()
	if err != nil {
		return nil, err
	}
	return &monitoredFile{file, m.monitor, path}, nil
}

func (m monitoredFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return m.open(path, func() (vfs.File, error) { return m.FS.Create(path, category) })
}

func (m monitoredFS) Open(path string, opts ...vfs.OpenOption) (vfs.File, error) {
	return m.open(path, func() (vfs.File, error) { return m.FS.Open(path, opts...) })
}

func (m monitoredFS) OpenReadWrite(path string, category vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	return m.open(path, func() (vfs.File, error) { return m.FS.OpenReadWrite(path, category, opts...) })
}

func (m monitoredFS) OpenDir(path string) (vfs.File, error) {
	return m.open(path, func() (vfs.File, error) { return m.FS.OpenDir(path) })
}

func (m monitoredFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return m.open(path, func() (vfs.File, error) { return m.FS.ReuseForWrite(old, path, category) })
}

func (m monitoredFS) Link(old, path string) error {
	defer m.monitor.end(m.monitor.begin("link", path))
	return m.FS.Link(old, path)
}

func (m monitoredFS) Rename(old, path string) error {
	defer m.monitor.end(m.monitor.begin("rename", path))
	return m.FS.Rename(old, path)
}

func (m monitoredFS) Remove(path string) error {
	defer m.monitor.end(m.monitor.begin("remove", path))
	return m.FS.Remove(path)
}

func (m monitoredFS) RemoveAll(path string) error {
	defer m.monitor.end(m.monitor.begin("remove", path))
	return m.FS.RemoveAll(path)
}

func (m monitoredFS) MkdirAll(path string, mode fs.FileMode) error {
	defer m.monitor.end(m.monitor.begin("mkdir", path))
	return m.FS.MkdirAll(path, mode)
}

func (m monitoredFS) Lock(path string) (io.Closer, error) {
	defer m.monitor.end(m.monitor.begin("lock", path))
	return m.FS.Lock(path)
}

func (m monitoredFS) List(path string) ([]string, error) {
	defer m.monitor.end(m.monitor.begin("list", path))
	return m.FS.List(path)
}

func (m monitoredFS) Stat(path string) (vfs.FileInfo, error) {
	defer m.monitor.end(m.monitor.begin("stat", path))
	return m.FS.Stat(path)
}

func (m monitoredFS) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	defer m.monitor.end(m.monitor.begin("stat", path))
	return m.FS.GetDiskUsage(path)
}

func (m monitoredFS) Unwrap() vfs.FS { return m.FS }

type monitoredFile struct {
	vfs.File
	monitor *Monitor
	path    string
}

func (f *monitoredFile) Read(p []byte) (int, error) {
	defer f.monitor.end(f.monitor.begin("read", f.path))
	return f.File.Read(p[:min(len(p), maxTransfer)])
}

func (f *monitoredFile) ReadAt(p []byte, offset int64) (int, error) {
	defer f.monitor.end(f.monitor.begin("read", f.path))
	return f.File.ReadAt(p, offset)
}

func (f *monitoredFile) Prefetch(offset, length int64) error {
	defer f.monitor.end(f.monitor.begin("read", f.path))
	return f.File.Prefetch(offset, length)
}

func (f *monitoredFile) Write(p []byte) (int, error) {
	defer f.monitor.end(f.monitor.begin("write", f.path))
	return f.File.Write(p)
}

func (f *monitoredFile) WriteAt(p []byte, offset int64) (int, error) {
	defer f.monitor.end(f.monitor.begin("write", f.path))
	return f.File.WriteAt(p, offset)
}

func (f *monitoredFile) Preallocate(offset, length int64) error {
	defer f.monitor.end(f.monitor.begin("write", f.path))
	return f.File.Preallocate(offset, length)
}

func (f *monitoredFile) Sync() error {
	defer f.monitor.end(f.monitor.begin("sync", f.path))
	return f.File.Sync()
}

func (f *monitoredFile) SyncData() error {
	defer f.monitor.end(f.monitor.begin("sync", f.path))
	return f.File.SyncData()
}

func (f *monitoredFile) SyncTo(length int64) (bool, error) {
	defer f.monitor.end(f.monitor.begin("sync", f.path))
	return f.File.SyncTo(length)
}

func (f *monitoredFile) Stat() (vfs.FileInfo, error) {
	defer f.monitor.end(f.monitor.begin("stat", f.path))
	return f.File.Stat()
}

func (f *monitoredFile) Close() error {
	defer f.monitor.end(f.monitor.begin("close", f.path))
	return f.File.Close()
}
