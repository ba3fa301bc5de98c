package engine

import (
	"container/list"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

const (
	// What the lobby's own structures take, roughly, in bytes.
	visitBytes   = 1024
	messageBytes = 128
	// visitLength is more than an honest member says before others join in.
	visitLength = 32
	// probeInterval spaces out the calls for other speakers of a parked instance.
	probeInterval = time.Second
)

// guest is an instance that is not in memory. It waits in the lobby while some
// sender's messages for it do.
type guest struct {
	id      names.ID
	record  store.Record
	stored  bool
	visits  []*visit
	probeAt time.Duration
	inLine  bool
}

// visit is one sender's messages for a guest.
type visit struct {
	guest    *guest
	from     *peer
	place    *list.Element
	messages []coolcore.Message
	spoke    bool
	bytes    int
	// What its streams were charged, which is refunded if the guest is admitted.
	signalCost, payloadCost time.Duration
}

// guestOf describes an instance that is not active. It does not enter the lobby.
func (e *Engine) guestOf(id names.ID) (*guest, error) {
	if g := e.lobby[id]; g != nil {
		return g, nil
	}
	record, stored, err := e.store.Get(id)
	if err != nil {
		return nil, e.checked(err)
	}
	return &guest{id: id, record: record, stored: stored}, nil
}

func (e *Engine) deliverToLobby(a arrival, id names.ID, m coolcore.Message) {
	cost := repeatCost + bytesCost(m.Payload.Len())
	if e.lobby[id] == nil || m.Kind == coolcore.KindAsk {
		cost += lookupCost
	}
	a.charge(cost)
	g, err := e.guestOf(id)
	if err != nil {
		return
	}
	if g.record.State.Outcome != coolcore.Pending {
		e.request(a.from, id, m)
	}
	if g.record.Finished {
		e.recent.add(id, g.record.State.Outcome)
		return
	}
	if m.Kind == coolcore.KindAsk && (!g.stored || !e.isMember(a.from.node)) {
		return
	}
	if m.Kind == coolcore.KindValue && e.openBroadcast(a, g, m) {
		a.meter.refund(cost)
		return
	}
	e.seat(a, g, m, cost)
	switch {
	case e.consider(g):
	case g.record.State.Spoken():
		e.speakForParked(a, g, m)
	case m.Kind == coolcore.KindPresent && a.from.node == id.Leader:
		e.recallBroadcast(a, g)
	}
}

// seat keeps a message in the lobby, as far as its sender's quota allows.
func (e *Engine) seat(a arrival, g *guest, m coolcore.Message, cost time.Duration) {
	p := a.from
	if !e.canKeep(p, nil, visitBytes+messageBytes+m.Payload.Len()) {
		// Symbols that active instances hold must not shut out the sender's next instance.
		p.series.DroppedIncoming.Inc()
		if m.Kind.HasPayload() {
			m = present
		}
	}
	v := e.visitOf(p, g)
	if a.meter == &p.signals {
		v.signalCost += cost
	} else {
		v.payloadCost += cost
	}
	v.spoke = v.spoke || m.Kind != coolcore.KindAsk
	if len(v.messages) >= visitLength {
		p.series.DroppedIncoming.Inc()
		return
	}
	v.messages = append(v.messages, m)
	v.bytes += messageBytes + m.Payload.Len()
	p.keptBytes += messageBytes + m.Payload.Len()
}

func (e *Engine) visitOf(p *peer, g *guest) *visit {
	for _, v := range g.visits {
		if v.from == p {
			return v
		}
	}
	if p.visits.Len() >= e.lobbyPlaces() {
		e.dropOldestVisit(p)
	}
	v := &visit{guest: g, from: p, bytes: visitBytes}
	v.place = p.visits.PushBack(v)
	p.keptBytes += v.bytes
	g.visits = append(g.visits, v)
	e.lobby[g.id] = g
	return v
}

func (e *Engine) dropOldestVisit(p *peer) {
	v := p.visits.Front().Value.(*visit)
	p.series.DroppedIncoming.Add(float64(len(v.messages)))
	v.end()
	g := v.guest
	if g.visits = slices.DeleteFunc(g.visits, func(other *visit) bool { return other == v }); len(g.visits) == 0 {
		delete(e.lobby, g.id)
	}
}

func (v *visit) end() {
	v.from.visits.Remove(v.place)
	v.from.keptBytes -= v.bytes
}

// speakers returns the members known to have spoken in a guest's instance.
func (e *Engine) speakers(g *guest) []int {
	var members []int
	if g.record.State.Spoken() {
		members = append(members, e.self)
	}
	for _, v := range g.visits {
		if v.spoke {
			members = append(members, v.from.node)
		}
	}
	return members
}

// consider activates a guest that can make progress, if there is room. One of t+1
// speakers is honest, so faulty members alone bring nothing into memory.
func (e *Engine) consider(g *guest) bool {
	state := &g.record.State
	// An expected instance has its timer to run, and a leader its value to deliver.
	alone := state.Expected && state.Input == coolcore.InputAwaited ||
		g.id.Leader == e.self && state.Input == coolcore.InputGiven
	if !alone && len(e.speakers(g)) <= e.faults() {
		return false
	}
	pool := &e.room.byLeader[g.id.Leader]
	if len(pool.line) == 0 && e.fits(pool, g.record.Value.Size, 1) {
		_, err := e.activate(g, pool)
		return err == nil
	}
	// Taking turns brings an instance into memory at all members at about the same time.
	if !g.inLine && e.lobby[g.id] == g && len(pool.line) < e.lobbyPlaces() {
		g.inLine, pool.line = true, append(pool.line, g)
	}
	return false
}

// serveLines activates the guests in line, as far as there is room.
func (e *Engine) serveLines() {
	for leader := range e.room.byLeader {
		for pool := &e.room.byLeader[leader]; len(pool.line) > 0; pool.line = pool.line[1:] {
			g := pool.line[0]
			if e.lobby[g.id] == g {
				if !e.fits(pool, g.record.Value.Size, 1) {
					break
				}
				_, _ = e.activate(g, pool) // damage has been reported
			}
			g.inLine, pool.line[0] = false, nil
		}
	}
}

// lobbyPlaces is the number of instances that one sender can have waiting.
func (e *Engine) lobbyPlaces() int { return 2 * max(e.limits.Instances, sweepPage) }

// admitGuest hands the lobby's messages to their instance.
func (e *Engine) admitGuest(g *guest, in *instance) {
	delete(e.lobby, g.id)
	visits := g.visits
	g.visits = nil
	for _, v := range visits {
		v.end()
	}
	for _, v := range visits {
		v.from.signals.refund(v.signalCost)
		v.from.payloads.refund(v.payloadCost)
		a := arrival{from: v.from, meter: &v.from.signals, now: e.now()}
		for _, m := range v.messages {
			if !e.feed(a, in, m) {
				a.charge(uselessCost(m))
			}
		}
	}
}

// speakForParked lets the members that have parked an instance find each other,
// without any of them loading its value before there are t+1.
func (e *Engine) speakForParked(a arrival, g *guest, m coolcore.Message) {
	if m.Kind == coolcore.KindAsk {
		e.links.Send(a.from.node, packetsOf(g.id, []coolcore.Message{present}))
	}
	// A probe must not set off a probe.
	probing := m.Kind == coolcore.KindPresent || m.Kind == coolcore.KindAsk && m.Want == 0
	if !probing && a.now >= g.probeAt {
		g.probeAt = a.now + probeInterval
		e.probe(g.id)
	}
}

func (e *Engine) probe(id names.ID) {
	e.tellMembers(id, present, coolcore.Message{Kind: coolcore.KindAsk})
}
