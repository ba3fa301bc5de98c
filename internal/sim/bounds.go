package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sendqueue"
)

func (n *node) atMost(what string, got, limit int) {
	if got > limit {
		n.w.fail(Bounds, "node %d has %d %s, and the bound is %d", n.id, got, what, limit)
	}
}

// ceilings has the plan's limits. A node that has lowered its own may still hold what it took before.
func (w *world) ceilings() core.Config { return core.Config{Limits: w.limits, Tuning: w.tuning} }

// checkBounds holds a node to the table of limits in docs/architecture.md.
func (n *node) checkBounds() {
	w, limits, load := n.w, n.w.limits, n.core.Load()
	w.reachIf(load.Waiting > 0, ClientWaited)
	w.reachIf(load.Parked > 0, ParkedWithTimer)
	w.reachIf(load.Inquiries > 0, InquiryWaited)
	n.atMost("proposals waiting", load.Proposals, 16*limits.Instances)
	n.atMost("bytes of waiting proposals", load.ProposalBytes, limits.InstanceBytes)
	n.atMost("instances being fetched", load.Fetching, w.m*w.tuning.CatchUp.Window+2*16*limits.Instances)
	w.reachIf(load.Downloads > 0, Downloaded)
	n.atMost("downloads", load.Downloads, n.core.Downloads().Queued)
	n.atMost("inquiries", load.Inquiries, (2*w.m+6)*w.ceilings().InquiryLimit())
	for pool := range admission.Pools(w.m) {
		used, instances := n.core.PoolLoad(pool), limits.Instances
		if pool == admission.Clients {
			instances *= 2
		} else if pool == admission.First(int(pool-1)/2) {
			instances = 1
		}
		n.atMost("instances in one pool", used.Instances, instances)
		// Values that have just been decoded come on top, and their symbols had to fit the quotas.
		n.atMost("bytes in one pool", used.Bytes, 2*limits.InstanceBytes+w.p.K()*limits.UnsolicitedBytes+limits.MaxValue)
	}
	for peer := 1; peer <= n.core.LastPeer(); peer++ {
		n.checkPeer(n.core.PeerLoad(n.now(), peer))
	}
	n.checkUnfinished()
	n.checkExpiryBounds()
}

func (n *node) checkPeer(p core.PeerLoad) {
	w, early := n.w, n.w.ceilings().EarlyLimits()
	w.reachIf(p.Kept.Beyond > 0, QuotaExceededToDecode)
	w.reachIf(p.Requests == w.tuning.CatchUp.Answers, AnswersFull)
	// One decoding instance may hold a sender's four symbols beyond its quota, and one download two. Bits always find room.
	n.atMost("bytes beyond one peer's quota", p.Kept.Beyond, 6*w.p.Code().SymbolSize(w.limits.MaxValue))
	n.atMost("bytes held within one peer's quota", p.Kept.Held-p.Kept.Beyond, early.Bytes)
	n.atMost("bytes kept for one peer", p.Kept.Bytes-p.Kept.Beyond, early.Bytes+early.Names*(early.NameBytes+32*early.MessageBytes))
	n.atMost("names of one peer", p.Kept.Names, early.Names)
	n.atMost("requests of one peer", p.Requests, w.tuning.CatchUp.Answers)
}

func (n *node) checkUnfinished() {
	w := n.w
	var inputs [256]struct{ count, bytes int }
	for _, id := range n.disk.unfinished {
		e := n.disk.entries[id]
		if _, active := n.core.State(id); !active {
			w.reach(Parked)
		}
		if id.Leader != 0 && id.Leader != n.id && e.HasValue && e.State.Outcome == coolcore.Pending {
			of := &inputs[id.Leader]
			of.count, of.bytes = of.count+1, of.bytes+e.Size
			w.reachIf(of.count == w.limits.Broadcasts, BroadcastQuotaFull)
			n.atMost("unfinished broadcasts of one leader", of.count, w.limits.Broadcasts)
			n.atMost("bytes of one leader's unfinished broadcasts", of.bytes, w.limits.InstanceBytes)
		}
	}
}

func (n *node) checkQueue(q *sendqueue.Queue) {
	limits := n.w.queueLimits()
	n.atMost("bytes queued for one peer", q.Bytes(), limits.Signal*3/2+limits.Bulk+n.w.limits.MaxValue+2)
}

