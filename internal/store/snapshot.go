package store

import (
	"fmt"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// snapshotFiles are used in turn, since one snapshot is begun before the last is closed.
var snapshotFiles = [...]string{"snapshot-a.tmp", "snapshot-b.tmp"}

// Snapshot holds a state machine's snapshot while it is being agreed. It is never synced,
// and no restart finds it. It stays usable after its store is closed.
type Snapshot struct {
	folder
	file vfs.File
	name string // unless it has been removed
	size int64
}

// NewSnapshot returns an empty snapshot. Only one goroutine may call it.
func (s *Store) NewSnapshot() (*Snapshot, error) {
	s.snapshots++
	name := s.path(snapshotFiles[s.snapshots%len(snapshotFiles)])
	file, err := s.fs.Create(name, vfs.WriteCategoryUnspecified)
	if err != nil {
		return nil, writeError(name, err)
	}
	if s.fs.Remove(name) == nil { // which Windows refuses while it is open
		name = ""
	}
	return &Snapshot{folder: s.folder, file: file, name: name}, nil
}

// Write appends to the snapshot, and leaves the database its room on the disk.
func (s *Snapshot) Write(data []byte) (int, error) {
	if free, known := FreeBytes(s.fs, s.dir); known && free < uint64(len(data)+SpareBytes) {
		return 0, fmt.Errorf("%w: a snapshot of over %d MiB does not fit in %s", syscall.ENOSPC, s.size>>20, s.dir)
	}
	n, err := s.file.WriteAt(data, s.size)
	s.size += int64(n)
	return n, err
}

// ReadAt implements [io.ReaderAt].
func (s *Snapshot) ReadAt(data []byte, at int64) (int, error) { return s.file.ReadAt(data, at) }

// Size returns how much has been written.
func (s *Snapshot) Size() int64 { return s.size }

// Close frees the snapshot's room.
func (s *Snapshot) Close() {
	_ = s.file.Close() // nothing in it is needed
	if s.name != "" {
		_ = s.fs.Remove(s.name) // or the next Open does
	}
}
