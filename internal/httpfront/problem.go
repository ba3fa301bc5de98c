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
	invalid        = kind{http.StatusBadRequest, "invalid"}
	incompleteBody = kind{http.StatusBadRequest, "incomplete_body"}
	unauthorized   = kind{http.StatusUnauthorized, "unauthorized"}
	refused        = kind{http.StatusForbidden, "refused"}
	unknownPath    = kind{http.StatusNotFound, "unknown_path"}
	pending        = kind{http.StatusNotFound, "pending"}
	wrongMethod    = kind{http.StatusMethodNotAllowed, "wrong_method"}
	stalled        = kind{http.StatusRequestTimeout, "stalled"}
	noAgreement    = kind{http.StatusConflict, "no_agreement"}
	tooOld         = kind{http.StatusConflict, "too_old"}
	expired        = kind{http.StatusGone, "expired"}
	lengthRequired = kind{http.StatusLengthRequired, "length_required"}
	tooLarge       = kind{http.StatusRequestEntityTooLarge, "too_large"}
	encodedBody    = kind{http.StatusUnsupportedMediaType, "encoded_body"}
	pastEnd        = kind{http.StatusRequestedRangeNotSatisfiable, "past_end"}
	internal       = kind{http.StatusInternalServerError, "internal"}
	notAdmitted    = kind{http.StatusBadGateway, "not_admitted"}
	unavailable    = kind{http.StatusServiceUnavailable, "unavailable"}
	busy           = kind{http.StatusServiceUnavailable, "busy"}
	shuttingDown   = kind{http.StatusServiceUnavailable, "shutting_down"}
	timedOut       = kind{http.StatusGatewayTimeout, "timeout"}
	noDisk         = kind{http.StatusInsufficientStorage, "no_disk"}
)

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
