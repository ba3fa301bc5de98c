package hostile

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/transport"
)

// burstLength is the number of small messages in one burst of a flood.
const burstLength = 256

// junk backs every flooded payload, so that a flood costs its sender only TLS.
var junk = make([]byte, 8<<20)

// flood is one stream of bursts to one node.
type flood struct {
	*Member
	to       int
	prefix   string
	count    int
	cursor   transport.Cursor
	outcomes []names.ID // from the victim's list
}

func (m *Member) startFloods() {
	bursts := map[Behaviour]func(*flood) []transport.Packet{
		FloodNames: (*flood).names, FloodRounds: (*flood).rounds, FloodChunks: (*flood).chunks,
		FloodBroadcasts: (*flood).broadcasts, FloodRequests: (*flood).requests, Malformed: (*flood).nonsense,
		FloodOtherLeaders: (*flood).otherLeaders, FalseNotices: (*flood).falseNotices, FutureBatches: (*flood).futureBatches,
	}
	for _, to := range m.others(m.protocol.Members()) {
		for _, b := range (m.options.Behaviour & (Floods | FloodOtherLeaders | Malformed | FalseNotices | FutureBatches)).Each() {
			// Every victim gets the same names.
			f := &flood{Member: m, to: to, prefix: fmt.Sprintf("%s%v/%d/", MadeUp, b, m.options.Seed)}
			m.running.Go(func() { m.repeat(b, func() bool { return f.sendBurst(bursts[b]) }) })
		}
		if m.does(Malformed) {
			m.running.Go(func() { m.breakStreams(to) })
		}
		if m.does(RemakeLinks) {
			m.running.Go(func() { m.remakeLinks(to) })
		}
	}
	for b, run := range map[Behaviour]func(){AskParked: m.askParked, LargeToOne: m.leadLargeToOne, UnevenBroadcasts: m.leadUnevenly} {
		if m.does(b) {
			m.running.Go(run)
		}
	}
}

// repeat sends bursts until the member is closed, and waits a little after one that failed.
func (m *Member) repeat(b Behaviour, burst func() (sent bool)) {
	for wait := time.Duration(0); m.pause(wait); {
		if wait = m.options.Pause; burst() {
			m.count(b)
		} else {
			wait = max(wait, tick)
		}
	}
}

func (f *flood) sendBurst(burst func(*flood) []transport.Packet) bool {
	if !f.transport.Reachable(f.to) {
		return false
	}
	packets := burst(f)
	return len(packets) > 0 && f.transport.SendWait(f.ctx, f.to, packets) == nil
}

func (f *flood) nextID(leader int) names.ID {
	f.count++
	return names.ID{Name: f.prefix + strconv.Itoa(f.count), Leader: leader}
}

// symbol returns junk that could be a symbol in this cluster.
func (f *flood) symbol(kind coolcore.Kind, size int) coolcore.Message {
	return withPayload(kind, junk[:min(size, f.protocol.Code().SymbolSize(f.local.Cluster.Limits.MaxValue))])
}

func (f *flood) names() []transport.Packet {
	openings := [...]coolcore.Message{
		f.symbol(coolcore.KindOffer, 512), {Kind: coolcore.KindNoInput}, {Kind: coolcore.KindPresent},
		{Kind: coolcore.KindDecided, Bit: bba.One}, {Kind: coolcore.KindEstimate, Round: 1, Bit: bba.Zero},
	}
	packets := make([]transport.Packet, burstLength)
	for i := range packets {
		packets[i] = transport.Packet{ID: f.nextID(0), Message: openings[i%len(openings)]}
	}
	return packets
}

// otherLeaders is the flood of names, and a large symbol, under each honest leader in turn.
func (f *flood) otherLeaders() []transport.Packet {
	packets, leaders := append(f.names(), f.chunks()...), f.honest()
	for i := range packets {
		packets[i].ID.Leader = leaders[(f.count+i)%len(leaders)]
	}
	return packets
}

func (f *flood) rounds() []transport.Packet {
	ids := append(f.live(8), f.nextID(0))
	packets := make([]transport.Packet, burstLength)
	for i := range packets {
		f.count++
		kind := coolcore.KindEstimate + coolcore.Kind(i%2)
		packets[i].ID = ids[i*len(ids)/burstLength]
		packets[i].Message = coolcore.Message{Kind: kind, Round: 1 + f.count%bba.MaxRound, Bit: bba.One}
	}
	return packets
}

func (f *flood) chunks() []transport.Packet {
	sizes := [...]int{transport.InlineLimit + 1, 256 << 10, 1 << 20, len(junk)}
	kinds := [...]coolcore.Kind{coolcore.KindOffer, coolcore.KindShare, coolcore.KindRepair}
	id := f.nextID(0)
	return packetsOf(id, f.symbol(kinds[f.count%len(kinds)], sizes[f.count%len(sizes)]))
}

// broadcasts gives most values to every member, and one in 64 to a single member.
func (f *flood) broadcasts() []transport.Packet {
	var packets []transport.Packet
	for range 16 {
		id, size := f.nextID(f.local.ID), 1<<10
		if f.count%16 == 0 {
			size = 1 << 20
		}
		if f.count%64 == 1 {
			id.Name += fmt.Sprint("/only-", f.to)
		}
		packets = append(packets, packetsOf(id, withPayload(coolcore.KindValue, junk[:min(size, f.local.Cluster.Limits.MaxValue)]))...)
	}
	return packets
}

func (f *flood) requests() []transport.Packet {
	ctx, cancel := context.WithTimeout(f.ctx, time.Second)
	defer cancel()
	if page, err := f.transport.ListOutcomes(ctx, f.to, f.cursor, 0); err == nil {
		if f.outcomes, f.cursor = page.IDs, page.Next; !page.More {
			f.cursor = transport.Cursor{}
		}
	}
	packets := make([]transport.Packet, len(f.outcomes))
	for i, id := range f.outcomes {
		packets[i] = transport.Packet{ID: id, Message: coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare | coolcore.WantRepair}}
	}
	return packets
}
