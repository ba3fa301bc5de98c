package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sendqueue"
)

// link is what one node holds for a peer, in both directions.
type link struct {
	queue   *sendqueue.Queue // only in a run of many instances
	sending bool             // the bulk stream is busy with a payload
	answer  []peermsg.Packet // that waits for room in the queue
	listing bool             // this node has asked for the peer's list

	unread [peermsg.Streams][]event // what the peer sent while its stream was paused
}

func (n *node) linkTo(peer int) *link {
	if n.links == nil {
		n.links = make([]*link, len(n.up))
	}
	if n.links[peer] == nil {
		n.links[peer] = new(link)
		if n.w.many() && n.honest() {
			n.links[peer].queue = sendqueue.New(n.w.queueLimits())
		}
	}
	return n.links[peer]
}

// isLink reports whether l is still the link to a peer.
func (n *node) isLink(peer int, l *link) bool { return n.links != nil && n.links[peer] == l }

func (n *node) unread(from int, s peermsg.Stream) int {
	if n.links == nil || n.links[from] == nil {
		return 0
	}
	return len(n.links[from].unread[s])
}

// linkChanged loses all that the link held.
func (n *node) linkChanged(peer int, up bool) {
	n.up[peer] = up
	n.core.Offered(peer, up && !n.w.older[peer])
	n.front.LinkChanged(n.now(), peer, up)
	n.touch()
	if n.links == nil || n.links[peer] == nil {
		return
	}
	if n.links[peer].listing {
		n.core.Listed(n.now(), peer, nil)
	}
	n.links[peer] = nil
	n.answer(peer)
}

func (w *world) streamOf(m coolcore.Message) peermsg.Stream {
	// A symbol that is computed on demand is compared as it is read, which spares its copy.
	if size := m.Payload.Len(); size > w.inline() || m.Payload.Footprint() > size {
		return peermsg.Bulk
	}
	return peermsg.Signal
}

func (n *node) send(to int, p *peermsg.Packet) {
	w := n.w
	if !n.honest() && w.log != nil {
		w.log.relay(n, to, *p)
		return
	} else if !n.honest() {
		w.instanceOf(p.ID).attack.relay(n, to, *p)
		return
	}
	n.checkMessage(to, p)
	switch {
	case !n.up[to]:
	case !w.many():
		w.post(n.id, 0, to, n.chain.depth, *p)
	case n.linkTo(to).queue.Add(p) > 0:
		w.reach(QueueDropped)
	}
}

// flush hands the streams as much of a peer's queue as they take.
func (n *node) flush(to int) {
	if !n.w.many() || !n.honest() || !n.up[to] {
		return
	}
	w, l := n.w, n.linkTo(to)
	for len(l.answer) > 0 && l.queue.AddIfIdle(&l.answer[0]) {
		if l.answer = l.answer[1:]; len(l.answer) == 0 {
			n.at(w.now, func() { n.answer(to) })
		}
	}
	n.checkQueue(l.queue)
	for l.queue.Waiting(peermsg.Signal) > 0 && w.reads(to, n.id, peermsg.Signal) {
		signals := l.queue.TakeSignals(nil)
		for _, p := range signals {
			w.post(n.id, 0, to, 0, p)
		}
		if l.queue.SignalsSent(signals); len(l.answer) > 0 {
			n.at(w.now, func() { n.flush(to) })
		}
	}
	if l.sending || l.queue.Waiting(peermsg.Bulk) == 0 || !w.reads(to, n.id, peermsg.Bulk) {
		return
	}
	l.sending = true
	n.at(w.now+time.Duration(l.queue.NextPayload().Message.Payload.Len())*tick/bytesPerTick, func() {
		if n.isLink(to, l) {
			w.post(n.id, 0, to, 0, *l.queue.NextPayload())
			l.queue.PayloadSent()
			l.sending = false
			n.flush(to)
		}
	})
}

// reads reports whether a node's end of a stream has room for more.
func (w *world) reads(to, from int, s peermsg.Stream) bool {
	if w.faulty[to] {
		return w.Abuses&NeverRead == 0
	}
	return w.nodes[to][0].unread(from, s) < window
}