// checkRest requires a node with nothing in memory to have given back all that it took.
func (n *node) checkRest() {
	if n.core == nil || n.core.Load().Active+n.core.Load().Downloads > 0 || n.w.calls > 0 {
		return
	}
	for pool := range admission.Pools(n.w.m) {
		if used := n.core.PoolLoad(pool); used != (admission.Usage{}) {
			n.w.fail(Bounds, "node %d has no instance in memory, and still counts %+v", n.id, used)
		}
	}
	for peer := 1; peer <= n.core.LastPeer(); peer++ {
		if kept := n.core.PeerLoad(n.now(), peer).Kept; kept.Held != 0 || kept.Names == 0 && kept.Bytes != 0 {
			n.w.fail(Bounds, "node %d has no instance in memory, and still counts %+v for node %d", n.id, kept, peer)
		}
	}
}

// checkRate holds each leader to its rate, by what is on a node's disk. A node that
// was away may fetch faster.
func (n *node) checkRate() {
	w := n.w
	if w.calm > 0 {
		return
	}
	cost := func(size int) time.Duration {
		return time.Duration(1+size/w.tuning.Prices.BroadcastUnit) * time.Second / time.Duration(w.limits.BroadcastRate)
	}
	// Beside its burst, a leader can have its quota of unfinished ones waiting at other members.
	slack := 2*w.tuning.Prices.Burst + cost(w.limits.MaxValue) + 2*(cost(w.limits.InstanceBytes)+time.Duration(w.limits.Broadcasts)*cost(0))
	spent, last := make([]time.Duration, w.m+1), make([]time.Duration, w.m+1)
	for _, in := range w.instances {
		if e, leader := n.disk.entries[in.id], in.id.Leader; e != nil && e.HasValue && leader != 0 {
			spent[leader] += cost(e.Size)
			last[leader] = max(last[leader], in.records[n.id].valueAt)
		}
	}
	for leader := range spent {
		// Up to half of the values are decoded, and a quarter of those may be forgiven.
		if spent[leader]*7/8 > last[leader]+slack {
			w.fail(Bounds, "node %d stored %v worth of leader %d's rate in %v", n.id, spent[leader], leader, last[leader])
		}
	}
}

// undisturbed reports a run in which only a faulty party could make an honest node
// exceed a limit.
func (w *world) undisturbed() bool { return w.timely() && w.Network != Repeated }

func (n *node) checkPause(from int) {
	if n.w.reach(StreamPaused); n.honest() && !n.w.faulty[from] && n.w.undisturbed() {
		n.w.fail(FairShares, "node %d has paused a stream of honest node %d", n.id, from)
	}
}

// observer hears what a core reports.
type observer struct{ n *node }

func (o observer) Dropped(from int, id names.ID, _ int) {
	n, w := o.n, o.n.w
	if !n.honest() {
		return
	}
	w.reach(EarlyDropped)
	w.reachIf(w.Abuses&FloodRequests != 0 && id == parkedName(from, 0), RequestDropped)
	if !w.faulty[from] && !w.faulty[id.Leader] && w.undisturbed() {
		w.fail(FairShares, "node %d dropped a message of honest node %d in %v", n.id, from, id)
	}
}

func (o observer) Fault(from int, err error) {
	switch n := o.n; {
	case !n.honest():
	case n.w.faulty[from]:
		n.w.reach(FaultRefused)
	default:
		n.w.fail(KeepsWord, "node %d took honest node %d for faulty: %v", n.id, from, err)
	}
}

func (o observer) Damaged(_ names.ID, decided bool, _ error) { o.n.w.reachIf(!decided, InputLost) }

func (observer) Repaired(names.ID) {}

func (observer) Abandoned(names.ID) {}

func (observer) Expired(names.ID, int) {}

func (o observer) CannotExpire(cause error) { o.n.w.fail(Termination, "node %d: %v", o.n.id, cause) }

func (observer) StageEnded(coolcore.Stage, time.Duration) {}

func (o observer) Decided(d core.Decision) {
	w := o.n.w
	w.reachIf(o.n.honest() && d.Missed, CaughtUp)
	w.reachIf(w.log != nil && o.n.honest() && d.State.Outcome == coolcore.Value && !d.State.Holder(), Decoded)
}
