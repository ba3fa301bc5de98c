package store

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
)

// The kinds of error that a caller can tell apart with errors.Is.
var (
	// ErrRefused means that Open left the folder as it was, and that trying
	// again is of no use until an operator has acted.
	ErrRefused = errors.New("refusing the data folder")
	// ErrLocked accompanies ErrRefused when the folder is open elsewhere.
	ErrLocked = errors.New("it is in use")
	// ErrDamaged means that stored data is missing or fails its checksum.
	ErrDamaged = errors.New("stored data is damaged")
	// ErrReplaced means that the record no longer has this value; Get it again.
	ErrReplaced = errors.New("the value has been replaced")
	// ErrExpired means that the record has expired or been removed, and its value with it.
	ErrExpired = errors.New("the value has been deleted")
)

const (
	restoreAdvice = "check the disk, then restore the folder from a backup or replace the node"
	valueAdvice   = "the node fetches a decided value again from the other members, but check its disk"
)

// NoRoom reports whether err comes from a full disk or an exhausted quota.
func NoRoom(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func refused(dir string, cause error) error {
	return fmt.Errorf("%w %s: %w", ErrRefused, dir, cause)
}

// A damageError matches ErrDamaged and its cause.
type damageError struct {
	path   string
	cause  error
	advice string
}

func (e *damageError) Error() string {
	return fmt.Sprintf("%v in %s: %v; %s", ErrDamaged, e.path, e.cause, e.advice)
}

func (e *damageError) Unwrap() []error { return []error{ErrDamaged, e.cause} }

func damaged(path string, cause error) error { return &damageError{path, cause, restoreAdvice} }

func damagedValue(path string, cause error) error { return &damageError{path, cause, valueAdvice} }

func writeError(path string, cause error) error {
	advice := "check the disk"
	if NoRoom(cause) {
		advice = "make room on the disk"
	}
	return fmt.Errorf("cannot write %s: %w; %s", path, cause, advice)
}

// explain turns an error from reading the database into one for an operator.
func (s *Store) explain(err error) error {
	if err == nil {
		return nil
	}
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		return damaged(info.Path, info.Details)
	}
	if pebble.IsCorruptionError(err) || errors.Is(err, errMalformed) {
		return damaged(s.path(databaseDir), err)
	}
	return fmt.Errorf("cannot read %s: %w", s.path(databaseDir), err)
}
