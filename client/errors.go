package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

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
	// mend, such as a key that may only read.
	ErrRefused = errors.New("refused")
	// ErrPending means that the context ended during the wait for an outcome. The
	// instance goes on, and [Client.Get] can return its outcome later.
	ErrPending = errors.New("no outcome yet")
	// ErrClosed means that [Client.Close] has been called.
	ErrClosed = errors.New("the client is closed")
)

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

// shortfall explains why nodes could not do what was needed of them.
func shortfall(what string, problems map[int]error) error {
	kind, remedy := ErrRefused, ""
	var reasons []string
	nodes := map[string][]int{}
	for _, id := range slices.Sorted(maps.Keys(problems)) {
		reason := problems[id].Error()
		if nodes[reason] == nil {
			reasons = append(reasons, reason)
		}
		nodes[reason] = append(nodes[reason], id)
		if severityOf(problems[id]) != final {
			kind = ErrUnavailable
			remedy = "; check that coold is running there, at the addresses in cluster.toml"
		}
	}
	for i, reason := range reasons {
		reasons[i] = words.Nodes(nodes[reason]) + ": " + reason
	}
	return errorf(kind, "%s (%s)%s", what, strings.Join(reasons, "; "), remedy)
}

func (c *Client) noQuorum(need int, problems map[int]error) error {
	return shortfall(fmt.Sprintf("no quorum: %d of the %d members are needed", need, len(c.members)), problems)
}
