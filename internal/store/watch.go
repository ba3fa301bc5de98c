package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const watchInterval = 500 * time.Millisecond

// watchFolder fails the store once its folder has been moved, deleted or unmounted.
// Writes to files that are open go on succeeding then, and would be confirmed.
func (s *Store) watchFolder() {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if !s.inPlace() {
				s.failure.set(s.gone())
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
	if s.fs != vfs.Default {
		return true // only the disk can tell a file from its copy
	}
	now, err := os.Stat(s.path(syncedFile))
	return err != nil || s.identity == nil || os.SameFile(now, s.identity)
}

func (s *Store) gone() error {
	return fmt.Errorf("the data folder %s has gone or been replaced while the node ran; "+
		"put it back, or restart the node to begin with what is there", s.dir)
}
