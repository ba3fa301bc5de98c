package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
)

// node does for a core what package engine does in the daemon: it gives it events,
// and carries out its duties.
type node struct {
	w        *world
	id, twin int
	disk     disk
	loaded   loaded
	epoch    int // restarts so far
	backup   *backup

	// A crash loses these.
	core     *core.Core // nil while the node is down
	front    core.Front // the core itself, or the log's sequencer
	replica  *replica   // in a run of the log
	bootedAt time.Duration
	duties   *core.Duties // that are being carried out
	wakeAt   time.Duration
	up       []bool  // by peer, as the core has been told
	links    []*link // by peer; nil until one has a queue
	calls    []*call
	staged   []names.ID    // the instances whose values it has written apart
	readers  []listRequest // that wait for news in this node's list

	touched   bool
	lastWords int // how many more messages a member of [Crash] sends
	chain     chain
}

func newNode(w *world, id, twin int) *node {
	n := &node{w: w, id: id, twin: twin, disk: newDisk(w.m), loaded: w.firstLoaded(id)}
	if w.Adversary == Crash && w.faulty[id] {
		n.lastWords = w.rng.IntN(10 * w.m * max(w.Instances, 1, w.m*w.Entries/2)) // an instance takes about 8 to each
	}
	n.start()
	return n
}

func (n *node) honest() bool { return !n.w.faulty[n.id] }

// now is the core's time, which begins again at each start.
func (n *node) now() time.Duration { return n.w.now - n.bootedAt }

// at schedules an action that a crash cancels.
func (n *node) at(when time.Duration, action func()) {
	epoch := n.epoch
	n.w.at(when, func() {
		if n.epoch == epoch {
			action()
		}
	})
}

func (n *node) start() {
	w, last := n.w, n.w.Nodes
	if n.id > w.m {
		last = w.m
	}
	if w.log != nil {
		n.startReplica()
	} else {
		n.core = core.New(core.Config{
			Self: n.id, Protocol: n.loaded.protocol, Limits: n.loaded.limits, Tuning: w.tuning, Store: &n.disk, Observer: observer{n}, OffersFastPath: !w.older[n.id],
		})
		n.front = n.core
		n.core.Retain(n.policy(), 0)
	}
	n.bootedAt, n.wakeAt, n.up = w.now, coolcore.Never, make([]bool, last+1)
	n.touch()
}

// touch has the node run at the end of this tick.
func (n *node) touch() {
	if !n.touched {
		n.touched, n.w.touched = true, append(n.w.touched, n)
	}
}

// run acts on what this tick's events have caused.
func (n *node) run() {
	for steps := 0; n.core != nil && n.w.result.Violation == nil; steps++ {
		if n.serve(); n.core == nil || n.duties != nil || n.front.WakeAt() > n.now() {
			break
		}
		if n.step(); steps > 10_000 {
			n.w.fail(Termination, "node %d keeps asking for a step at once", n.id)
		}
	}
	if n.touched = false; n.core == nil || n.duties != nil {
		return
	}
	if at := n.front.WakeAt(); at != coolcore.Never && at+n.bootedAt < n.wakeAt {
		at += n.bootedAt
		n.wakeAt = at
		n.at(at, func() {
			if n.wakeAt == at {
				n.wakeAt = coolcore.Never
				n.touch()
			}
		})
	}
}

// serve passes on what any event can bring: replies to clients, and answers to peers.
func (n *node) serve() {
	var replies []core.Reply
	for r := range n.core.Replies {
		replies = append(replies, r)
	}
	for _, r := range replies {
		r.To.Owner.(*call).receive(r.Receipt)
	}
	for _, peer := range slices.Collect(n.core.Answerable) {
		n.answer(peer)
	}
	if n.replica != nil {
		n.serveLog()
	}
}

