// Package sendqueue decides what waits for one peer, what is dropped, and what is
// sent next. It is deterministic and has no lock: the transport and the simulator
// both run it.
//
// A member can make this node send symbols, by leading a broadcast. So on both streams,
// memory and time are shared fairly between the agreements and each leader's broadcasts.
package sendqueue

import (
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
)

// packetOverhead is about the size of a Packet.
const packetOverhead = 112

// Limits are a queue's sizes, in bytes.
type Limits struct {
	Inline    int // the largest payload on the signal stream
	LogInline int // the same for the log, if that is more
	Signal    int
	Bulk      int
}

// Queue holds the packets for one peer. A packet counts against its limit until
// all of it has been handed to the stream.
type Queue struct {
	limits      Limits
	signals     []peermsg.Packet
	signalBytes int
	led         shared // small payloads of broadcasts, which bits do not wait for
	bulk        shared
}

// New returns an empty queue.
func New(limits Limits) *Queue { return &Queue{limits: limits, led: shared{overhead: packetOverhead}} }

// SetBulkLimit changes [Limits.Bulk]. What is queued already stays.
func (q *Queue) SetBulkLimit(bytes int) { q.limits.Bulk = bytes }

// Bytes returns the memory that the queued packets hold. It is at most one and a half
// times the signal limit, the bulk limit and one value.
func (q *Queue) Bytes() int { return q.signalBytes + q.led.bytes + q.bulk.bytes }

// Waiting returns the number of packets that a stream has yet to take.
func (q *Queue) Waiting(s peermsg.Stream) int {
	if s == peermsg.Signal {
		return len(q.signals) + q.led.count
	}
	return q.bulk.count
}

// Add queues p, and returns how many packets were dropped: p itself, or those of
// a leader that has more than its share. The peer is told of each dropped payload.
func (q *Queue) Add(p *peermsg.Packet) (dropped int) {
	drop := func(lost *peermsg.Packet) {
		if dropped++; lost.Message.Kind.HasPayload() {
			q.addSignal(&peermsg.Packet{ID: lost.ID, Message: peermsg.Present})
		}
	}
	var fits bool
	switch {
	case q.isBulk(p):
		fits = q.bulk.add(p, q.limits.Bulk, drop)
	case p.ID.Leader != 0 && p.Message.Payload.Len() > 0:
		fits = q.led.add(compact(p), q.limits.Signal/2, drop)
	default:
		fits = q.addSignal(p)
	}
	if !fits {
		drop(p)
	}
	return dropped
}

// AddIfIdle queues p only if little is ahead of it, and reports whether it did.
// It drops nothing.
func (q *Queue) AddIfIdle(p *peermsg.Packet) bool {
	if q.isBulk(p) {
		return q.bulk.addIfIdle(p, q.limits.Bulk)
	}
	return q.signalBytes <= q.limits.Signal/32 && q.addSignal(p)
}

func (q *Queue) isBulk(p *peermsg.Packet) bool {
	size := p.Message.Payload.Len()
	return size > q.limits.Inline && (size > q.limits.LogInline || !p.ID.OfLog())
}

func signalCost(p *peermsg.Packet) int {
	return packetOverhead + len(p.ID.Name) + p.Message.Payload.Len()
}

// addSignal lets payloads fill three quarters of the queue, so that bits still find room.
func (q *Queue) addSignal(p *peermsg.Packet) bool {
	limit := q.limits.Signal
	if p.Message.Payload.Len() > 0 {
		limit -= limit / 4
	}
	if q.signalBytes+q.led.bytes+signalCost(p) > limit {
		return false
	}
	q.signalBytes += signalCost(p)
	q.signals = append(q.signals, *compact(p))
	return true
}

// compact returns p with a payload that does not keep its whole value in memory.
func compact(p *peermsg.Packet) *peermsg.Packet {
	payload := p.Message.Payload
	if payload.Footprint() <= payload.Len() {
		return p
	}
	symbol, small := make([]byte, payload.Len()), *p
	copy(symbol, payload.Range(symbol, 0))
	small.Message.Payload = coolcore.NewPayload(symbol)
	return &small
}

// TakeSignals returns the queued signals, with only a few of the broadcasts' payloads
// after them. It queues later ones in spare.
func (q *Queue) TakeSignals(spare []peermsg.Packet) []peermsg.Packet {
	taken := q.signals
	q.signals = spare[:0]
	for room := 4 * q.limits.Inline; room > 0 && q.led.count > 0; q.led.sent() {
		p := q.led.next()
		taken, room = append(taken, *p), room-signalCost(p)
		q.signalBytes += signalCost(p)
	}
	return taken
}

// SignalsSent frees the memory of packets from [Queue.TakeSignals].
func (q *Queue) SignalsSent(packets []peermsg.Packet) {
	for i := range packets {
		q.signalBytes -= signalCost(&packets[i])
	}
}

// NextPayload returns the large payload that is being sent, or else chooses the
// next, or returns nil. Its Phase and Bits may change until [Queue.Seal].
func (q *Queue) NextPayload() *peermsg.Packet { return q.bulk.next() }

// Seal comes before the payload's last chunk. From then on the peer may have seen
// all of it, so a repeat is no longer a duplicate.
func (q *Queue) Seal() { q.bulk.seal() }

// PayloadSent removes the payload that was being sent.
func (q *Queue) PayloadSent() { q.bulk.sent() }
