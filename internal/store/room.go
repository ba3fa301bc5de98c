package store

import (
	"fmt"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// SpareBytes are left to the database, so that a large value does not stop the small ones.
const SpareBytes = 8 << 20

const (
	roomFile = "room.tmp"
	// reopenRoom is what a store that ran out of room must be able to write before it
	// is opened again. With less it would open, and fail again at the next few commits.
	reopenRoom = 2 << 20
)

// FreeBytes returns the room in dir, if its file system says.
func FreeBytes(disk vfs.FS, dir string) (free uint64, known bool) {
	usage, err := disk.GetDiskUsage(dir)
	return usage.AvailBytes, err == nil && usage.TotalBytes > 0
}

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
