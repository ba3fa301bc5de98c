//go:build unix

package textfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// CopyOwner gives path the user and group of model, as far as this process may. A node
// that runs as a user of its own could not read what root has written for it.
func CopyOwner(model, path string) error {
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if err = os.Chown(path, int(owner.Uid), int(owner.Gid)); errors.Is(err, fs.ErrPermission) {
		err = os.Chown(path, -1, int(owner.Gid))
	}
	// The others are an owner that a container cannot name, and a file system without owners.
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
