//go:build unix

package clustertest

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// DiskUsage returns the bytes of the blocks that a folder takes, as du does. Its files may come and go meanwhile.
func DiskUsage(dir string) (bytes int64, err error) {
	dir += "/" // it may be a link
	err = filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) && path != dir {
			return nil
		} else if err == nil {
			bytes += 512 * info.Sys().(*syscall.Stat_t).Blocks
		}
		return err
	})
	return bytes, err
}
