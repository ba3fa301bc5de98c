package sendqueue

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// shared queues payloads, in a line for the agreements and one for each leader. The log has
// such lines of its own.
type shared struct {
	overhead     int // counted for each payload
	lines        []*line
	sending      *line // its first payload has begun
	turn         int64 // of the payload that began last
	count, bytes int
	unsealed     map[payloadKey]*payload
}

type line struct {
	leader   int
	ofLog    bool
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

func (s *shared) lineOf(id names.ID) *line {
	for _, l := range s.lines {
		if l.leader == id.Leader && l.ofLog == id.OfLog() {
			return l
		}
	}
	s.lines = append(s.lines, &line{leader: id.Leader, ofLog: id.OfLog()})
	return s.lines[len(s.lines)-1]
}

// costOf returns the memory that p would add to the line.
func (s *shared) costOf(l *line, p *peermsg.Packet) int {
	cost := p.Message.Payload.Footprint()
	if n := len(l.payloads); n > 0 && s.overhead == 0 { // a small payload shares nothing
		last := l.payloads[n-1]
		if last.ID == p.ID && last.Message.Payload.Footprint() == cost && last.Message.Kind != p.Message.Kind {
			return 0
		}
	}
	return cost + s.overhead
}

// merge reports whether p is queued already.
func (s *shared) merge(p *peermsg.Packet) bool {
	queued := s.unsealed[keyOf(p)]
	if queued != nil && queued.Bits == 0 {
		queued.Phase, queued.Bits = p.Phase, p.Bits
	}
	return queued != nil
}

func (s *shared) add(p *peermsg.Packet, limit int, drop func(*peermsg.Packet)) bool {
	if s.merge(p) {
		return true
	}
	l := s.lineOf(p.ID)
	cost := s.costOf(l, p)
	for !s.fits(l, cost, limit) {
		victim := s.largestAbove(l.bytes + cost)
		if victim == nil {
			return false
		}
		drop(s.removeLast(victim))
	}
	s.push(l, p, cost)
	return true
}

func (s *shared) addIfIdle(p *peermsg.Packet, limit int) bool {
	if s.merge(p) {
		return true
	}
	l := s.lineOf(p.ID)
	cost := s.costOf(l, p)
	if !s.fits(l, cost, limit) || cost > 0 && l.bytes > limit/64 {
		return false
	}
	s.push(l, p, cost)
	return true
}

// fits lets an empty queue take anything, since a symbol can be a little longer than
// the largest value. A payload that has begun cannot be dropped, so it counts only
// against its own line.
func (s *shared) fits(l *line, cost, limit int) bool {
	used := s.bytes
	if s.sending != nil && s.sending != l {
		used -= s.sending.payloads[0].cost
	}
	return cost == 0 || used == 0 || used+cost <= limit
}

// largestAbove returns the largest line that holds more than bytes and can lose a payload.
func (s *shared) largestAbove(bytes int) (largest *line) {
	for _, l := range s.lines {
		if l.bytes > bytes && (l != s.sending || len(l.payloads) > 1) {
			largest, bytes = l, l.bytes
		}
	}
	return largest
}

func (s *shared) push(l *line, p *peermsg.Packet, cost int) {
	if s.unsealed == nil {
		s.unsealed = map[payloadKey]*payload{}
	}
	added := &payload{Packet: *p, cost: cost}
	s.unsealed[keyOf(p)] = added
	l.payloads, l.turn = append(l.payloads, added), max(l.turn, s.turn)
	s.account(l, 1, cost)
}

func (s *shared) account(l *line, count, bytes int) {
	l.bytes += bytes
	s.bytes += bytes
	s.count += count
}

func (s *shared) removeLast(l *line) *peermsg.Packet {
	n := len(l.payloads) - 1
	last := l.payloads[n]
	l.payloads[n], l.payloads = nil, l.payloads[:n]
	delete(s.unsealed, keyOf(&last.Packet))
	s.account(l, -1, -last.cost)
	return &last.Packet
}

func (s *shared) next() *peermsg.Packet {
	if s.count == 0 {
		return nil
	}
	if s.sending == nil {
		for _, l := range s.lines {
			if len(l.payloads) > 0 && (s.sending == nil || l.turn < s.sending.turn) {
				s.sending = l
			}
		}
		s.turn = s.sending.turn
		s.sending.turn += int64(s.sending.payloads[0].Message.Payload.Len())
	}
	return &s.sending.payloads[0].Packet
}

func (s *shared) seal() {
	first := s.sending.payloads[0]
	if key := keyOf(&first.Packet); s.unsealed[key] == first {
		delete(s.unsealed, key)
	}
}

func (s *shared) sent() {
	s.seal()
	l, cost := s.sending, s.sending.payloads[0].cost
	l.payloads[0], l.payloads, s.sending = nil, l.payloads[1:], nil
	if len(l.payloads) > 0 && l.payloads[0].cost == 0 {
		l.payloads[0].cost, cost = cost, 0
	}
	s.account(l, -1, -cost)
}
