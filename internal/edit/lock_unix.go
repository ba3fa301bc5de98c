//go:build unix

package edit

import (
	"errors"
	"os"
	"syscall"
)

// lockDir goes without a lock where there can be none. Reading the folder reports the rest.
func lockDir(path string) (unlock func(), held bool) {
	dir, err := os.Open(path)
	if err != nil {
		return func() {}, false
	}
	if err := syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		dir.Close()
		return func() {}, errors.Is(err, syscall.EWOULDBLOCK)
	}
	return func() {
		_ = syscall.Flock(int(dir.Fd()), syscall.LOCK_UN) // a child that is being started has a copy of dir
		dir.Close()
	}, false
}
