// Package reloader lets coolctl have the coold that runs from a folder read its files again,
// and learn the result.
//
// The daemon locks a file in its folder, and counts its reloads there. The system says which
// process holds that lock, so a signal never goes to one that merely has a recorded number.
package reloader

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/cool-bft/cool/internal/config"
)

// FileName is the file in a node's folder. It means nothing unless it is locked.
const FileName = "reload.json"

const formatVersion, maxRefusal = 1, 2048

type state struct {
	Version int    `json:"version"`
	Begun   uint64 `json:"begun"`
	Ended   uint64 `json:"ended"`
	Refusal string `json:"refusal,omitempty"` // of the last that ended
}

// Record is the daemon's side. A nil Record records nothing.
type Record struct {
	file  *os.File
	state state
}

// Open announces this process until it ends. It must by then handle SIGHUP, and keep the Record.
func Open(dir string) (*Record, error) {
	file, err := os.OpenFile(filepath.Join(dir, FileName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	r := &Record{file: file, state: state{Version: formatVersion}}
	if err = lock(file); err == nil {
		err = r.write()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", file.Name(), err), file.Close())
	}
	return r, nil
}

// write goes in place, since the lock is on this file. A reader ignores what follows the first value.
func (r *Record) write() error {
	data, err := json.Marshal(r.state)
	if err == nil {
		_, err = r.file.WriteAt(append(data, '\n'), 0)
	}
	return errors.Join(err, r.file.Truncate(int64(len(data)+1)))
}

// Run calls reload, and records its result. One call must end before the next begins.
func (r *Record) Run(reload func() error) {
	if r == nil {
		_ = reload() // the node logs a refusal
		return
	}
	r.state.Begun++
	_ = r.write() // whoever waits for this reload gives up, and says where to look
	r.state.Refusal = ""
	if err := reload(); err != nil {
		r.state.Refusal = fmt.Sprintf("%.*s", maxRefusal, err)
	}
	r.state.Ended++
	_ = r.write() // likewise
}

// ErrNotRunning means that no node runs from a folder.
var ErrNotRunning = errors.New("it is not running")

// RefusedError is a node's reason for keeping the settings that it had.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

// Reload sends SIGHUP to the daemon that runs from dir, and waits for a reload that began
// after the call.
func Reload(ctx context.Context, dir string) error {
	file, err := os.Open(filepath.Join(dir, FileName))
	if errors.Is(err, fs.ErrNotExist) {
		return withoutDaemon(dir)
	} else if err != nil {
		return err
	}
	defer file.Close()
	before, err := await(ctx, file, func(state) bool { return true })
	if err == nil {
		err = signal(file)
	}
	var after state
	if err == nil {
		after, err = await(ctx, file, func(s state) bool { return s.Ended > before.Begun })
	}
	switch {
	case errors.Is(err, ErrNotRunning):
		return withoutDaemon(dir)
	case err == nil && after.Refusal != "":
		return &RefusedError{after.Refusal}
	}
	return err
}

// withoutDaemon tells a node that has stopped from one that cannot be told.
func withoutDaemon(dir string) error {
	file, err := os.Open(filepath.Join(dir, config.DataDirName, config.DataLockName))
	if errors.Is(err, fs.ErrNotExist) {
		return ErrNotRunning
	} else if err == nil {
		defer file.Close()
		if _, err = holder(file); errors.Is(err, ErrNotRunning) {
			return err
		}
	}
	return errors.New("coolctl cannot ask the program that runs there to reload, because it embeds the node or is an earlier coold; have that program reload, or restart it")
}

func signal(file *os.File) error {
	pid, err := holder(file)
	if err != nil {
		return err
	}
	if pid <= 0 {
		return errors.New("it runs in another container or on another machine; run `coolctl reload` there")
	}
	process, err := os.FindProcess(pid)
	if err == nil {
		defer process.Release() //nolint:errcheck // nothing follows from a failure
		err = process.Signal(syscall.SIGHUP)
	}
	if errors.Is(err, os.ErrProcessDone) {
		return ErrNotRunning
	} else if err != nil {
		return fmt.Errorf("cannot send SIGHUP to process %d: %w; run `coolctl reload` as the node's user", pid, err)
	}
	return nil
}

// await reads the file until it is whole and done is true of it.
func await(ctx context.Context, file *os.File, done func(state) bool) (state, error) {
	for {
		if _, err := holder(file); err != nil {
			return state{}, err
		}
		data, err := io.ReadAll(io.NewSectionReader(file, 0, 8*maxRefusal))
		if err != nil {
			return state{}, err
		}
		var s state
		if json.NewDecoder(bytes.NewReader(data)).Decode(&s) == nil {
			if s.Version != formatVersion {
				return s, errors.New("it runs a later release; upgrade coolctl, or send it SIGHUP")
			} else if done(s) {
				return s, nil
			}
		}
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return s, fmt.Errorf("it has not said that it has reloaded; see its log and `coolctl status`: %w", ctx.Err())
		}
	}
}
