package rpc

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
)

const never = time.Duration(math.MaxInt64)

// Direction is the way that a transfer goes, as this end sees it.
type Direction int

// The directions.
const (
	Receiving Direction = iota
	Sending
)

// Activity is how the transfers on a connection move. gRPC shows only whole messages,
// and only as they enter or leave its buffers, which on a slow link says little.
//
// It is also an option of [Dial], and then covers each connection in turn.
type Activity struct {
	grpc.EmptyDialOption
	origin           time.Time
	heardAt, wroteAt atomic.Int64 // since origin
	wireBytes        atomic.Int64
	bulk             [2]atomic.Int64 // by direction
	calls            atomic.Int64    // open at a guarded server
}

// NewActivity returns the activity of a connection that is yet to be made.
func NewActivity() *Activity { return &Activity{origin: time.Now()} }

// ActivityOf returns the activity of the connection of a handler's ctx.
func ActivityOf(ctx context.Context) *Activity {
	if c, ok := callerOf(ctx); ok && c.activity != nil {
		return c.activity
	}
	return NewActivity()
}

func (a *Activity) now() time.Duration { return time.Since(a.origin) }

// Received returns the bytes that have come, of any kind.
func (a *Activity) Received() int64 { return a.wireBytes.Load() }

// HeardAt returns when part of a transfer last came, or word that one is arriving.
func (a *Activity) HeardAt() time.Time { return a.origin.Add(time.Duration(a.heardAt.Load())) }

func (a *Activity) idle() time.Duration {
	return a.now() - time.Duration(max(a.heardAt.Load(), a.wroteAt.Load()))
}

// A step has had its turn once its connection has carried what the sockets can hold,
// and a whole message twice over for each call.
const (
	socketBytes = 16 << 20
	turnBytes   = 2 * MaxMessage
)

// Alarm tells when a call's transfer stands still. gRPC's Send and Recv have no timeout.
//
// The calls on a connection take turns, so a step that is late counts as stalled only
// if the connection stands still too, or has carried enough for the step's turn to have come.
type Alarm struct {
	activity  *Activity
	direction Direction
	limit     time.Duration
	stalled   func()

	mu      sync.Mutex
	timer   *time.Timer
	waiting bool
	began   time.Duration
	carried int64 // by the connection, when the step began
	calls   int64 // the most that were seen during the step
}

// NewAlarm returns an alarm for a handler's ctx, which calls stalled on another goroutine.
func NewAlarm(ctx context.Context, d Direction, limit time.Duration, stalled func()) *Alarm {
	return &Alarm{activity: ActivityOf(ctx), direction: d, limit: limit, stalled: stalled}
}

// During runs one step of a transfer. Only one may run at a time.
func (a *Alarm) During(step func() error) error {
	a.mu.Lock()
	a.waiting, a.began = true, a.activity.now()
	a.carried, a.calls = a.activity.bulk[a.direction].Load(), a.activity.calls.Load()
	if a.timer == nil {
		a.timer = time.AfterFunc(a.limit, a.check)
	} else {
		a.timer.Reset(a.limit)
	}
	a.mu.Unlock()
	defer func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.waiting = false
		a.timer.Stop()
	}()
	return step()
}

func (a *Alarm) check() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.waiting || a.activity.now()-a.began < a.limit {
		return // the timer was an earlier step's
	}
	a.calls = max(a.calls, a.activity.calls.Load())
	carried := a.activity.bulk[a.direction].Load() - a.carried
	if a.activity.idle() < a.limit && carried < MaxReadAhead+socketBytes+a.calls*turnBytes {
		a.timer.Reset(time.Second)
		return
	}
	a.stalled()
}
