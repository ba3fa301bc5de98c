// Package engine runs a [core.Core] in the daemon. It decides nothing itself, and
// adds only what a pure state machine cannot have: a lock, a timer, the store and
// the links, and goroutines for what takes long.
//
// Peers' and clients' goroutines give the core events under one lock. A single loop
// steps it, commits all that the step has changed with one sync, and only then sends
// the messages that rest on it. Large values are written and served outside both.
//
// A node has two: an [Engine] for its named instances, and a [Log].
package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
)

var (
	// ErrBusy means that a limit has been reached, and that the request can be repeated.
	ErrBusy = core.ErrBusy
	// ErrStopped means that the node is shutting down, or that its store has failed.
	ErrStopped = errors.New("the node is not serving")
)

// Links is the engine's way to the other nodes, which package transport provides.
type Links interface {
	Send(to int, packets []peermsg.Packet)
	SendWait(ctx context.Context, to int, packets []peermsg.Packet) error
	Reachable(peer int) bool
	OffersFastPath(peer int) bool
	Blame(peer int, err error)
	ListOutcomes(ctx context.Context, member int, after peermsg.Cursor, have uint64) (peermsg.Page, error)
}

// Options are all required, but for the last.
type Options struct {
	Self     int
	Protocol *coolcore.Protocol
	Limits   config.Limits
	Store    *store.Store // the engine closes it
	Links    Links
	Logger   hclog.Logger
	Metrics  *metrics.Metrics

	HealthChanged func() // called when [Engine.Shortage] comes or goes; it must not block
}

// Engine is safe for concurrent use. Once it has stopped, its methods return
// [ErrStopped], and a new one must be made from the reopened store.
type Engine struct {
	self     int
	protocol *coolcore.Protocol // for the committee and its code, which never change
	links    Links
	metrics  *metrics.Metrics
	disk     *disk
	space    *space
	origin   time.Time

	// These are the log's, and otherwise nil.
	afterEvent func()
	addWrites  func(*store.Batch) (committed func())

	wake       chan struct{} // for the loop
	dropped    chan struct{} // a message was, for lack of room
	peersAdded chan struct{}
	change     atomic.Pointer[change]
	stopped    chan struct{}
	err        atomic.Pointer[error] // why

	mu       sync.Mutex
	core     *core.Core // nil once the engine has stopped
	front    core.Front
	asleep   bool        // the loop is
	timer    *time.Timer // wakes it
	timerAt  time.Duration
	logGrew  condition // at each durable outcome
	uploaded condition // at the end of each upload

	answerable map[int]chan struct{} // by peer, for its goroutine
	newPeers   []int                 // that have none yet
}

// New makes an engine, which does nothing durable until [Engine.Run].
func New(o Options) *Engine {
	e := newEngine(o)
	e.core = core.New(core.Config{
		Self: o.Self, Protocol: o.Protocol, Limits: o.Limits, Tuning: core.DefaultTuning(),
		Store: e.disk, Observer: observer{o.Metrics, o.Logger, o.Links}, OffersFastPath: true,
	})
	e.front = e.core
	return e
}

// newEngine returns an engine that still needs its core.
func newEngine(o Options) *Engine {
	e := &Engine{
		self: o.Self, protocol: o.Protocol, links: o.Links, metrics: o.Metrics, origin: time.Now(),
		wake: make(chan struct{}, 1), peersAdded: make(chan struct{}, 1), dropped: make(chan struct{}, 1),
		answerable: map[int]chan struct{}{}, stopped: make(chan struct{}),
	}
	e.timer, e.timerAt = time.AfterFunc(coolcore.Never, e.timerFired), coolcore.Never
	e.disk, e.space = newDisk(o), newSpace(o)
	o.Metrics.DamagedValues.Set(0) // the scrub finds an earlier engine's again
	for peer := range o.Metrics.Peers() {
		e.addPeer(peer)
	}
	return e
}

// Run serves until ctx ends or the store fails, closes the store, and returns
// the store's error if there was one. If ctx ends with a cause of its own, that is
// why the engine says it has stopped.
func (e *Engine) Run(ctx context.Context) error {
	return e.run(ctx, func(context.Context, *errgroup.Group) {})
}

// run also stops for, and waits for, the goroutines that more starts.
func (e *Engine) run(parent context.Context, more func(context.Context, *errgroup.Group)) error {
	group, ctx := errgroup.WithContext(parent)
	e.servePeers(ctx, group)
	more(ctx, group)
	group.Go(func() error { return e.loop(ctx, group) })
	group.Go(func() error { e.scrub(ctx); return nil })
	group.Go(func() error { e.awaitRoom(ctx); return nil })
	group.Go(func() error {
		select {
		case <-e.disk.store.Failed():
			return e.disk.store.Err()
		case <-ctx.Done():
			return nil
		}
	})
	err := group.Wait()
	if cause := context.Cause(parent); err == nil && !errors.Is(cause, parent.Err()) {
		e.stop(cause)
	} else {
		e.stop(err)
	}
	if closeErr := e.disk.close(e.Err); err == nil {
		err = closeErr
	}
	return err
}

func (e *Engine) stop(cause error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.core, e.front = nil, nil
	e.timer.Stop()
	e.Explain(cause)
	close(e.stopped)
}

// Explain sets why a stopped engine's store does not work, or with nil, that the node is
// shutting down.
func (e *Engine) Explain(cause error) {
	err := fmt.Errorf("%w: it is shutting down", ErrStopped)
	if errors.Is(cause, ErrFatal) {
		err = fmt.Errorf("%w: %w", ErrStopped, cause)
	} else if cause != nil {
		err = fmt.Errorf("%w until its store works again: %w", ErrStopped, cause)
	}
	e.err.Store(&err)
}

// Stopped is closed once the engine has stopped. Proposals get no more receipts then.
func (e *Engine) Stopped() <-chan struct{} { return e.stopped }

// Err returns why the engine has stopped, or nil.
func (e *Engine) Err() error {
	if err := e.err.Load(); err != nil {
		return *err
	}
	return nil
}

// do runs f under the lock, and acts on what it has caused. It is the only way to the
// core. It returns an error, and does nothing, if the engine has stopped.
func (e *Engine) do(f func(now time.Duration)) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.core == nil {
		return e.Err()
	}
	now := e.now()
	e.applyChange(now)
	f(now)
	for reply := range e.core.Replies {
		reply.To.Owner.(func(Receipt))(reply.Receipt)
	}
	for peer := range e.core.Answerable {
		signal(e.answerable[peer])
	}
	if e.afterEvent != nil {
		e.afterEvent()
	}
	if e.asleep {
		e.wakeLoop(now)
	}
	return nil
}

func (e *Engine) now() time.Duration { return time.Since(e.origin) }

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// condition wakes all who wait for an event. The engine's lock guards it.
type condition struct{ next chan struct{} }

func (c *condition) wait() <-chan struct{} {
	if c.next == nil {
		c.next = make(chan struct{})
	}
	return c.next
}

func (c *condition) notify() {
	if c.next != nil {
		close(c.next)
		c.next = nil
	}
}
