package sim

import (
	"bytes"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// host treats the core as the daemon does: it persists only when told to, keeps
// an unknown instance's messages in a lobby, parks, retires, and answers from disk.
type host struct {
	w        *world
	id, face int

	instance *coolcore.Instance // nil unless in memory
	lobby    []letter
	disk     disk
	retired  bool // the disk holds a finished instance

	waiting      bool // for inputs, when it was parked
	waitingSince time.Duration

	down   bool
	epoch  int // restarts so far
	dirty  bool
	wakeAt time.Duration
	wake   func()

	chain  chain
	record record
}

type letter struct {
	from    int
	message coolcore.Message
}

type disk struct {
	written bool
	state   coolcore.State
	value   []byte
}

func newHost(w *world, id, face int) *host {
	h := &host{w: w, id: id, face: face, wakeAt: coolcore.Never}
	h.record.offeredAt = coolcore.Never
	h.wake = func() {
		if h.instance != nil && h.wakeAt == w.now {
			h.touch()
		}
	}
	return h
}

func (h *host) honest() bool { return !h.w.faulty[h.id] }

func (h *host) known() bool { return h.instance != nil || h.disk.written }

func (h *host) touch() {
	if !h.dirty {
		h.dirty = true
		h.w.dirty = append(h.w.dirty, h)
	}
}

// load brings the instance into memory, for an event.
func (h *host) load() *coolcore.Instance {
	h.touch()
	if h.instance != nil {
		return h.instance
	}
	w := h.w
	seat := coolcore.Seat{Self: h.id, Leader: w.Leader, Reachable: func(node int) bool { return w.linked(h.id, node) }}
	h.instance = w.p.Resume(seat, h.disk.state.Clone(), h.disk.value)
	h.chain.timeouts = timeouts(h.disk.state)
	if h.waiting {
		h.instance.KeepWaiting(h.waitingSince)
	}
	if h.disk.written {
		h.syncAll()
	}
	for _, l := range h.lobby {
		h.receive(l.from, l.message)
	}
	h.lobby = nil
	return h.instance
}

func (h *host) unload() { h.instance, h.lobby, h.wakeAt = nil, nil, coolcore.Never }

func (h *host) syncAll() {
	for node := 1; node <= h.w.Nodes; node++ {
		h.instance.Sync(node)
	}
}

// client runs a request, which is tried again until the node is up.
func (h *host) client(request func()) {
	switch {
	case h.down && h.honest():
		h.w.at(h.w.now+maxDelay, func() { h.client(request) })
	case !h.down:
		request()
		h.record.unacknowledged = append(h.record.unacknowledged, request)
	}
}

func (h *host) propose(value []byte) {
	h.client(func() { h.offered(value, !h.retired && h.load().Propose(value)) })
}

func (h *host) expectInstance() {
	h.client(func() {
		if !h.retired {
			h.load().Expect()
		}
	})
}

func (h *host) deliver(from int, m coolcore.Message) {
	w := h.w
	if err := w.p.Check(coolcore.Route{From: from, To: h.id, Leader: w.Leader}, m); err != nil {
		h.refused(from, err)
		return
	}
	switch {
	case h.retired:
		h.answer(from, m)
	case h.known():
		h.load()
		h.receive(from, m)
	default:
		h.lobby = append(h.lobby, letter{from, m})
		led := from == w.Leader && (m.Kind == coolcore.KindValue || m.Kind == coolcore.KindPresent)
		if led || w.eager && m.Kind != coolcore.KindAsk || h.speakers() > w.t {
			h.load()
		}
	}
}

func (h *host) speakers() (count int) {
	var spoke [256]bool
	for _, l := range h.lobby {
		if l.message.Kind != coolcore.KindAsk && !spoke[l.from] {
			spoke[l.from] = true
			count++
		}
	}
	return count
}

func (h *host) receive(from int, m coolcore.Message) {
	if m.Kind.HasPayload() {
		var keep bool
		if m, keep = h.read(from, m); !keep {
			return
		}
	}
	news, err := h.instance.Receive(from, m)
	if err != nil {
		h.refused(from, err)
	}
	if m.Kind == coolcore.KindValue {
		h.offered(m.Payload.Bytes(), news)
	}
}

// largePayload is the size from which a node always compares as it reads.
const largePayload = 8 << 10

// read takes a payload off the wire as plain bytes, in each of the ways that
// [coolcore.Instance.Need] allows.
func (h *host) read(from int, m coolcore.Message) (coolcore.Message, bool) {
	w := h.w
	if w.Pressure || m.Payload.Len() >= largePayload {
		need, full := h.instance.Need(from, m.Kind), w.Pressure && w.now < w.calm && w.oneIn(3)
		switch {
		case !need.Wanted:
			return m, false
		case w.sameBytes(m.Payload, need.Expected) && need.Expected.Len() > 0:
			return coolcore.Message{Kind: m.Kind, Payload: need.Expected}, true
		case need.Expected.Len() > 0 && full:
			w.reach(MismatchDropped)
			h.instance.Mismatch(from, m.Kind)
			return m, false
		case full:
			w.reach(PayloadDropped)
			w.lossy = true
			return coolcore.Message{Kind: coolcore.KindPresent}, true
		}
	}
	m.Payload = coolcore.NewPayload(m.Payload.Bytes())
	return m, true
}

// sameBytes computes both payloads in full, and keeps neither.
func (w *world) sameBytes(a, b coolcore.Payload) bool {
	size := a.Len()
	if size != b.Len() {
		return false
	}
	w.scratch = slices.Grow(w.scratch[:0], 2*size)
	return bytes.Equal(a.Range(w.scratch[:size], 0), b.Range(w.scratch[size:2*size], 0))
}

func (h *host) answer(to int, m coolcore.Message) {
	want, request := m.Request()
	if !request {
		return
	}
	for _, reply := range h.w.p.Answer(h.id, to, want, h.disk.state.Outcome, h.disk.value) {
		if h.honest() && !h.w.faulty[to] {
			h.w.reach(Answered)
			if reply.Payload.Len() > 0 {
				h.w.reach(AnsweredWithSymbol)
			}
		}
		h.send(coolcore.Envelope{To: to, Message: reply})
	}
}

func (h *host) advance() {
	w, in := h.w, h.instance
	if h.dirty = false; in == nil {
		return
	}
	duties := in.Advance(w.now)
	state := in.State()
	retire := duties.Done || w.Pressure && in.Finished() && w.oneIn(2)
	if duties.Persist || retire {
		h.persist(duties.NewValue)
	}
	h.record.unacknowledged = nil
	h.chain.step(state, duties.Send)
	if h.honest() {
		h.checkStep(state, duties)
	}
	for _, e := range duties.Send {
		h.send(e)
	}
	switch {
	case retire:
		if h.retired = true; !duties.Done {
			w.reach(RetiredEarly)
		}
		h.unload()
	case duties.WakeAt != h.wakeAt:
		if h.wakeAt = duties.WakeAt; h.wakeAt != coolcore.Never {
			w.at(h.wakeAt, h.wake)
		}
	}
	if w.Restarts == AfterWord && h.honest() && w.now < w.calm && h.epoch < 2 && slices.ContainsFunc(duties.Send, w.isFatal) {
		h.crash()
	}
}

func (w *world) isFatal(e coolcore.Envelope) bool { return e.Bits > 0 && w.fatal(e.Message) }

func (h *host) persist(newValue bool) {
	h.disk.written, h.disk.state = true, h.instance.State().Clone()
	if newValue {
		h.disk.value, _ = h.instance.Value()
	}
}

func (h *host) send(e coolcore.Envelope) {
	w := h.w
	if !h.honest() {
		w.attack.relay(h, e.To, e.Message)
		return
	}
	h.checkMessage(e)
	w.post(h.id, 0, e.To, h.chain.depth, e.Message)
	w.attack.overhear(h, e.Message)
}

// crash loses all that was not persisted, and the messages on their way in.
func (h *host) crash() {
	w := h.w
	if h.down {
		return
	}
	w.trace.note(h.id, "crashes")
	if h.instance != nil {
		w.reach(RestartedMidway)
	}
	h.down, h.waiting, w.lossy = true, false, true
	h.epoch++
	h.unload()
	for _, request := range h.record.unacknowledged {
		h.client(request)
	}
	h.record.unacknowledged = nil
	w.at(w.now+tick+w.within(min(w.calm-w.now, pick(w.rng, 0, maxDelay, w.calm))), h.boot)
}

func (h *host) boot() {
	w := h.w
	w.trace.note(h.id, "restarts from its disk")
	h.down = false
	for peer := 1; peer <= w.Nodes; peer++ {
		w.linkUp(h.id, peer)
		w.linkUp(peer, h.id)
	}
	w.attack.greet(h)
}

// park moves an instance to the disk. Of its timers, only the wait for inputs goes on.
func (h *host) park() {
	if h.instance == nil || h.dirty {
		return
	}
	h.w.trace.note(h.id, "parks the instance")
	h.w.reach(Parked)
	h.w.lossy = true
	h.persist(false)
	h.waitingSince, h.waiting = h.instance.WaitingSince()
	h.unload()
}

// repair syncs a stalled instance, or asks about one that another node lists.
func (h *host) repair() {
	w := h.w
	switch {
	case h.down || h.retired:
	case h.known():
		h.load()
		h.syncAll()
	default:
		if w.ledger.outcome != coolcore.Pending {
			w.reach(CaughtUp)
		}
		for member := 1; member <= w.m; member++ {
			if member != h.id {
				h.send(coolcore.Envelope{To: member, Message: coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare}})
			}
		}
	}
}
