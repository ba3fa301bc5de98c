package store

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	reserveDir = "reserve"
	// The reserve is maxReserve, or an eighth of a smaller disk, in files of equal size. That is
	// enough for both of a node's stores to flush, and then to commit deletions.
	maxReserve   = 16 << 20
	reserveFiles = 8
	// keptFromCompactions is the number of files that only commits and flushes may use.
	keptFromCompactions = 2
)

// Room says what a node may still write. Deleting takes room before it frees any, so the
// caller must keep other writes from using up the reserve.
type Room int32

// The states of the disk.
const (
	Ample  Room = iota
	Short       // the disk has been full, and the reserve is not yet whole again
	Scarce      // and half of the reserve has gone
)

// Room returns the state of the disk, which is the same for a node's two stores. It waits for nothing.
func (s *Store) Room() Room {
	switch r := s.options.reserve; {
	case !r.short.Load():
		return Ample
	case r.missing.Load() < reserveFiles/2:
		return Short
	}
	return Scarce
}

// Shortage returns an error that matches [NoRoom], unless the room is [Ample]. It waits for nothing.
func (s *Store) Shortage() error {
	r := s.options.reserve
	if !r.short.Load() {
		return nil
	}
	needed := int64(r.missing.Load())*r.fileSize.Load() + reopenRoom
	return fmt.Errorf("%w: the node takes nothing new until %d MiB are free; make room on the disk, or set a retention that does",
		syscall.ENOSPC, (needed+1<<20-1)>>20)
}

// reserve is room that is set aside in files, and given up a file at a time when the database
// finds the disk full. Unlike a margin of free space, it is safe from other programs.
type reserve struct {
	folder
	mu       sync.Mutex // held while its files change
	fileSize atomic.Int64
	missing  atomic.Int32 // files, which are the last
	short    atomic.Bool
}

func (r *reserve) file(i int) string { return r.path(reserveDir, strconv.Itoa(i)) }

// spend repeats a write that finds no room, for as long as more than kept files are left to give up.
func (r *reserve) spend(kept int, write func() error) error {
	for {
		if err := write(); !NoRoom(err) || !r.release(kept) {
			return err
		}
	}
}

// release looks for the files, since it is needed before the store is open.
func (r *reserve) release(kept int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := reserveFiles - 1; i >= kept; i-- {
		if _, err := r.fs.Stat(r.file(i)); err == nil && r.fs.Remove(r.file(i)) == nil {
			r.missing.Store(int32(reserveFiles - i))
			r.short.Store(true)
			return true
		}
	}
	return false
}

// open makes the reserve. It allocates every file again, since a copy of one is empty.
func (r *reserve) open() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	size := uint64(maxReserve)
	if usage, err := r.fs.GetDiskUsage(r.dir); err == nil && usage.TotalBytes > 0 {
		size = min(size, usage.TotalBytes/8)
	}
	r.fileSize.Store(max(int64(size/reserveFiles), 1))
	r.missing.Store(reserveFiles)
	return r.fill()
}

// restore takes back what room there is, and ends the shortage if it can.
func (r *reserve) restore() error {
	if !r.short.Load() {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// What has just been released is still needed.
	if free, known := FreeBytes(r.fs, r.dir); known && free < reopenRoom+uint64(min(r.missing.Load(), 1))*uint64(r.fileSize.Load()) {
		return nil
	}
	return r.fill()
}

// fill ends a shortage only with some room to spare, or the next commit would begin another.
// It returns an error if a reserve cannot be had for another reason. The node then does without.
func (r *reserve) fill() error {
	var err error
	if r.lacks(reserveDir) && !r.lacks(ownerFile) { // a folder that has gone must not come back
		err = r.fs.MkdirAll(r.path(reserveDir), dirMode)
	}
	for err == nil && r.missing.Load() > 0 {
		path := r.file(reserveFiles - int(r.missing.Load()))
		if err = r.allocate(path); err == nil {
			r.missing.Add(-1)
		} else {
			_ = r.fs.Remove(path) // it may not exist
		}
	}
	if err == nil && r.short.Load() {
		err = r.checkRoom()
	}
	if r.short.Store(NoRoom(err)); NoRoom(err) {
		return nil
	}
	return err
}

// allocate writes nothing where the system can set room aside.
func (r *reserve) allocate(path string) error {
	file, err := r.fs.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	size := r.fileSize.Load()
	err = file.Preallocate(0, size)
	if errors.Is(err, errors.ErrUnsupported) || r.onDisk && runtime.GOOS != "linux" {
		_, err = file.WriteAt(make([]byte, size), 0)
	}
	return firstError(err, file.Close())
}

// tendReserve runs a method of the reserve, if this is the store that keeps it, and logs what has changed.
func (s *Store) tendReserve(tend func(*reserve) error) {
	if s.options.ofLog {
		return
	}
	if err := tend(s.options.reserve); err != nil {
		s.logger.Warn("cannot set room aside, so the node may be unable to delete once its disk is full", "error", err)
	}
	shortage := s.Shortage()
	switch {
	case shortage != nil && !s.wasShort:
		s.logger.Error("the disk is full", "error", shortage)
	case shortage == nil && s.wasShort:
		s.logger.Info("the disk has room again")
	}
	s.wasShort = shortage != nil
}
