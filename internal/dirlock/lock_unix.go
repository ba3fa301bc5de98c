//go:build unix

package dirlock

import (
	"errors"
	"os"
	"syscall"
)

// Try locks a folder, unless it reports that another process holds it. It goes without a lock
// where there can be none, and leaves any other problem to whoever reads the folder.
func Try(path string, shared bool) (unlock func(), held bool) {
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
