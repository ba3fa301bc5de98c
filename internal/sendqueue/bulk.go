package sendqueue

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// bulk queues large payloads, in a line for the agreements and one for each leader.
type bulk struct {
	lines        []*line
	sending      *line // its first payload has begun
	turn         int64 // of the payload that began last
	count, bytes int
	unsealed     map[payloadKey]*payload
}

type line struct {
	leader   int
	payloads []*payload
	bytes    int
	turn     int64 // grows by each byte sent; the line with the lowest goes next
}

type payload struct {
	peermsg.Packet
	cost int // 0 while the payload ahead of it pays for the same value
}

type payloadKey struct {
	id   names.ID
	kind coolcore.Kind
}

func keyOf(p *peermsg.Packet) payloadKey { return payloadKey{p.ID, p.Message.Kind} }

func (b *bulk) lineOf(leader int) *line {
	for _, l := range b.lines {
		if l.leader == leader {
			return l
		}
	}
	b.lines = append(b.lines, &line{leader: leader})
	return b.lines[len(b.lines)-1]
}

// costOf returns the memory that p would add to the line.
func (l *line) costOf(p *peermsg.Packet) int {
	cost := p.Message.Payload.Footprint()
	if n := len(l.payloads); n > 0 {
		last := l.payloads[n-1]
		if last.ID == p.ID && last.Message.Payload.Footprint() == cost && last.Message.Kind != p.Message.Kind {
			return 0
		}
	}
	return cost
}

// merge reports whether p is queued already.
func (b *bulk) merge(p *peermsg.Packet) bool {
	queued := b.unsealed[keyOf(p)]
	if queued != nil && queued.Bits == 0 {
		queued.Phase, queued.Bits = p.Phase, p.Bits
	}
	return queued != nil
}

func (b *bulk) add(p *peermsg.Packet, limit int, drop func(*peermsg.Packet)) bool {
	if b.merge(p) {
		return true
	}
	l := b.lineOf(p.ID.Leader)
	cost := l.costOf(p)
	for !b.fits(l, cost, limit) {
		victim := b.largestAbove(l.bytes + cost)
		if victim == nil {
			return false
		}
		drop(b.removeLast(victim))
	}
	b.push(l, p, cost)
	return true
}

func (b *bulk) addIfIdle(p *peermsg.Packet, limit int) bool {
	if b.merge(p) {
		return true
	}
	l := b.lineOf(p.ID.Leader)
	cost := l.costOf(p)
	if !b.fits(l, cost, limit) || cost > 0 && l.bytes > limit/64 {
		return false
	}
	b.push(l, p, cost)
	return true
}

// fits lets an empty queue take anything, since a symbol can be a little longer than
// the largest value. A payload that has begun cannot be dropped, so it counts only
// against its own line.
func (b *bulk) fits(l *line, cost, limit int) bool {
	used := b.bytes
	if b.sending != nil && b.sending != l {
		used -= b.sending.payloads[0].cost
	}
	return cost == 0 || used == 0 || used+cost <= limit
}

// largestAbove returns the largest line that holds more than bytes and can lose a payload.
func (b *bulk) largestAbove(bytes int) (largest *line) {
	for _, l := range b.lines {
		if l.bytes > bytes && (l != b.sending || len(l.payloads) > 1) {
			largest, bytes = l, l.bytes
		}
	}
	return largest
}

func (b *bulk) push(l *line, p *peermsg.Packet, cost int) {
	if b.unsealed == nil {
		b.unsealed = map[payloadKey]*payload{}
	}
	added := &payload{Packet: *p, cost: cost}
	b.unsealed[keyOf(p)] = added
	l.payloads, l.turn = append(l.payloads, added), max(l.turn, b.turn)
	b.account(l, 1, cost)
}

func (b *bulk) account(l *line, count, bytes int) {
	l.bytes += bytes
	b.bytes += bytes
	b.count += count
}

func (b *bulk) removeLast(l *line) *peermsg.Packet {
	n := len(l.payloads) - 1
	last := l.payloads[n]
	l.payloads[n], l.payloads = nil, l.payloads[:n]
	delete(b.unsealed, keyOf(&last.Packet))
	b.account(l, -1, -last.cost)
	return &last.Packet
}

func (b *bulk) next() *peermsg.Packet {
	if b.count == 0 {
		return nil
	}
	if b.sending == nil {
		for _, l := range b.lines {
			if len(l.payloads) > 0 && (b.sending == nil || l.turn < b.sending.turn) {
				b.sending = l
			}
		}
		b.turn = b.sending.turn
		b.sending.turn += int64(b.sending.payloads[0].Message.Payload.Len())
	}
	return &b.sending.payloads[0].Packet
}

func (b *bulk) seal() {
	first := b.sending.payloads[0]
	if key := keyOf(&first.Packet); b.unsealed[key] == first {
		delete(b.unsealed, key)
	}
}

func (b *bulk) sent() {
	b.seal()
	l, cost := b.sending, b.sending.payloads[0].cost
	l.payloads[0], l.payloads, b.sending = nil, l.payloads[1:], nil
	if len(l.payloads) > 0 && l.payloads[0].cost == 0 {
		l.payloads[0].cost, cost = cost, 0
	}
	b.account(l, -1, -cost)
}
