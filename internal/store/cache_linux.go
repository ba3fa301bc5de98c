package store

import (
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sys/unix"
)

// dropCache has the system forget its copy of a file that has been synced.
func dropCache(file vfs.File) {
	if fd := file.Fd(); fd != vfs.InvalidFd {
		_ = unix.Fadvise(int(fd), 0, 0, unix.FADV_DONTNEED) // only advice
	}
}

// bypassCache turns direct writes on or off, and reports whether it could.
func bypassCache(file vfs.File, on bool) bool {
	if file.Fd() == vfs.InvalidFd {
		return false
	}
	flags := 0
	if on {
		flags = unix.O_DIRECT
	}
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, flags)
	return err == nil
}
