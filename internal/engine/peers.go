package engine

import (
	"context"
	"math"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/catchup"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
)

// recheck is how often a paused stream looks whether a refund has come.
const recheck = 20 * time.Millisecond

// LinkChanged says that either direction of a link came up or went down.
func (e *Engine) LinkChanged(peer int) {
	_ = e.do(func(now time.Duration) { // a stopped engine has nothing to repeat
		e.core.Offered(peer, e.links.OffersFastPath(peer))
		e.front.LinkChanged(now, peer, e.links.Reachable(peer))
	})
}

// doAt runs f under the lock once the time that at returns has come. It reports false
// if the engine or ctx has ended first.
func (e *Engine) doAt(ctx context.Context, at func() time.Duration, f func(now time.Duration)) bool {
	for {
		var (
			wait     time.Duration
			uploaded <-chan struct{}
		)
		err := e.do(func(now time.Duration) {
			if wait = at() - now; wait > 0 {
				uploaded = e.uploaded.wait()
			} else {
				f(now)
			}
		})
		if err != nil || wait <= 0 {
			return err == nil
		}
		select {
		case <-time.After(min(wait, recheck)):
		case <-uploaded:
		case <-ctx.Done():
			return false
		}
	}
}

// Deliver takes messages that have passed [coolcore.Protocol.Check]. It blocks
// while their sender is over its allowance.
func (e *Engine) Deliver(ctx context.Context, from int, packets []peermsg.Packet) {
	if e.mustDrop() {
		packets = e.withoutNewInstances(packets)
	}
	e.doAt(ctx, func() time.Duration { return e.core.ReadAt(from, peermsg.Signal) },
		func(now time.Duration) { e.front.Deliver(now, from, packets) })
}

// Receive takes a large payload whose header has passed [coolcore.Protocol.CheckPayload].
// An engine that has stopped, or whose disk is full, leaves it unread. It is asked for again later.
func (e *Engine) Receive(ctx context.Context, h peermsg.Header, body core.Body) {
	if e.mustDrop() {
		return
	}
	var transfer *core.Transfer
	since := e.now()
	if !e.doAt(ctx, func() time.Duration { return e.core.PayloadAt(h, since) },
		func(now time.Duration) { transfer = e.front.BeginPayload(now, h) }) {
		return
	}
	transfer.Read(body, func() (room bool) {
		_ = e.do(func(time.Duration) { room = e.core.MakeRoom(h) })
		return room
	})
	_ = e.do(func(now time.Duration) { e.front.EndPayload(now, transfer) })
}

// Outcomes serves up to limit names of this member's list to a peer, and waits a while
// if it has no news.
func (e *Engine) Outcomes(ctx context.Context, from int, after peermsg.Cursor, have uint64, limit int) (peermsg.Page, error) {
	if !e.doAt(ctx, func() time.Duration { return e.core.ReadAt(from, peermsg.Signal) },
		func(now time.Duration) { e.core.ListRequested(now, from, have) }) {
		return peermsg.Page{}, ErrStopped
	}
	// A cursor of another epoch gets its answer at once, so that a node that has
	// just started learns that it is up to date.
	wait, cancel := context.WithTimeout(ctx, catchup.ListWait)
	defer cancel()
	entries, next, err := e.Log(wait, store.Cursor(after), limit)
	if err != nil && wait.Err() == nil {
		return peermsg.Page{}, err
	}
	page := peermsg.Page{Next: peermsg.Cursor(next), More: len(entries) == limit}
	for _, entry := range entries {
		page.IDs, page.Sizes = append(page.IDs, entry.ID), append(page.Sizes, entry.Size)
	}
	return page, nil
}

// answer serves one peer from the store, outside the loop, and only as fast as that
// peer reads. The engine stops only after it has returned.
func (e *Engine) answer(ctx context.Context, peer int, requests <-chan struct{}) {
	for ctx.Err() == nil {
		var (
			next    core.Answer
			ready   bool
			retryAt time.Duration
			retry   <-chan time.Time
		)
		_ = e.do(func(now time.Duration) { next, ready, retryAt = e.core.NextAnswer(now, peer) })
		if ready {
			size := e.sendAnswer(ctx, peer, next)
			_ = e.do(func(now time.Duration) { e.core.Answered(now, peer, size) })
			continue
		}
		if retryAt != coolcore.Never {
			retry = time.After(retryAt - e.now())
		}
		select {
		case <-requests:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

// sendAnswer returns the size of the value that it read. If the answer fails, the peer asks again.
func (e *Engine) sendAnswer(ctx context.Context, peer int, a core.Answer) int {
	valueUpTo := math.MaxInt
	if a.Want == 0 {
		valueUpTo = -1
	}
	result, err := e.disk.readOutcome(a.ID, valueUpTo)
	if result.Expired { // perhaps since the core looked
		a.Want = 0
	}
	messages := a.First
	if e.reportDamage(err); err == nil {
		messages = append(messages, e.protocol.Answer(e.self, peer, a.Want, result.Outcome, result.Value)...)
	}
	_ = e.links.SendWait(ctx, peer, peermsg.Packets(a.ID, messages...))
	return len(result.Value)
}
