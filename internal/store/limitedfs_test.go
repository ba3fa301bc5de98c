package store

import (
	"io/fs"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// limitedFS is a disk of a given size. A write that does not fit is done in part, as a real one is.
type limitedFS struct {
	vfs.FS
	quota bool // it says nothing of its free room

	mu             sync.Mutex
	capacity, used int64
	sizes          map[string]*int64 // by path
}

func newLimitedFS(disk vfs.FS, capacity int64) *limitedFS {
	return &limitedFS{FS: disk, capacity: capacity, sizes: map[string]*int64{}}
}

// usage returns the bytes of the files whose paths have a part.
func (l *limitedFS) usage(part string) (bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for path, size := range l.sizes {
		if strings.Contains(path, part) {
			bytes += *size
		}
	}
	return bytes
}

// leave has another program take or give back room, until so much is free.
func (l *limitedFS) leave(free int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.used = l.capacity - free
}

func (l *limitedFS) GetDiskUsage(string) (vfs.DiskUsage, error) {
	if l.quota {
		return vfs.DiskUsage{}, vfs.ErrUnsupported
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return vfs.DiskUsage{TotalBytes: uint64(l.capacity), UsedBytes: uint64(l.used), AvailBytes: uint64(l.capacity - l.used)}, nil
}

// move gives a path the room of another, or with no such path, none.
func (l *limitedFS) move(from, to string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if size := l.sizes[to]; size != nil {
		l.used -= *size
	}
	if delete(l.sizes, to); l.sizes[from] != nil {
		l.sizes[to] = l.sizes[from]
		delete(l.sizes, from)
	}
}

func (l *limitedFS) opened(path string, file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.sizes[path] == nil {
		l.sizes[path] = new(int64)
	}
	return &limitedFile{File: file, disk: l, path: path, size: l.sizes[path]}, nil
}

func (l *limitedFS) Create(path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	l.move("", path)
	file, err := l.FS.Create(path, category)
	return l.opened(path, file, err)
}

func (l *limitedFS) OpenReadWrite(path string, category vfs.DiskWriteCategory, opts ...vfs.OpenOption) (vfs.File, error) {
	file, err := l.FS.OpenReadWrite(path, category, opts...)
	return l.opened(path, file, err)
}

func (l *limitedFS) ReuseForWrite(old, path string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := l.FS.ReuseForWrite(old, path, category)
	if err == nil {
		l.move(old, path)
	}
	return l.opened(path, file, err)
}

func (l *limitedFS) Rename(old, path string) error {
	err := l.FS.Rename(old, path)
	if err == nil {
		l.move(old, path)
	}
	return err
}

func (l *limitedFS) Remove(path string) error {
	err := l.FS.Remove(path)
	if err == nil {
		l.move("", path)
	}
	return err
}

type limitedFile struct {
	vfs.File
	disk   *limitedFS
	path   string
	size   *int64
	offset int64
}

// grow returns how many of the bytes at an offset fit.
func (f *limitedFile) grow(offset, length int64) (int64, error) {
	l := f.disk
	l.mu.Lock()
	defer l.mu.Unlock()
	needed := max(offset+length-*f.size, 0)
	got := min(needed, l.capacity-l.used)
	if *f.size, l.used = *f.size+got, l.used+got; got < needed {
		return max(length-needed+got, 0), &fs.PathError{Op: "write", Path: f.path, Err: syscall.ENOSPC}
	}
	return length, nil
}

func (f *limitedFile) Preallocate(offset, length int64) error {
	_, err := f.grow(offset, length)
	return err
}

func (f *limitedFile) Write(p []byte) (int, error) {
	fits, noRoom := f.grow(f.offset, int64(len(p)))
	n, err := f.File.Write(p[:fits])
	f.offset += int64(n)
	return n, firstError(err, noRoom)
}

func (f *limitedFile) WriteAt(p []byte, offset int64) (int, error) {
	fits, noRoom := f.grow(offset, int64(len(p)))
	n, err := f.File.WriteAt(p[:fits], offset)
	return n, firstError(err, noRoom)
}
