package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cool-bft/cool/internal/words"
)

// Test for these with [errors.Is]. An error that a context caused also matches the
// context's.
var (
	// ErrInvalid is a wrong name, node or option. Nothing was sent.
	ErrInvalid = errors.New("invalid argument")
	// ErrTooLarge is a value over the cluster's limit. Nothing was sent.
	ErrTooLarge = errors.New("value too large")
	// ErrUnavailable means that too few nodes answered, or that the chosen node or
	// the leader did not. Repeating the call is safe.
	ErrUnavailable = errors.New("cluster unavailable")
	// ErrRefused means that nodes refused the call for a reason that time does not
	// mend, such as a key that may only read, or that their limits.client_streams stay taken.
	ErrRefused = errors.New("refused")
	// ErrNotAdmitted means that the call failed chiefly because nodes do not admit the
	// client's key. The error matches [ErrUnavailable] too.
	ErrNotAdmitted = errors.New("the key is not admitted")
	// ErrPending means that the context ended during the wait for an outcome. The
	// instance goes on, and [Client.Get] can return its outcome later. For an append, it
	// means that the entry may still be logged.
	ErrPending = errors.New("no outcome yet")
	// ErrBusy means that every member that could take an entry has a full queue. Nothing
	// was appended, and repeating the call is safe.
	ErrBusy = errors.New("the log is busy")
	// ErrTooOld means that the log has grown by more than its dedupe window since an entry
	// was first sent. The entry may be in the log, and to append it again could log it twice.
	ErrTooOld = errors.New("the entry is too old to be told from a duplicate")
	// ErrPastEnd means that the log does not reach the index from which it was to be read.
	ErrPastEnd = errors.New("past the end of the log")
	// ErrExpired means that entries that were to be read have been deleted from the log. The
	// error is an [ExpiredError]. A named value that has been deleted is the outcome [Expired].
	ErrExpired = errors.New("the entries have expired")
	// ErrStopped means that an [Appender] is closed or finished, or that an earlier entry
	// of it has failed.
	ErrStopped = errors.New("the appender has stopped")
	// ErrClosed means that [Client.Close] has been called.
	ErrClosed = errors.New("the client is closed")
)

// PartialError is the error of a proposal that ended when only some members may have had
// the value. Repeat the proposal, or the name can end in no agreement.
type PartialError struct {
	Err error // why it ended
	// Deadline is the earliest time at which the other members stop waiting for an
	// input, unless the name was proposed or closed before this call.
	Deadline time.Time
}

func (e *PartialError) Error() string {
	return fmt.Sprintf("%v; some members may have the value, so repeat the proposal by %s", e.Err, words.Deadline(e.Deadline))
}

// Unwrap returns the cause.
func (e *PartialError) Unwrap() error { return e.Err }

// kindError has a message of its own, and matches its causes without quoting them.
type kindError struct {
	error
	kinds []error
}

func (e *kindError) Unwrap() []error { return append([]error{e.error}, e.kinds...) }

func errorf(kind error, format string, args ...any) error {
	return &kindError{fmt.Errorf(format, args...), []error{kind}}
}

// interrupted returns the error of a call whose context has ended, given what the
// call lacked at that moment.
func interrupted(ctx context.Context, lack error) error {
	if errors.Is(context.Cause(ctx), ErrClosed) {
		return ErrClosed
	}
	return &kindError{lack, []error{ctx.Err()}}
}

var errSilent = errors.New("no answer in time")

var errStillSending = errors.New("the value was still on its way")
