package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

const (
	watchInterval = 500 * time.Millisecond
	probeInterval = 5 * time.Second
)

// watchFolder fails the store once its folder has been moved, deleted or unmounted.
// Writes to files that are open go on succeeding then, and would be confirmed.
// It also keeps an idle store's disk in use, so that the Monitor sees it hang.
func (s *Store) watchFolder() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for probed := time.Now(); ; {
		select {
		case <-ticker.C:
			if !s.inPlace() {
				s.failure.set(s.gone())
			} else if time.Since(probed) >= probeInterval {
				s.probe()
				probed = time.Now()
			}
		case <-s.Failed():
			return
		case <-s.closed:
			return
		}
	}
}

// inPlace leaves any error but a missing file to the next read or write.
func (s *Store) inPlace() bool {
	for _, name := range []string{ownerFile, databaseDir, valuesDir, syncedFile} {
		if _, err := s.fs.Stat(s.path(name)); errors.Is(err, fs.ErrNotExist) {
			return false
		}
	}
	now := s.identify()
	return now == nil || s.identity == nil || os.SameFile(now, s.identity)
}

// identify returns what tells the synced file from its copy, or nil if nothing does.
func (s *Store) identify() fs.FileInfo {
	if !s.onDisk {
		return nil
	}
	path := s.path(syncedFile)
	defer s.monitor.end(s.monitor.begin("stat", path))
	info, _ := os.Stat(path) // an error is left to the next read or write
	return info
}

func (s *Store) gone() error {
	return fmt.Errorf("the data folder %s has gone or been replaced while the node ran; "+
		"put it back, or restart the node to begin with what is there", s.dir)
}
