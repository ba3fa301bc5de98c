package sim

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// linked reports whether two nodes have a connection now.
func (w *world) linked(a, b int) bool {
	if w.island != nil && w.cutFrom <= w.now && w.now < w.calm && w.island[a] != w.island[b] &&
		(w.Adversary.benign() || !w.faulty[a] && !w.faulty[b]) {
		return false
	}
	return !w.down(a) && !w.down(b)
}

func (w *world) down(id int) bool { return len(w.hosts[id]) == 1 && w.hosts[id][0].down }

// post puts a message on the wire. It reaches both twins of a faulty member,
// unless it comes from a twin, who stays among its own kind.
func (w *world) post(from, face, to, depth int, m coolcore.Message) {
	if !w.linked(from, to) {
		return
	}
	w.trace.message(from, to, m)
	for _, h := range w.hosts[to] {
		if w.faulty[from] && w.faulty[to] && h.face != face {
			continue
		}
		e := event{from: from, to: h, epoch: h.epoch, depth: depth + 1, message: m}
		w.agenda.add(w.arrival(from, to, m), e)
		if w.Network == Repeated && w.oneIn(4) {
			w.agenda.add(w.now+tick+w.within(3*delta), e)
		}
	}
}

// arrival draws the time at which a message arrives.
func (w *world) arrival(from, to int, m coolcore.Message) time.Duration {
	delay, steered := w.attack.delay(from, to, m)
	switch {
	case steered:
	case w.Network == Lockstep:
		delay = maxDelay
	default:
		delay = pick(w.rng, tick, tick+w.within(maxDelay-tick), maxDelay)
	}
	if w.Network == Delayed && w.now < w.calm && w.attack.mayStall(m) {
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
		w.arrivals = make([]time.Duration, w.m*w.Nodes*2)
	}
	link := (from-1)*w.Nodes + to - 1
	if from > w.m {
		link = (w.m+to-1)*w.Nodes + from - 1
	}
	w.arrivals[link] = max(w.arrivals[link], w.now+delay)
	return w.arrivals[link]
}

// arrive ends a message's way. A restart or a cut since it left has lost it.
func (w *world) arrive(e *event) {
	if h := e.to; h.epoch == e.epoch && w.linked(e.from, h.id) {
		h.chain.depth = max(h.chain.depth, e.depth)
		h.deliver(e.from, e.message)
	}
}

// heal ends the partition. Both ends of each link that comes up see it.
func (w *world) heal() {
	w.trace.note(0, "the partition heals")
	w.reachIf(w.ledger.outcome == coolcore.Pending, Healed)
	for a := 1; a <= w.Nodes; a++ {
		for b := 1; b <= w.Nodes; b++ {
			if w.island[a] != w.island[b] {
				w.linkUp(a, b)
			}
		}
	}
}

func (w *world) linkUp(at, peer int) {
	for _, h := range w.hosts[at] {
		if !h.down && !h.retired && h.known() {
			h.load().Sync(peer)
		}
	}
}
