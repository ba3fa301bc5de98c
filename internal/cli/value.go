package cli

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cool-bft/cool/internal/config"
)

// readValue reads the file at path, or standard input for "-", up to limit bytes.
func (a *app) readValue(path string, limit int) ([]byte, error) {
	return a.readUpTo(path, limit, func(name, size string) error { return a.tooLarge(name, size, limit) })
}

func (a *app) readUpTo(path string, limit int, tooLarge func(name, size string) error) ([]byte, error) {
	source, name := a.stdin, "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("%w; give --file a file that you can read", err)
		}
		defer file.Close()
		source, name = file, path
	}
	size := remainingSize(source)
	if size > int64(limit) {
		return nil, tooLarge(name, fmt.Sprint(size, " bytes"))
	}
	value := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	if _, err := value.ReadFrom(io.LimitReader(source, int64(limit)+1)); err != nil {
		return nil, err
	}
	if value.Len() > limit {
		return nil, tooLarge(name, fmt.Sprint("more than ", limit, " bytes"))
	}
	return value.Bytes(), nil
}

func (a *app) tooLarge(name, size string, limit int) error {
	remedy := "; raise limits.max_value in cluster.toml on every node"
	if a.differs("max_value") {
		remedy = " in " + a.clusterFile() + ", which is not the cluster's limit"
	}
	return fmt.Errorf("%s has %s and the limit is %s%s", name, size, config.FormatSize(limit), remedy)
}

// remainingSize returns what is left to read of a regular file, and otherwise 0.
func remainingSize(source io.Reader) int64 {
	file, ok := source.(*os.File)
	if !ok {
		return 0
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	offset, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return 0
	}
	return max(info.Size()-offset, 0)
}

// writeWhole leaves at path either all of data or what was there before.
func writeWhole(path string, data []byte) error {
	err := replace(path, data)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err // its path may be the temporary one
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

func replace(path string, data []byte) error {
	mode := fs.FileMode(0o666)
	old, err := os.Stat(path)
	if err == nil {
		if !old.Mode().IsRegular() {
			return os.WriteFile(path, data, mode) // a device or a pipe must stay one
		}
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
		mode = old.Mode().Perm()
	}
	temporary := filepath.Join(filepath.Dir(path), ".coolctl-"+rand.Text())
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	defer os.Remove(temporary)
	if old != nil {
		_ = file.Chmod(mode) // undoes the umask, where the file system has modes
	}
	_, err = file.Write(data)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}
