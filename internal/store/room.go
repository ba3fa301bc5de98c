package store

import "fmt"

const (
	roomFile = "room.tmp"
	// reopenRoom is what a store that ran out of room must be able to write before it
	// is opened again. With less it would open, and fail again at the next few commits.
	reopenRoom = 2 << 20
)

// checkRoom writes a file and removes it, since the free space that a file system
// reports says nothing of quotas.
func (f folder) checkRoom() error {
	path := f.path(roomFile)
	err := f.writeFile(path, make([]byte, reopenRoom))
	if err = firstError(err, ignoreAbsent(f.fs.Remove(path))); err != nil {
		return fmt.Errorf("the store needs at least %d MiB free: %w", reopenRoom>>20, writeError(f.dir, err))
	}
	return nil
}
