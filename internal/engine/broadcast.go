package engine

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// A broadcast is the one thing that goes to disk on a single member's word, so
// each leader has a quota of unfinished ones, and a rate. A leader keeps itself to
// half the quota, which leaves room at members that lag.

// broadcastUnit is the size that counts as one more broadcast towards the rate.
const broadcastUnit = 256 << 10

func (e *Engine) broadcastCost(size int) time.Duration {
	return time.Duration(1+size/broadcastUnit) * time.Second / time.Duration(e.limits.BroadcastRate)
}

// withinBroadcastQuota reports whether a leader may have one more value stored here.
func (e *Engine) withinBroadcastQuota(leader *peer, size int) bool {
	count, bytes := e.store.Broadcasts(leader.node)
	return count+leader.unsaved.count < e.limits.Broadcasts &&
		bytes+int64(leader.unsaved.bytes+size) <= int64(e.limits.InstanceBytes)
}

// acceptBroadcast charges a leader for a value, if its quota allows.
func (e *Engine) acceptBroadcast(leader *peer, in *instance, size int) bool {
	if !e.withinBroadcastQuota(leader, size) {
		return false
	}
	in.charge(in.pool, size)
	leader.broadcasts.charge(e.now(), e.broadcastCost(size))
	leader.unsaved.count++
	leader.unsaved.bytes += size
	e.afterCommit(func() {
		leader.unsaved.count--
		leader.unsaved.bytes -= size
	})
	return true
}

// openBroadcast starts an instance on its leader's value alone.
func (e *Engine) openBroadcast(a arrival, g *guest, m coolcore.Message) bool {
	leader, size := a.from, m.Payload.Len()
	pool := &e.room.byLeader[leader.node]
	if g.stored || leader.broadcasts.over(a.now, 2*burst) > 0 ||
		!e.withinBroadcastQuota(leader, size) || !e.fits(pool, size, 1) {
		return false
	}
	in, err := e.activate(g, pool)
	if err == nil {
		e.feed(a, in, m)
	}
	return err == nil
}

// recallBroadcast asks a leader that is still speaking for a value that this
// member had to drop, once it would be accepted.
func (e *Engine) recallBroadcast(a arrival, g *guest) {
	leader := a.from
	if a.now >= g.probeAt && leader.broadcasts.over(a.now, 2*burst) <= 0 && e.withinBroadcastQuota(leader, 0) {
		g.probeAt = a.now + probeInterval
		ask := coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantValue}
		e.links.Send(leader.node, packetsOf(g.id, []coolcore.Message{ask}))
	}
}

// paceOwnBroadcast refuses a client's broadcast that the members might drop.
func (e *Engine) paceOwnBroadcast(size int) error {
	count, bytes := e.store.Broadcasts(e.self)
	now := e.now()
	switch {
	case count > 0 && (count >= e.limits.Broadcasts/2 || bytes+int64(size) > int64(e.limits.InstanceBytes/2)):
		return fmt.Errorf("%w: it has %d unfinished broadcasts; try again, or raise limits.broadcasts", ErrBusy, count)
	case e.room.ownBroadcasts.over(now, burst/2) > 0:
		return fmt.Errorf("%w: it broadcasts as fast as it may; try again, or raise limits.broadcast_rate", ErrBusy)
	}
	e.room.ownBroadcasts.charge(now, e.broadcastCost(size))
	return nil
}
