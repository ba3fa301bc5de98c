package httpfront

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/cool-bft/cool/client"
)

// kind is a class of errors. Programs tell them apart by the code.
type kind struct {
	status int
	code   string
}

var (
	invalid        = newKind(http.StatusBadRequest, "invalid")
	incompleteBody = newKind(http.StatusBadRequest, "incomplete_body")
	unauthorized   = newKind(http.StatusUnauthorized, "unauthorized")
	refused        = newKind(http.StatusForbidden, "refused")
	unknownPath    = newKind(http.StatusNotFound, "unknown_path")
	pending        = newKind(http.StatusNotFound, "pending")
	wrongMethod    = newKind(http.StatusMethodNotAllowed, "wrong_method")
	stalled        = newKind(http.StatusRequestTimeout, "stalled")
	noAgreement    = newKind(http.StatusConflict, "no_agreement")
	tooOld         = newKind(http.StatusConflict, "too_old")
	expired        = newKind(http.StatusGone, "expired")
	lengthRequired = newKind(http.StatusLengthRequired, "length_required")
	tooLarge       = newKind(http.StatusRequestEntityTooLarge, "too_large")
	encodedBody    = newKind(http.StatusUnsupportedMediaType, "encoded_body")
	pastEnd        = newKind(http.StatusRequestedRangeNotSatisfiable, "past_end")
	internal       = newKind(http.StatusInternalServerError, "internal")
	notAdmitted    = newKind(http.StatusBadGateway, "not_admitted")
	unavailable    = newKind(http.StatusServiceUnavailable, "unavailable")
	busy           = newKind(http.StatusServiceUnavailable, "busy")
	shuttingDown   = newKind(http.StatusServiceUnavailable, "shutting_down")
	timedOut       = newKind(http.StatusGatewayTimeout, "timeout")
	noDisk         = newKind(http.StatusInsufficientStorage, "no_disk")
)

// kinds are all of the above, which the OpenAPI file and the manual must list.
var kinds []kind

func newKind(status int, code string) kind {
	kinds = append(kinds, kind{status, code})
	return kind{status, code}
}

var errShuttingDown = shuttingDown.errorf("coolctl serve is shutting down; repeat the request once it runs again")

// problem is an error as the caller gets it.
type problem struct {
	status  int
	Message string `json:"error"`
	Code    string `json:"code"`

	// Of a name that has no value.
	Name    string `json:"name,omitempty"`
	Leader  int    `json:"leader,omitempty"`
	Outcome string `json:"outcome,omitempty"`

	// Of an entry that was not acknowledged.
	ID          string `json:"id,omitempty"`
	MayBeLogged *bool  `json:"may_be_logged,omitempty"`

	// Of a read of the log.
	From       uint64 `json:"from,omitempty"` // the entry that would have come next
	FirstIndex uint64 `json:"first_index,omitempty"`
}

func (p problem) Error() string { return p.Message }

func (k kind) errorf(format string, args ...any) problem {
	return problem{status: k.status, Code: k.code, Message: fmt.Sprintf(format, args...)}
}

// clientErrors lists the more specific first, since an error can match several.
var clientErrors = []struct {
	err  error
	kind kind
}{
	{client.ErrInvalid, invalid},
	{client.ErrTooLarge, tooLarge},
	{client.ErrPastEnd, pastEnd},
	{client.ErrTooOld, tooOld},
	{client.ErrNotAdmitted, notAdmitted},
	{client.ErrRefused, refused},
	{client.ErrBusy, busy},
	{client.ErrUnavailable, unavailable},
	{client.ErrPending, timedOut},
	{context.DeadlineExceeded, timedOut},
}

// problemOf words the error of a call, whose context is ctx.
func problemOf(ctx context.Context, err error) problem {
	p, worded := errors.AsType[problem](err)
	switch cause := context.Cause(ctx); {
	case worded:
	case errors.Is(cause, errShuttingDown):
		p = errShuttingDown
	case errors.Is(cause, errNoProgress):
		p = timedOut.errorf("%v: %v", cause, err)
	default:
		p = kindOf(err).errorf("%v", err)
	}
	if failure, ok := errors.AsType[*client.AppendError](err); ok {
		p.ID, p.MayBeLogged = failure.ID, &failure.MayBeLogged
	}
	if gone, ok := errors.AsType[*client.ExpiredError](err); ok {
		p = expired.errorf("%v; to go on without the deleted entries, use from=%d", gone, gone.First)
		p.Outcome, p.From, p.FirstIndex = client.Expired.String(), gone.Index, gone.First
	}
	return p
}

func kindOf(err error) kind {
	for _, known := range clientErrors {
		if errors.Is(err, known.err) {
			return known.kind
		}
	}
	return internal
}
