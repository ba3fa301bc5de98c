package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// linked reports whether two nodes have a connection now.
func (w *world) linked(a, b int) bool {
	if w.island != nil && w.cutFrom <= w.now && w.now < w.calm && w.island[a] != w.island[b] &&
		(w.Adversary.benign() || !w.faulty[a] && !w.faulty[b]) {
		return false
	}
	return !w.down(a) && !w.down(b) && w.lists(a, b) && w.lists(b, a)
}

func (w *world) down(id int) bool { return len(w.nodes[id]) == 1 && w.nodes[id][0].core == nil }

// relink tells both ends of a node's links what has changed.
func (w *world) relink(id int) {
	for peer := 1; peer <= w.Nodes && min(id, peer) <= w.m; peer++ {
		w.tellLink(id, peer)
		w.tellLink(peer, id)
	}
}

func (w *world) relinkAll() {
	for id := 1; id <= w.m; id++ {
		w.relink(id)
	}
}

func (w *world) tellLink(at, peer int) {
	for _, n := range w.nodes[at] {
		if up := w.linked(at, peer); n.core != nil && at != peer && n.up[peer] != up {
			n.linkChanged(peer, up)
		}
	}
}

// heal ends the partition.
func (w *world) heal() {
	w.trace.note(0, "the partition heals")
	w.reachIf(w.log == nil && w.instances[0].ledger.outcome == coolcore.Pending, Healed)
	w.relinkAll()
}

// post puts a message on the wire. It reaches both twins of a faulty member,
// unless it comes from a twin, who stays among its own kind.
func (w *world) post(from, twin, to, depth int, p peermsg.Packet) {
	if !w.linked(from, to) {
		return
	}
	if w.log != nil && w.log.lost != nil && w.now < w.calm && w.log.lost(to) {
		w.reach(MessageLost)
		return
	}
	w.trace.message(from, to, p)
	in := w.byID[p.ID]
	if in != nil {
		in.noteSpeaker(from, p.Message)
	}
	if depth++; w.calm == 0 && p.Bits == 0 && len(w.nodes[from]) > 0 {
		depth = 0 // a repeat of what was not lost begins no round
	}
	for _, n := range w.nodes[to] {
		if w.faulty[from] && w.faulty[to] && n.twin != twin {
			continue
		}
		e := event{from: from, to: n, epoch: n.epoch, depth: depth, Packet: p}
		at := w.arrival(in, from, to, p.Message)
		if w.log != nil {
			at += w.log.extraDelay(to, p.ID)
		}
		w.agenda.add(at, e)
		if w.Network == Repeated && w.oneIn(4) {
			w.agenda.add(w.now+tick+w.within(3*delta), e)
		}
	}
}

// arrival draws the time at which a message arrives. in is nil if no node has taken it up.
func (w *world) arrival(in *instance, from, to int, m coolcore.Message) time.Duration {
	delay, steered, mayStall := maxDelay, false, true
	if in != nil && in.planned {
		delay, steered = in.attack.delay(from, to, m)
		mayStall = in.attack.mayStall(m)
	} else if w.log != nil && w.steer != nil {
		delay, steered = w.steer(from, to), true
	}
	switch {
	case steered:
	case w.Network == Lockstep:
		delay = maxDelay
	default:
		delay = pick(w.rng, tick, tick+w.within(maxDelay-tick), maxDelay)
	}
	if w.Network == Slow {
		// The slowest take all of Δ, with the sender's sync, one that the receiver is busy with, and its hold.
		share := float64(delay-tick) / float64(maxDelay-tick)
		delay = tick + time.Duration(share*float64(delta-2*w.syncTime-w.tuning.Pace.Hold-tick)).Round(tick)
	}
	if w.Network == Delayed && w.now < w.calm && mayStall {
		if across := w.side[from] != w.side[to]; across && !w.oneIn(3) || w.oneIn(20) {
			delay += w.within(w.calm - w.now)
		}
	}
	if w.held != nil && w.held(from, to, m) {
		delay += max(w.calm-w.now, 0)
	}
	if w.Network != Timely || steered {
		return w.now + delay
	}
	// Like a stream, a timely link keeps its order.
	if w.arrivals == nil {
		w.arrivals = map[[2]int]time.Duration{}
	}
	link := [2]int{from, to}
	w.arrivals[link] = max(w.arrivals[link], w.now+delay)
	return w.arrivals[link]
}

// arrive ends a message's way. A restart or a cut since it left has lost it.
func (w *world) arrive(e *event) {
	n := e.to
	if n.epoch != e.epoch || !w.linked(e.from, n.id) {
		return
	}
	if err := w.p.Check(coolcore.Route{From: e.from, To: n.id, Leader: e.ID.Leader}, e.Message); err != nil && e.ID != names.Notice {
		observer{n}.Fault(e.from, err) // as the transport would
		return
	}
	n.receive(e)
}
