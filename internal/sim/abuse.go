package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Abuse is a set of ways to use up a node's resources, beside what the [Adversary] does.
type Abuse uint16

// The abuses. All but FloodReads are the faulty members'.
const (
	FloodNames       Abuse = 1 << iota // speak in instances that nobody has proposed
	FloodRequests                      // fill their quota, and ask about parked and finished instances
	FloodReads                         // a reader asks an honest node about unknown names
	FalseLists                         // list outcomes that do not exist
	LoneBroadcasts                     // lead large broadcasts to one member
	LargeBroadcasts                    // lead large broadcasts to all, as fast as they are taken
	UnevenBroadcasts                   // give one member a byte and the others a large value, in turn
	NeverRead                          // read nothing from their links
	RemakeLinks                        // drop and remake their links
	FalseExpiry                        // say that values have been deleted
)

var abuseNames = [...]string{
	"flood-names", "flood-requests", "flood-reads", "false-lists", "lone-broadcasts",
	"large-broadcasts", "uneven-broadcasts", "never-read", "remake-links", "false-expiry",
}

func (a Abuse) String() string {
	words := []string{}
	for i, name := range abuseNames {
		if a&(1<<i) != 0 {
			words = append(words, name)
		}
	}
	return "[" + strings.Join(words, " ") + "]"
}

// abuse carries out a run's abuses. Each goes as fast as its victim reads.
type abuse struct {
	*world
	from, until time.Duration
	pause       time.Duration // between two broadcasts to all
	victim      int
	made        int // names so far
	large       []byte
	reading     []*core.Request
	readingAt   *core.Core
}

func (a *abuse) plan(w *world) {
	if a.world = w; w.Abuses != 0 {
		// It begins before the clients do, so that its first allowance is spent.
		a.from, a.until = max(w.opening-patience, 0), w.opening+pick(w.rng, inputWait, 3*inputWait)
		a.pause = pick(w.rng, 3*maxDelay, delta)
	}
}

func (a *abuse) begin() {
	if a.Abuses == 0 {
		return
	}
	a.victim, a.large = a.order[0], make([]byte, smallMaxValue)
	a.every(FloodReads, maxDelay, a.floodReads)
	for _, liar := range a.result.Faulty {
		if a.Abuses&FloodRequests != 0 {
			for i := range 2 {
				a.send(liar, a.victim, parkedName(liar, i), withPayload(coolcore.KindValue, []byte("x")))
			}
		}
		a.every(FloodNames, maxDelay, func() { a.floodNames(liar) })
		a.every(FloodRequests, maxDelay, func() { a.floodRequests(liar) })
		a.every(LoneBroadcasts, delta, func() { a.broadcast(liar, a.order[:1], nil) })
		a.every(LargeBroadcasts, a.pause, func() { a.broadcast(liar, a.order, nil) })
		a.every(UnevenBroadcasts, a.pause, func() { a.broadcastUnevenly(liar) })
		a.every(RemakeLinks, 3*delta, func() { a.remakeLinks(liar) })
		a.every(FalseExpiry, 2*maxDelay, func() { a.claimFalsely(liar) })
	}
}

func (a *abuse) every(which Abuse, period time.Duration, act func()) {
	var again func()
	again = func() {
		if a.now < a.until {
			act()
			a.at(a.now+period, again)
		}
	}
	if a.Abuses&which != 0 {
		a.at(a.from, again)
	}
}

func (a *abuse) send(from, to int, id names.ID, m coolcore.Message) {
	a.post(from, 0, to, 0, peermsg.Packet{ID: id, Message: m})
}

func withPayload(kind coolcore.Kind, data []byte) coolcore.Message {
	return coolcore.Message{Kind: kind, Payload: coolcore.NewPayload(data)}
}

func (a *abuse) newName(leader int) names.ID {
	a.made++
	return names.ID{Name: fmt.Sprint("made-up/", a.made), Leader: leader}
}

func parkedName(liar, i int) names.ID {
	return names.ID{Name: fmt.Sprint("parked/", i%2), Leader: liar}
}

func (a *abuse) isRead(liar, to int, s peermsg.Stream) bool {
	return a.nodes[to][0].unread(liar, s) == 0
}

