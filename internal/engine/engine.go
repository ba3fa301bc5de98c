// Package engine runs many instances of COOL on one store and one set of links.
//
// Peers and clients put events into instances under one lock. A single loop then
// advances the instances that changed, commits what they must persist with one
// sync, and only then sends their messages and answers their clients.
//
// Everything that others can make the engine hold is bounded, and the answer to
// a bound is always the same: forget, and ask again when the instance stalls.
// docs/architecture.md follows an instance from the lobby to the store.
package engine

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

var (
	// ErrBusy means that a limit has been reached, and that the request can be repeated.
	ErrBusy = errors.New("the node is busy")
	// ErrStopped means that the node is shutting down, or that its store has failed.
	ErrStopped = errors.New("the node is not serving")
)

// Links is the engine's way to the other nodes. See [transport.Transport].
type Links interface {
	Send(to int, packets []transport.Packet)
	SendWait(ctx context.Context, to int, packets []transport.Packet) error
	Reachable(peer int) bool
	Blame(peer int, err error)
	ListOutcomes(ctx context.Context, member int, after transport.Cursor, have uint64) (transport.Page, error)
}

// Options are all required.
type Options struct {
	Self     int
	Protocol *coolcore.Protocol
	Limits   config.Limits
	Store    *store.Store // the engine closes it
	Links    Links
	Logger   hclog.Logger
	Metrics  *metrics.Metrics
}

// Engine is safe for concurrent use. Once it has stopped, its methods return
// [ErrStopped], and a new one must be made from the reopened store.
type Engine struct {
	self      int
	protocol  *coolcore.Protocol
	limits    config.Limits
	links     Links
	reachable func(node int) bool
	logger    hclog.Logger
	metrics   *metrics.Metrics
	origin    time.Time
	complaint rate.Sometimes

	wake    chan struct{} // the loop has work
	sweep   chan struct{} // stored instances may be able to go on
	stopped chan struct{}

	// closing is held for reading by whoever uses the store outside mu and the loop.
	closing sync.RWMutex
	store   *store.Store

	mu       sync.Mutex
	err      error // why the engine stopped
	active   map[names.ID]*instance
	lobby    map[names.ID]*guest
	recent   recent
	waits    map[names.ID]time.Duration // when parked instances began to wait for inputs
	damaged  map[names.ID]error         // why an unfinished instance's value cannot be read
	peers    []*peer                    // by node; nil where there is no link
	timers   timerHeap
	next     work // for the loop's next pass
	waiters  waiters
	room     room
	fetches  map[names.ID]*fetch
	favoured *instance     // may exceed senders' quotas; see canKeep
	logGrew  chan struct{} // closed at the next durable outcome; nil if nobody waits
}

// New makes an engine, which does nothing durable until [Engine.Run].
func New(o Options) *Engine {
	e := &Engine{
		self: o.Self, protocol: o.Protocol, limits: o.Limits, store: o.Store,
		links: o.Links, reachable: o.Links.Reachable, logger: o.Logger, metrics: o.Metrics,
		origin:    time.Now(),
		complaint: rate.Sometimes{Interval: 10 * time.Second},
		wake:      make(chan struct{}, 1),
		sweep:     make(chan struct{}, 1),
		stopped:   make(chan struct{}),
		active:    map[names.ID]*instance{},
		lobby:     map[names.ID]*guest{},
		peers:     make([]*peer, o.Protocol.Config().Nodes+1),
		waiters:   waiters{byID: map[names.ID][]*waiter{}},
		room:      newRoom(o.Protocol.Members()),
		waits:     map[names.ID]time.Duration{},
		damaged:   map[names.ID]error{},
		fetches:   map[names.ID]*fetch{},
	}
	for node, series := range o.Metrics.Peers {
		e.peers[node] = newPeer(node, series)
	}
	return e
}

// Run serves until ctx ends or the store fails, closes the store, and returns
// the store's error if there was one.
func (e *Engine) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return e.loop(ctx) })
	group.Go(func() error { e.sweepStore(ctx); return nil })
	for _, p := range e.peers {
		if p != nil && e.isMember(e.self) {
			group.Go(func() error { e.answerRequests(ctx, p); return nil })
		}
		if p != nil && e.isMember(p.node) {
			group.Go(func() error { e.follow(ctx, p); return nil })
		}
	}
	err := group.Wait()
	e.stop(err)

	e.closing.Lock()
	defer e.closing.Unlock()
	if closeErr := e.store.Close(); err == nil {
		err = closeErr
	}
	return err
}

// stop turns away everyone who waits, and lets go of all instances.
func (e *Engine) stop(cause error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.err = fmt.Errorf("%w: it is shutting down", ErrStopped)
	if cause != nil {
		e.err = fmt.Errorf("%w until its store works again: %w", ErrStopped, cause)
	}
	close(e.stopped)
	for _, waiting := range e.waiters.byID {
		for _, w := range waiting {
			w.reply(Receipt{Err: e.err})
		}
	}
	for _, tickets := range e.room.tickets {
		for _, t := range tickets {
			if !t.granted {
				t.grant(e.err)
			}
		}
	}
	e.active, e.lobby, e.timers, e.next, e.favoured = nil, nil, nil, work{}, nil
}

// Stopped is closed once the engine has stopped.
func (e *Engine) Stopped() <-chan struct{} { return e.stopped }

// Err returns why the engine has stopped, or nil.
func (e *Engine) Err() error {
	select {
	case <-e.stopped:
		return e.err
	default:
		return nil
	}
}

// locked runs f under the lock, unless the engine has stopped.
func (e *Engine) locked(f func() error) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.err != nil {
		return e.err
	}
	return f()
}

// withStore runs f, which may take long, while the store is sure to stay open.
func (e *Engine) withStore(f func() error) error {
	e.closing.RLock()
	defer e.closing.RUnlock()
	if err := e.Err(); err != nil {
		return err
	}
	return e.checked(f())
}

// checked makes a store's error known to the operator, and to the loop.
func (e *Engine) checked(err error) error {
	if err != nil {
		e.metrics.StoreFailures.Inc()
		e.complaint.Do(func() { e.logger.Error("the store could not serve a request", "error", err) })
		signal(e.wake)
	}
	return err
}

func (e *Engine) now() time.Duration { return time.Since(e.origin) }

func (e *Engine) isMember(node int) bool { return 1 <= node && node <= e.protocol.Members() }

func (e *Engine) faults() int { return e.protocol.Config().Faults }

// quorum reports whether m − t members, this node included, meet a condition.
func (e *Engine) quorum(meets func(member int) bool) bool {
	count := 0
	for member := 1; member <= e.protocol.Members(); member++ {
		if member == e.self || meets(member) {
			count++
		}
	}
	return count >= e.protocol.Members()-e.faults()
}

// tellMembers sends messages that rest on nothing unstored.
func (e *Engine) tellMembers(id names.ID, messages ...coolcore.Message) {
	packets := packetsOf(id, messages)
	for member := 1; member <= e.protocol.Members(); member++ {
		if member != e.self && e.reachable(member) {
			e.links.Send(member, packets)
		}
	}
}

func packetsOf(id names.ID, messages []coolcore.Message) []transport.Packet {
	packets := make([]transport.Packet, len(messages))
	for i, m := range messages {
		packets[i] = transport.Packet{ID: id, Message: m}
	}
	return packets
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
