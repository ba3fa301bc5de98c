package engine

import (
	"container/list"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
)

// peer is what one other node may cost this one.
type peer struct {
	node   int
	series *metrics.Peer

	visits    list.List // its messages in the lobby, oldest first
	keptBytes int       // those, and its payloads in active instances

	signals, payloads meter // work without use, on each of its two streams
	broadcasts        meter
	unsaved           struct{ count, bytes int } // its broadcasts on their way to the store

	requests requests
	progress progress
	current  bool // its list of outcomes has been read to the end
	caughtUp bool // see PeerLoad
}

func newPeer(node int, series *metrics.Peer) *peer {
	return &peer{node: node, series: series, requests: requests{wake: make(chan struct{}, 1)}}
}

// A peer's reader is paused once the useless work that it has caused exceeds one
// second a second. These prices keep that work to a few percent of a core, and are
// refunded for what turns out to be of use.
const (
	lookupCost      = 100 * time.Microsecond // a message that needs the store or a reply
	repeatCost      = 5 * time.Microsecond   // one that is dismissed from memory
	uselessPerSec   = 32 << 20               // bytes
	burst           = 2 * time.Second
	throttleRecheck = 20 * time.Millisecond // a refund may have come
)

func bytesCost(size int) time.Duration { return time.Duration(size) * time.Second / uselessPerSec }

// meter is a debt that time pays off. Unlike a token bucket, it takes charges of
// any size, and refunds.
type meter struct{ paidAt time.Duration }

func (m *meter) charge(now, cost time.Duration) { m.paidAt = max(m.paidAt, now) + cost }
func (m *meter) refund(cost time.Duration)      { m.paidAt -= cost }

// over returns by how much the debt exceeds an allowance.
func (m *meter) over(now, allowance time.Duration) time.Duration { return m.paidAt - now - allowance }

// lockWithin takes the lock once m is within its allowance. It returns false,
// without the lock, if the engine or ctx has ended.
func (e *Engine) lockWithin(ctx context.Context, m *meter) bool {
	for {
		e.mu.Lock()
		stopped, over := e.err != nil, m.over(e.now(), burst)
		if !stopped && over <= 0 {
			return true
		}
		e.mu.Unlock()
		if stopped || !pause(ctx, min(over, throttleRecheck)) {
			return false
		}
	}
}

// kept is a payload that an active instance holds at its sender's expense.
type kept struct {
	from  *peer
	kind  coolcore.Kind
	bytes int
}

// canKeep reports whether a sender's quota has room, which it makes by dropping
// the sender's oldest messages in the lobby. in is nil for the lobby itself.
func (e *Engine) canKeep(p *peer, in *instance, size int) bool {
	for p.keptBytes+size > e.limits.UnsolicitedBytes && p.visits.Len() > 0 {
		e.dropOldestVisit(p)
	}
	if p.keptBytes+size <= e.limits.UnsolicitedBytes {
		return true
	}
	e.evictLingering()
	// Decoding needs k+t senders' symbols at once, and their quotas may be full of
	// different instances. So one instance that is sure to end is exempt.
	if e.favoured == nil && in != nil && in.decoding(e) {
		e.favoured = in
	}
	return in != nil && e.favoured == in
}

func (in *instance) decoding(e *Engine) bool {
	stage := in.core.State().Stage()
	return stage == coolcore.StagePhase4 || stage != coolcore.StageOver && !e.isMember(e.self)
}

func (e *Engine) release(in *instance, done func(kept) bool) {
	in.kept = slices.DeleteFunc(in.kept, func(k kept) bool {
		if !done(k) {
			return false
		}
		k.from.keptBytes -= k.bytes
		return true
	})
}

// releaseMatched returns the quota for symbols that equal the input's, since the
// core keeps no copy of those.
func (e *Engine) releaseMatched(in *instance, state coolcore.State) {
	if len(in.kept) > 0 {
		e.release(in, func(k kept) bool {
			phase1 := k.kind == coolcore.KindOffer || k.kind == coolcore.KindOwn
			return phase1 && state.Links[k.from.node-1] == bba.One
		})
	}
}

func wrongSymbol(id names.ID) error {
	return fmt.Errorf("%w: a wrong symbol of the value of %v", coolcore.ErrFaulty, id)
}
