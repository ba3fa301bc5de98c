package transport

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/metrics"
)

// Each fault costs its sender faultCost of not being read, beyond an allowance
// that time restores. A peer that stops is read again within maxPenalty.
const (
	faultCost      = 5 * time.Millisecond
	faultAllowance = 200 * faultCost
	maxPenalty     = time.Second
)

// mismatchLife is how long a difference in settings outranks other problems. A
// peer that is running shows it again every second.
const mismatchLife = 5 * time.Second

// Link is the state of the link to a peer.
type Link struct {
	Up          bool      // it works both ways
	Problem     string    // why it does not
	Since       time.Time // when Up last changed
	QueuedBytes int
	Faults      uint64 // messages that no honest node could have sent
	LastFault   string
	Duplicated  bool // two running processes hold the peer's key
}

// turns let one call of each kind, and one dialer, work for a node id. They pass from a link to
// the one that replaces it, so that two keys never speak for one node at once.
type turns struct {
	signal, bulk, poll *callLimit
	dialing            chan struct{} // full while a dialer runs
}

// link is all that concerns one peer, for as long as it has one key.
type link struct {
	t       *Transport
	id      int
	key     identity.PublicKey
	log     hclog.Logger
	metrics *metrics.Peer

	ctx context.Context // ends when the peer is removed, or gets another key
	end context.CancelFunc
	*turns
	started bool // under the transport's lock

	outbox  *outbox
	dialNow chan struct{}

	readAfter atomic.Int64 // since t.born; only faults put it in the future

	stateLog, problemLog, mismatchLog, faultLog *rate.Limiter

	mu         sync.Mutex
	session    *session           // set while this node can send
	connected  chan struct{}      // closed when session is set
	hearing    bool               // the peer can send
	helloLacks features           // the peer's last hello to this node
	expects    identity.PublicKey // which of this node's keys, as far as is known
	dialError  error
	mismatch   error
	refusedAt  time.Time // when mismatch was last seen
	up         bool
	since      time.Time
	logged     string // the problem that was logged last
	faults     uint64
	lastFault  string
	processes  processes
}

// newLink makes a link, which takes the place of previous unless that is nil.
func newLink(t *Transport, node config.Node, queueBytes int, previous *link) *link {
	series := t.options.Metrics.Peer(node.ID)
	l := &link{
		t: t, id: node.ID, key: node.Key, log: t.log.With("peer", node.ID), metrics: series,
		outbox: newOutbox(queueBytes, series), dialNow: make(chan struct{}, 1),
		stateLog: newLogLimiter(), problemLog: newLogLimiter(), mismatchLog: newLogLimiter(), faultLog: newLogLimiter(),
		connected: make(chan struct{}), since: time.Now(),
	}
	l.ctx, l.end = context.WithCancel(t.ctx)
	if previous != nil {
		l.turns = previous.turns
	} else {
		l.turns = &turns{
			signal: newCallLimit(streamRate, streamBurst), bulk: newCallLimit(streamRate, streamBurst), poll: newCallLimit(pollRate, pollBurst),
			dialing: make(chan struct{}, 1),
		}
	}
	return l
}

func (l *link) address() string { return l.t.setup.Load().node.Dial[l.id] }

func (l *link) describe() Link {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Link{
		Up: l.up, Problem: l.problem(), Since: l.since, QueuedBytes: l.outbox.queuedBytes(),
		Faults: l.faults, LastFault: l.lastFault, Duplicated: !l.processes.provedAt.IsZero(),
	}
}

// problem needs l.mu.
func (l *link) problem() string {
	switch {
	case l.up:
		return ""
	case l.mismatch != nil:
		return fmt.Sprintf("node %d: %v", l.id, l.mismatch)
	case l.session != nil:
		return fmt.Sprintf("node %d has no connection to this node; if that lasts, check that it can reach this node's peer address", l.id)
	case l.dialError != nil:
		return fmt.Sprintf("node %d at %s: %v", l.id, l.address(), l.dialError)
	}
	return fmt.Sprintf("node %d at %s: connecting", l.id, l.address())
}