func (a *abuse) junk(kind coolcore.Kind) coolcore.Message {
	return withPayload(kind, a.large[:pick(a.rng, 1, smallInline, a.p.Code().SymbolSize(smallMaxValue-1))])
}

func (a *abuse) floodNames(liar int) {
	to := pick(a.rng, a.victim, pick(a.rng, a.order...))
	for range 8 {
		m := pick(a.rng, a.junk(coolcore.KindOffer), a.junk(coolcore.KindShare), peermsg.Present,
			coolcore.Message{Kind: coolcore.KindNoInput}, coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero})
		if a.isRead(liar, to, a.streamOf(m)) {
			a.send(liar, to, a.newName(pick(a.rng, 0, 0, liar, 1+a.rng.IntN(a.m))), m)
		}
	}
}

// floodRequests pushes out each of its requests, and with it the victim's note of
// having answered, by filling its quota with other names.
func (a *abuse) floodRequests(liar int) {
	if !a.isRead(liar, a.victim, peermsg.Signal) {
		return
	}
	if a.isRead(liar, a.victim, peermsg.Bulk) {
		a.send(liar, a.victim, a.newName(0), a.junk(coolcore.KindShare))
	}
	for i := range 12 {
		id := parkedName(liar, i)
		if i%3 == 2 {
			id = pick(a.rng, a.instances...).id
		}
		a.send(liar, a.victim, id, coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare | coolcore.WantOffer})
	}
}

// floodReads gives up on its last reads, and makes new ones.
func (a *abuse) floodReads() {
	n := a.nodes[a.victim][0]
	if n.core == nil {
		return
	}
	for _, r := range a.reading {
		if a.readingAt == n.core {
			n.core.Abandon(r)
		}
	}
	a.reading, a.readingAt = a.reading[:0], n.core
	ignored := &call{n: n, take: func(core.Receipt) {}}
	for range 12 {
		a.reading = append(a.reading, &core.Request{ID: a.newName(0), Client: 1, Owner: ignored})
		n.core.Await(n.now(), a.reading[len(a.reading)-1], a.oneIn(2))
	}
	n.touch()
}

// falsePage lists names that nobody has proposed, and real ones before they are decided.
func (a *abuse) falsePage(after peermsg.Cursor) *peermsg.Page {
	page := &peermsg.Page{Next: peermsg.Cursor{Epoch: 2, Position: after.Position + 1}, More: true}
	for range 2 * a.tuning.CatchUp.Window {
		page.IDs = append(page.IDs, pick(a.rng, a.newName(0), a.newName(0), pick(a.rng, a.instances...).id))
		page.Sizes = append(page.Sizes, pick(a.rng, 0, smallMaxValue))
	}
	return page
}

// broadcast gives some members a large value and helps them to hold it, and gives others one byte.
func (a *abuse) broadcast(liar int, holders, others []int) {
	for _, to := range holders {
		if !a.isRead(liar, to, peermsg.Bulk) {
			return
		}
	}
	in := a.instanceOf(a.newName(liar))
	for _, to := range others {
		in.say(liar, to, 0, withPayload(coolcore.KindValue, []byte("x")))
	}
	for _, to := range holders {
		// The others' symbols then bring the instance into memory before its value comes.
		a.at(a.now+time.Duration(min(len(others), 1))*3*maxDelay, func() {
			in.say(liar, to, 0, withPayload(coolcore.KindValue, a.large))
		})
		for _, helper := range a.result.Faulty {
			if len(others) > 0 {
				speaker{in, helper, to}.claim(a.large, bba.One, bba.One)
			}
		}
	}
	for _, to := range others {
		for _, helper := range a.result.Faulty {
			in.say(helper, to, 0, coolcore.Message{Kind: coolcore.KindSuccess, Step: 3, Bit: bba.One})
		}
	}
}

func (a *abuse) broadcastUnevenly(liar int) {
	turn := len(a.instances) % len(a.order)
	members := slices.Concat(a.order[turn:], a.order[:turn])
	a.broadcast(liar, members[a.t:], members[:a.t])
}

func (a *abuse) remakeLinks(liar int) {
	for _, n := range a.honest {
		if n.core != nil && n.up[liar] {
			n.linkChanged(liar, false)
			n.linkChanged(liar, true)
		}
	}
}