// answer serves a peer's requests from the disk, as fast as its queue takes them.
func (n *node) answer(peer int) {
	w := n.w
	for n.core != nil && (!w.many() || len(n.linkTo(peer).answer) == 0) {
		a, ready, retryAt := n.core.NextAnswer(n.now(), peer)
		if n.touch(); !ready {
			if retryAt != coolcore.Never {
				n.at(n.bootedAt+retryAt, func() { n.answer(peer) })
			}
			return
		}
		var read []byte
		messages := a.First
		if e := n.disk.durableOutcome(a.ID); e != nil && n.up[peer] && (a.Want == 0 || n.readable(e)) {
			if a.Want != 0 {
				read = e.value
			}
			messages = append(messages, w.p.Answer(n.id, peer, a.Want, e.State.Outcome, read)...)
		}
		if len(messages) > 0 && n.up[peer] {
			n.sendAnswer(peer, peermsg.Packets(a.ID, messages...))
		}
		if n.core != nil {
			n.core.Answered(n.now(), peer, len(read))
		}
	}
}

func (n *node) sendAnswer(peer int, packets []peermsg.Packet) {
	w := n.w
	w.reachIf(n.honest() && !w.faulty[peer], Answered)
	w.reachIf(n.honest() && !w.faulty[peer] && packets[len(packets)-1].Message.Kind.HasPayload(), AnsweredWithSymbol)
	for i := 0; i < len(packets) && n.core != nil; i++ {
		if !w.many() || !n.honest() {
			n.send(peer, &packets[i])
			continue
		}
		n.checkMessage(peer, &packets[i])
		n.linkTo(peer).answer = packets
	}
	n.flush(peer)
}

// receive gives the core a message, or holds it while its stream is paused.
func (n *node) receive(e *event) {
	s := n.w.streamOf(e.Message)
	if e.since = n.now(); n.unread(e.from, s) == 0 && n.read(e) {
		return
	}
	from, l := e.from, n.linkTo(e.from)
	if l.unread[s] = append(l.unread[s], *e); len(l.unread[s]) == 1 {
		n.readLater(from, l, s)
	}
}

func (n *node) readLater(from int, l *link, s peermsg.Stream) {
	n.at(n.w.now+2*tick, func() {
		if !n.isLink(from, l) {
			return
		}
		for len(l.unread[s]) > 0 && n.read(&l.unread[s][0]) {
			if l.unread[s] = l.unread[s][1:]; len(l.unread[s]) > 0 {
				l.unread[s][0].since = n.now()
			}
		}
		if len(l.unread[s]) > 0 {
			n.readLater(from, l, s)
		}
		if !n.w.faulty[from] && n.w.nodes[from][0].core != nil {
			n.w.nodes[from][0].flush(n.id)
		}
	})
}

// read reports whether the core was ready for a message.
func (n *node) read(e *event) bool {
	w, m, s := n.w, e.Message, n.w.streamOf(e.Message)
	h := peermsg.Header{From: e.from, ID: e.ID, Kind: m.Kind, Size: m.Payload.Len()}
	if n.core.ReadAt(e.from, s) > n.now() {
		n.checkPause(e.from)
		return false
	}
	if s == peermsg.Bulk && n.core.PayloadAt(h, e.since) > n.now() {
		w.reachIf(m.Kind == coolcore.KindValue, ValueHeldBack)
		return false
	}
	n.touch()
	n.chain.depth = max(n.chain.depth, e.depth)
	if m.Kind == coolcore.KindValue && w.byID[e.ID] != nil {
		w.byID[e.ID].offered(n, m.Payload.Bytes())
	}
	if s == peermsg.Signal {
		e.Message.Payload = coolcore.NewPayload(m.Payload.Bytes()) // the wire carries plain bytes
		n.front.Deliver(n.now(), e.from, []peermsg.Packet{e.Packet})
		return true
	}
	transfer := n.front.BeginPayload(n.now(), h)
	transfer.Read(body{w, m.Payload}, func() bool { return n.core.MakeRoom(h) })
	n.front.EndPayload(n.now(), transfer)
	return true
}

// body is a large payload on the wire.
type body struct {
	w       *world
	payload coolcore.Payload
}

func (b body) Read() ([]byte, error) { return b.payload.Bytes(), nil }

// Compare computes both payloads in full, and keeps neither if they are equal.
func (b body) Compare(want coolcore.Payload, keep func() bool) (equal bool, data []byte, err error) {
	if size := want.Len(); size == b.payload.Len() {
		b.w.scratch = slices.Grow(b.w.scratch[:0], 2*size)
		equal = bytes.Equal(want.Range(b.w.scratch[:size], 0), b.payload.Range(b.w.scratch[size:2*size], 0))
	}
	if !equal && keep() {
		data = b.payload.Bytes()
	}
	return equal, data, nil
}
