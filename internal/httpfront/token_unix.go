//go:build unix

package httpfront

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// On a file system without locks, each server takes itself for the only one.

// lockFolder orders the servers that start or stop at the same moment. It gives up on a lock
// that stays taken, since anyone who can read the folder can take it.
func lockFolder(path string) (unlock func()) {
	folder, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	for deadline := time.Now().Add(2 * time.Second); heldByOthers(folder) && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	return func() { _ = folder.Close() }
}

func holdFile(file *os.File) { _ = syscall.Flock(int(file.Fd()), syscall.LOCK_SH|syscall.LOCK_NB) }

// heldByOthers takes the file for this process alone, unless it reports true.
func heldByOthers(file *os.File) bool {
	return errors.Is(syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

func isOwn(info fs.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Geteuid()
}
