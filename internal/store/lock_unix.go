//go:build unix

package store

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// shareLock takes a lock that excludes pebble's, unless that one is held.
func shareLock(path string) (lock io.Closer, held bool, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, false, err
	}
	if err := syscall.FcntlFlock(file.Fd(), syscall.F_SETLK, &syscall.Flock_t{Type: syscall.F_RDLCK}); err != nil {
		file.Close()
		return nil, errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES), err
	}
	return file, false, nil
}