func (n *node) step() {
	w := n.w
	d := n.front.Step(n.now(), w.date())
	n.duties = d
	if w.log == nil {
		if n.honest() {
			n.checkStep(d)
		}
		n.countRounds(d)
	}
	if !n.sendAll(d.SendFirst) {
		return
	}
	for _, l := range d.Lists {
		n.requestList(l)
	}
	for _, s := range d.Stages {
		n.staged = append(n.staged, s.ID)
		n.at(w.now+w.within(4*w.syncTime), func() { n.core.Staged(n.now(), s.ID, nil); n.touch() })
	}
	for _, r := range d.Repairs {
		n.repair(r)
	}
	var ofLog sequencer.Writes
	if n.replica != nil {
		if ofLog = n.replica.Writes(); n.honest() {
			n.checkLogStep(d, ofLog)
		}
	}
	n.disk.write(d, ofLog)
	if took := w.within(w.syncTime); d.Sync && took > 0 {
		n.at(w.now+took, func() { n.commit(); n.touch() })
	} else {
		n.commit()
	}
}

func (n *node) commit() {
	d := n.duties
	if d.Sync {
		n.sync()
	}
	if !n.sendAll(d.SendLast) {
		return
	}
	n.front.Committed(n.now())
	if n.duties = nil; n.honest() && n.replica != nil {
		n.checkLogBounds()
	} else if n.honest() && n.w.many() {
		n.checkBounds()
	}
}

// sync makes all that has been written durable.
func (n *node) sync() {
	outcomes := n.disk.Outcomes()
	n.disk.sync(func(e *stored) {
		if n.honest() && n.w.log == nil {
			n.w.instanceOf(e.ID).checkDurable(n, e)
		}
	})
	if n.disk.Outcomes() != outcomes {
		n.serveReaders()
	}
}

// sendAll reports whether the node is still up afterwards.
func (n *node) sendAll(byReceiver core.Outgoing) bool {
	w, fatal := n.w, false
	for to, packets := range byReceiver {
		for i := 0; i < len(packets) && n.core != nil; i++ {
			n.send(to, &packets[i])
			fatal = fatal || w.Restarts == AfterWord && packets[i].Bits > 0 && w.fatal(packets[i].Message)
		}
		if len(packets) > 0 && n.core != nil {
			n.flush(to)
		}
	}
	if fatal && n.honest() && w.now < w.calm && n.epoch < 2 {
		n.crash()
	}
	return n.core != nil
}

func (n *node) countRounds(d *core.Duties) {
	if state, active := n.core.State(n.w.instances[0].id); active && !n.w.many() {
		n.chain.step(state, d)
	}
}

// stop loses all that is in memory, and the messages on their way in.
func (n *node) stop() {
	n.core, n.front, n.replica, n.duties, n.links, n.readers = nil, nil, nil, nil, nil, nil
	n.epoch++
	n.w.relink(n.id)
}

// crash stops an honest node, and starts it again later from what its disk has kept.
func (n *node) crash() {
	w := n.w
	if n.core == nil {
		return
	}
	w.trace.note(n.id, "crashes")
	w.reachIf(n.core.Load().Active > 0, RestartedMidway)
	n.stop()
	w.reachIf(n.disk.loseUnsynced(w.rng), UnsyncedLost)
	n.sync()
	n.damageInput()
	if n.failCalls(); w.log != nil {
		w.log.failAppends(n)
	}
	w.at(w.now+tick+w.within(min(w.calm-w.now, pick(w.rng, 0, maxDelay, w.calm))), n.restart)
}

func (n *node) restart() {
	w := n.w
	w.trace.note(n.id, "restarts from its disk")
	n.changeVersion()
	n.start()
	if w.log != nil {
		w.relink(n.id)
		return
	}
	n.chain.timeouts = 0
	if e := n.disk.entries[w.instances[0].id]; e != nil {
		n.chain.timeouts = timeouts(e.State)
	}
	w.relink(n.id)
	for _, in := range w.instances {
		if in.planned && in.start <= w.now {
			in.attack.greet(n)
		}
	}
}