// setSession records that this node can send on s, or with nil, why it cannot.
func (l *link) setSession(s *session, why error) {
	l.update(func() {
		if l.session = s; s != nil {
			l.mismatch = nil
			close(l.connected)
			l.dismissOthers(s)
		} else {
			l.dialError = why
			l.connected = make(chan struct{})
		}
	})
}

func (l *link) setHearing(hearing bool) { l.update(func() { l.hearing = hearing }) }

// noteOffer tells the handler of a change before any message of the stream reaches it.
func (l *link) noteOffer(offered features) {
	lacks := features{fastPath: !offered.fastPath, log: !offered.log}
	l.mu.Lock()
	changed := l.helloLacks != lacks
	l.mu.Unlock()
	if changed {
		l.update(func() { l.helloLacks = lacks })
	}
}

// offers returns what the handshakes of both directions offer, or nothing while the link is down.
func (l *link) offers() features {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.up {
		return features{}
	}
	return features{fastPath: l.session.features.fastPath && !l.helloLacks.fastPath, log: l.session.features.log && !l.helloLacks.log}
}

// update applies a change in one direction, and tells the handler.
func (l *link) update(change func()) {
	l.mu.Lock()
	change()
	if up := l.session != nil && l.hearing; up != l.up {
		l.up, l.since, l.logged = up, time.Now(), ""
		l.announce()
	}
	l.mu.Unlock()
	if l.t.ctx.Err() == nil {
		l.t.options.Handler.LinkChanged(l.id)
	}
}

// announce needs l.mu.
func (l *link) announce() {
	if !l.up {
		l.metrics.Up.Set(0)
		if l.ctx.Err() == nil && l.stateLog.Allow() {
			l.log.Warn("link down", "problem", l.problem())
		}
		return
	}
	l.metrics.Up.Set(1)
	l.metrics.Connects.Inc()
	if l.stateLog.Allow() {
		l.log.Info("link up", "address", l.address())
	}
}

// failed records why an attempt to link, from either end, came to nothing.
func (l *link) failed(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	limiter, level, message := l.problemLog, hclog.Warn, "cannot link"
	if _, ok := errors.AsType[*mismatchError](err); ok {
		l.mismatch, l.refusedAt = err, time.Now()
		limiter, level, message = l.mismatchLog, hclog.Error, "link refused"
	} else {
		l.dialError = err
		if time.Since(l.refusedAt) > mismatchLife {
			l.mismatch = nil
		}
	}
	if problem := l.problem(); problem != l.logged && !l.up && l.ctx.Err() == nil && limiter.Allow() {
		l.logged = problem
		l.log.Log(level, message, "problem", problem)
	}
}

// awaitSession returns the session, once there is one.
func (l *link) awaitSession(ctx context.Context) (*session, error) {
	for {
		l.mu.Lock()
		s, connected := l.session, l.connected
		l.mu.Unlock()
		if s != nil {
			return s, nil
		}
		select {
		case <-connected:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-l.ctx.Done():
			return nil, ErrLinkDown
		}
	}
}

func (l *link) blame(err error) {
	l.metrics.Faults.Inc()
	text := cut(err.Error(), maxErrorText)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults++
	l.lastFault = text
	now := time.Since(l.t.born)
	readAfter := time.Duration(l.readAfter.Load())
	if l.faults == 1 || readAfter < now-faultAllowance {
		readAfter = now - faultAllowance
	}
	l.readAfter.Store(int64(min(readAfter+faultCost, now+maxPenalty)))
	if l.faultLog.Allow() {
		l.log.Warn("the peer is faulty", "error", text, "faults", l.faults)
	}
}

// penalty is how long the peer's next message must wait.
func (l *link) penalty() time.Duration {
	return time.Duration(l.readAfter.Load()) - time.Since(l.t.born)
}

func (l *link) slowDown(ctx context.Context) {
	if wait := l.penalty(); wait > 0 {
		sleep(ctx, wait)
	}
}

// wake fills a channel of capacity 1.
func wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
