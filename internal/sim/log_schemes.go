package sim

import (
	"slices"
	"strings"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// Scheme is a set of things that the faulty members do to the log, beside what their
// [Adversary] does to each instance.
type Scheme uint16

// The schemes.
const (
	Censor         Scheme = 1 << iota // carry no client's entry
	Forge                             // carry a client's id with other bytes, before the entry itself
	Replay                            // carry entries again, and successors before their predecessors
	SelectiveBatch                    // send a batch to only t+1 members
	HalfBatch                         // do so, and say nothing more in its instance
	LateBatch                         // send it at about the end of the grace
	JunkBatch                         // send one that does not parse
	FutureBatches                     // send some for rounds that are far ahead, or long past
	FalseNotices
	WildVotes  // for the window and the checkpoints' spacing
	WrongState // propose another snapshot
	Hoard      // ask the others to keep all that expires
)

var schemeNames = [...]string{
	"censor", "forge", "replay", "selective", "half", "late", "junk", "future", "notices", "votes", "state", "hoard",
}

func (s Scheme) String() string {
	var set []string
	for i, name := range schemeNames {
		if s&(1<<i) != 0 {
			set = append(set, name)
		}
	}
	return "[" + strings.Join(set, " ") + "]"
}

func (a Adversary) runsSchemes() bool { return a == Scheming || a == Twins || a == Liar }

// carry has a faulty member's sequencer take an entry for a while. One that never gets in
// would have it open rounds for ever, as a faulty member may.
func (n *node) carry(item order.Item) {
	s := &pending.Submission{Digest: entry.DigestOf(item.ID, item.Value), Item: item, Carrier: n.id, Since: 1 << 60}
	n.replica.Submit(n.now(), s)
	n.touch()
	n.at(n.w.now+4*delta, func() { n.replica.Abandon(s) })
}

func (n *node) takeFromClient(c *appendCall) {
	l := n.w.log
	if l.Schemes&Forge != 0 {
		n.carry(order.Item{ID: c.ID, Value: []byte("forged")})
	}
	if l.Schemes&Censor == 0 && (c.carrier == n.id || l.oneIn(4)) {
		n.carry(c.Item)
	}
}

// scheme does what a faulty member does of its own accord, again and again until its time is over.
func (n *node) scheme() {
	l := n.w.log
	if n.core == nil || l.now > l.mischiefUntil || !l.Adversary.runsSchemes() {
		return
	}
	if l.Adversary != Scheming && l.oneIn(3) { // so that twins have different batches
		n.carry(order.Item{ID: "own", Value: []byte{byte(n.twin), byte(l.rng.IntN(256))}})
	}
	round, to := l.record.rounds(), 1+l.rng.IntN(l.Nodes)
	if l.Schemes&FutureBatches != 0 && to <= l.m && to != n.id {
		id := names.Batch(pick(l.rng, 1, round+1, round+2, round+3, round+4+l.rng.Uint64N(100)), n.id)
		l.post(n.id, n.twin, to, 0, peermsg.Packet{ID: id, Message: withPayload(coolcore.KindValue, order.Batch{}.Encode())})
	}
	if l.Schemes&FalseNotices != 0 && to != n.id {
		l.post(n.id, n.twin, to, 0, peermsg.Packet{ID: names.Notice, Message: l.falseNotice()})
	}
	n.at(l.now+tick+l.within(delta/2), n.scheme)
}

func (l *logRun) falseNotice() coolcore.Message {
	number := func() uint64 {
		return pick(l.rng, 0, l.rng.Uint64N(4), l.record.rounds()+l.rng.Uint64N(4), 1<<40, 1<<63)
	}
	position := sequencer.Position{Opened: number(), Ordered: number(), Index: number(), Checkpoint: number()}
	n := sequencer.Notice{Position: position, Excluded: l.oneIn(2), Heard: number(), Asks: l.oneIn(2)}
	n.Deleted, n.Fetching, n.Seeks, n.Offers = number()%(1<<50), number()%(1<<50), number()%(1<<50), number()%(1<<50)
	return n.Message()
}

// relay passes on, or not, what a faulty member's sequencer sends.
func (l *logRun) relay(n *node, to int, p peermsg.Packet) {
	own, honest := p.ID.Leader == n.id, !l.faulty[to]
	isBatch, left := own && p.Message.Kind == coolcore.KindValue, honest && !slices.Contains(l.order[:l.t+1], to)
	switch {
	case l.calls == 0 && l.now > max(l.lastCall, l.calm)+quietFor:
		return // two that fail in turn could keep the others readmitting them for ever
	case l.muteFrom != 0 && l.now >= l.muteFrom, l.Schemes&Hoard != 0 && p.ID == names.Notice:
		return
	case l.Adversary == Crash:
		if n.lastWords--; n.lastWords < 0 {
			n.stop()
			return
		}
	case l.Adversary != Scheming && honest && l.side[to] != n.twin, l.withholds != nil && l.withholds(to, p):
		return
	case l.Schemes&(SelectiveBatch|HalfBatch) != 0 && isBatch && left, l.Schemes&HalfBatch != 0 && own && !isBatch:
		return
	case l.Schemes&FalseNotices != 0 && p.ID == names.Notice && l.now < l.mischiefUntil:
		p.Message = l.falseNotice()
	case isBatch && l.Schemes&(JunkBatch|Replay) != 0:
		p.Message = withPayload(coolcore.KindValue, l.madeUpBatch(p.ID))
	case l.Adversary == Liar && honest && p.ID != names.Notice && l.oneIn(3):
		p.Message = l.twist(p.Message)
	}
	if own && l.Schemes&LateBatch != 0 && (isBatch || p.Message.Kind == coolcore.KindOffer) {
		n.at(l.now+l.protocols.Grace()-l.within(3*maxDelay), func() { l.post(n.id, n.twin, to, 0, p) })
		return
	}
	l.post(n.id, n.twin, to, 0, p)
}

// madeUpBatch returns the same bytes for every receiver, so that the honest members decide them.
func (l *logRun) madeUpBatch(id names.ID) []byte {
	if data, made := l.record.madeUp[id]; made {
		return data
	}
	batch := order.Batch{Votes: order.Votes{Readmit: []int{id.Leader}, Ended: 1 << 40}}
	for i := 0; i < 2 && l.Schemes&Replay != 0 && len(l.appends) > 0; i++ {
		if c := pick(l.rng, l.appends[len(l.appends)-1], pick(l.rng, l.appends...)); len(c.Value) < smallEntry {
			batch.Items = append(batch.Items, c.Item)
		}
	}
	data := batch.Encode()
	if l.Schemes&JunkBatch != 0 && (l.Schemes&Replay == 0 || l.oneIn(2)) {
		data = pick(l.rng, nil, data[:len(data)-1], append(data, 0), []byte{2, 0, 0, 0, 0, 0},
			order.Batch{Items: []order.Item{{ID: "\x1b[2J"}}}.Encode(), order.Batch{Items: slices.Repeat([]order.Item{{ID: "x"}}, 5)}.Encode())
	}
	l.record.madeUp[id] = data
	return data
}

// twist changes a message's bit, or a byte of its payload.
func (l *logRun) twist(m coolcore.Message) coolcore.Message {
	if size := m.Payload.Len(); size > 0 {
		data := slices.Clone(m.Payload.Bytes())
		data[l.rng.IntN(size)] ^= 1
		m.Payload = coolcore.NewPayload(data)
	} else if m.Bit != bba.Unknown {
		m.Bit = pick(l.rng, bba.Zero, bba.One)
	}
	return m
}
