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

// lockDirectory holds although the lock file is removed, as people do with one that looks
// stale. A file system that cannot lock a directory is left with that file.
func lockDirectory(path string, shared bool) (unlock func(), held bool) {
	dir, err := os.Open(path)
	if err != nil {
		return func() {}, false
	}
	how := syscall.LOCK_EX
	if shared {
		how = syscall.LOCK_SH
	}
	if err := syscall.Flock(int(dir.Fd()), how|syscall.LOCK_NB); err != nil {
		dir.Close()
		return func() {}, errors.Is(err, syscall.EWOULDBLOCK)
	}
	return func() {
		_ = syscall.Flock(int(dir.Fd()), syscall.LOCK_UN) // a child that is being started has a copy of dir
		dir.Close()
	}, false
}
