package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"
)

const (
	watchInterval = 500 * time.Millisecond
	probeInterval = 5 * time.Second
)

// watchFolder fails the store once its folder has been moved, deleted or unmounted.
// Writes to files that are open go on succeeding then, and would be confirmed.
// It also keeps an idle store's disk in use, so that the Monitor sees it hang, and
// restores the reserve.
func (s *Store) watchFolder(ctx context.Context) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for probed := time.Now(); ; {
		select {
		case <-ticker.C:
			if !s.inPlace() {
				s.failure.set(s.gone())
				return
			}
			s.tendReserve((*reserve).restore)
			if time.Since(probed) >= probeInterval {
				s.probe()
				probed = time.Now()
			}
		case <-s.Failed():
			return
		case <-ctx.Done():
			return
		}
	}
}

// inPlace leaves any error but a missing file to the next read or write.
func (s *Store) inPlace() bool {
	if slices.ContainsFunc([]string{ownerFile, databaseDir, valuesDir, syncedFile}, s.lacks) {
		return false
	}
	// A log is deleted only once the next has begun.
	log := s.log.Load()
	return !s.hasMoved(s.identity) && (!s.hasMoved(log) || s.log.Load() != log)
}

func (f folder) lacks(name string) bool {
	_, err := f.fs.Stat(f.path(name))
	return errors.Is(err, fs.ErrNotExist)
}

// openFile tells a file that the store writes to from its copy.
type openFile struct {
	path string
	info fs.FileInfo
}

// identify returns nil for a file that is not on the disk, or cannot be looked at.
func (f folder) identify(path string) *openFile {
	if !f.onDisk {
		return nil
	}
	info, err := f.stat(path)
	if err != nil {
		return nil
	}
	return &openFile{path, info}
}

func (f folder) hasMoved(file *openFile) bool {
	if file == nil {
		return false
	}
	now, err := f.stat(file.path)
	return errors.Is(err, fs.ErrNotExist) || err == nil && !os.SameFile(now, file.info)
}

func (f folder) stat(path string) (fs.FileInfo, error) {
	defer f.monitor.end(f.monitor.begin("stat", path))
	return os.Stat(path)
}

func (s *Store) gone() error {
	return fmt.Errorf("the data folder %s has gone or been replaced while the node ran, or a part of it has; "+
		"put it back, or restart the node to begin with what is there", s.dir)
}
