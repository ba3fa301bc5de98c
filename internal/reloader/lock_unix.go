//go:build unix

package reloader

import (
	"os"
	"syscall"
)

func lock(file *os.File) error {
	return syscall.FcntlFlock(file.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_WRLCK})
}

// holder returns the process that has locked a file for writing, by its number in this
// process's namespace. That is not above 0 if it has none there.
func holder(file *os.File) (pid int, err error) {
	query := syscall.Flock_t{Type: syscall.F_RDLCK}
	if err := syscall.FcntlFlock(file.Fd(), syscall.F_GETLK, &query); err != nil {
		return 0, err
	}
	if query.Type == syscall.F_UNLCK {
		return 0, ErrNotRunning
	}
	return int(query.Pid), nil
}
