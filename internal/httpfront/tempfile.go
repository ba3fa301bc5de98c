package httpfront

import (
	"errors"
	"io"
	"os"
)

// tempFile holds a large value while it travels to or from a caller.
type tempFile struct {
	*os.File
	named bool // it has yet to be removed
}

// store copies a value to a new temporary file. A problem of the source is passed on.
func (s *Server) store(source io.Reader) (*tempFile, int64, error) {
	created, err := os.CreateTemp(s.options.TempDir, "coolctl-serve-")
	if err != nil {
		return nil, 0, s.diskFailed(err)
	}
	// Where an open file can be removed, not even a crash leaves it behind.
	file := &tempFile{File: created, named: os.Remove(created.Name()) != nil}
	size, err := io.Copy(created, source)
	if err == nil {
		return file, size, nil
	}
	_ = file.Close() // the first error says more
	if p, ok := errors.AsType[problem](err); ok {
		return nil, 0, p
	}
	return nil, 0, s.diskFailed(err)
}

func (f *tempFile) Close() error {
	err := f.File.Close()
	if f.named {
		err = errors.Join(err, os.Remove(f.Name()))
	}
	return err
}

// diskFailed tells the operator too, who is the one to mend it.
func (s *Server) diskFailed(err error) error {
	p := noDisk.errorf("a large value cannot be kept in a temporary file: %v; make room there, or start coolctl serve with another TMPDIR", err)
	s.options.Log.Print(p.Message)
	return p
}
