package transport

import (
	"context"
	"sync"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// How often a second a peer may open a stream of one kind, and list outcomes.
const (
	streamRate, streamBurst = 5, 10
	pollRate, pollBurst     = 100, 100
)

var errReplaced = status.Error(codes.Aborted, "a newer call with the same key replaced this one")

// callLimit lets a peer have one call of a kind: the newest.
type callLimit struct {
	rate *rate.Limiter
	turn chan struct{} // full while a call runs

	mu     sync.Mutex
	newest context.CancelCauseFunc
}

func newCallLimit(perSecond rate.Limit, burst int) *callLimit {
	return &callLimit{rate: rate.NewLimiter(perSecond, burst), turn: make(chan struct{}, 1)}
}

// enter ends the call before this one, and waits for it to leave. The next call
// ends this one with end, which must cancel ctx. After a nil error, call leave.
func (l *callLimit) enter(ctx context.Context, end context.CancelCauseFunc) error {
	l.mu.Lock()
	if err := context.Cause(ctx); err != nil { // a call of a replaced key must not end one of the new key
		l.mu.Unlock()
		return err
	}
	if l.newest != nil {
		l.newest(errReplaced)
	}
	l.newest = end
	l.mu.Unlock()
	select {
	case l.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// endNewest ends the call that has entered last, if it still runs.
func (l *callLimit) endNewest(why error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.newest != nil {
		l.newest(why)
	}
}

func (l *callLimit) leave() { <-l.turn }

func (l *callLimit) occupied() bool { return len(l.turn) > 0 }
