package httpfront

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

// TokenFileName is the token's file in a client's folder.
const TokenFileName = "serve.token"

var tokenPattern = regexp.MustCompile(`^[A-Z2-7]{26,}\n$`)

// TokenFile is a file with the secret that callers must send. Servers that run at the same
// time share its token, so that none makes another's useless. Each holds a lock on it.
type TokenFile struct {
	Token string
	path  string
	file  *os.File
}

// OpenToken gives path a new token, unless a server that is running uses the one there. It
// changes the file only if start succeeds, and does so at once, since start opens the port.
func OpenToken(path string, start func() error) (*TokenFile, error) {
	defer lockFolder(filepath.Dir(path))()
	if shared := joinToken(path); shared != nil {
		if err := start(); err != nil {
			return nil, errors.Join(err, shared.file.Close())
		}
		return shared, nil
	}
	t := &TokenFile{Token: rand.Text(), path: path}
	draft, err := t.writeDraft()
	if err != nil {
		return nil, t.cannotWrite(err)
	}
	defer os.Remove(draft)
	if err := start(); err != nil {
		return nil, err
	}
	if err := os.Rename(draft, path); err != nil {
		return nil, t.cannotWrite(err)
	}
	if t.file, err = os.Open(path); err != nil {
		return nil, t.cannotWrite(err)
	}
	holdFile(t.file)
	return t, nil
}

// joinToken returns nil unless a running server holds the file, and it is as that one wrote it.
func joinToken(path string) *TokenFile {
	info, err := os.Lstat(path)
	if err != nil || info.Mode() != 0o600 || !isOwn(info) {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	text, err := io.ReadAll(io.LimitReader(file, 256))
	if err != nil || !tokenPattern.Match(text) || !heldByOthers(file) {
		_ = file.Close() // it was only read
		return nil
	}
	holdFile(file)
	return &TokenFile{Token: string(text[:len(text)-1]), path: path, file: file}
}

// writeDraft needs no sync, since a token is of no use after a crash.
func (t *TokenFile) writeDraft() (path string, err error) {
	if info, err := os.Stat(t.path); err == nil && !info.Mode().IsRegular() {
		return "", errors.New("it is not a plain file")
	}
	file, err := os.CreateTemp(filepath.Dir(t.path), "."+filepath.Base(t.path)+".*") // with mode 0600
	if err != nil {
		return "", err
	}
	_, err = file.WriteString(t.Token + "\n")
	if err := errors.Join(err, file.Close()); err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return file.Name(), nil
}

func (t *TokenFile) cannotWrite(err error) error {
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		err = cause.Err // its path is the draft's
	}
	return fmt.Errorf("cannot write the token to %s: %w; choose another place with --token-file", t.path, err)
}

// Close removes the file, unless another server uses it or it has been replaced.
func (t *TokenFile) Close() error {
	defer lockFolder(filepath.Dir(t.path))()
	ours, oursErr := t.file.Stat()
	there, thereErr := os.Lstat(t.path)
	last := oursErr == nil && thereErr == nil && os.SameFile(ours, there) && !heldByOthers(t.file)
	if err := t.file.Close(); err != nil || !last {
		return err
	}
	return os.Remove(t.path)
}
