package transport

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
)

const (
	// Payloads may fill only part of the signal queue, so bits still find room.
	signalLimit        = 8 << 20
	signalPayloadLimit = 6 << 20
	// packetOverhead is about the size of a Packet.
	packetOverhead = 112

	// At or below these, a queue is nearly empty.
	signalLow = 256 << 10
	bulkLow   = 2 << 20
)

// outbox holds what waits for one peer. A packet counts against its queue's
// limit until all of it has been handed to the stream.
type outbox struct {
	bulkLimit int
	metrics   *metrics.Peer

	isOpen                 atomic.Bool // written under mu
	signalReady, bulkReady chan struct{}

	mu          sync.Mutex
	signals     []Packet
	signalBytes int
	bulk        []*parcel // the first is being sent
	bulkBytes   int
	parcels     map[parcelKey]*parcel
	drained     chan struct{} // if set, closed when there may be room
}

// parcel is a large payload in the queue.
type parcel struct {
	Packet
	cost int // 0 while a parcel ahead of it pays for the same value
}

type parcelKey struct {
	id   names.ID
	kind coolcore.Kind
}

func keyOf(p *Packet) parcelKey { return parcelKey{p.ID, p.Message.Kind} }

func isBulk(p *Packet) bool { return p.Message.Payload.Len() > InlineLimit }

func signalCost(p *Packet) int { return packetOverhead + len(p.ID.Name) + p.Message.Payload.Len() }

func newOutbox(bulkLimit int, m *metrics.Peer) *outbox {
	return &outbox{
		bulkLimit: bulkLimit, metrics: m, parcels: map[parcelKey]*parcel{},
		signalReady: make(chan struct{}, 1), bulkReady: make(chan struct{}, 1),
	}
}

func (o *outbox) open() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.isOpen.Store(true)
}

// close drops what is queued. The senders must have stopped.
func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.isOpen.Store(false)
	o.metrics.DroppedOutgoing.Add(float64(len(o.signals) + len(o.bulk)))
	o.signals, o.signalBytes, o.bulk, o.bulkBytes = nil, 0, nil, 0
	clear(o.parcels)
	o.shrank()
}

func (o *outbox) queuedBytes() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.signalBytes + o.bulkBytes
}

// offer queues the packets that fit.
func (o *outbox) offer(packets []Packet) {
	o.mu.Lock()
	defer o.mu.Unlock()
	dropped := 0
	for i := range packets {
		if !o.isOpen.Load() || !o.add(&packets[i], false) {
			dropped++
		}
	}
	if dropped > 0 {
		o.metrics.DroppedOutgoing.Add(float64(dropped))
	}
	o.grew()
}

// put queues all packets, each when its queue is nearly empty.
func (o *outbox) put(ctx context.Context, packets []Packet) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		o.mu.Lock()
		if !o.isOpen.Load() {
			o.mu.Unlock()
			return ErrLinkDown
		}
		for len(packets) > 0 && o.add(&packets[0], true) {
			packets = packets[1:]
		}
		o.grew()
		if len(packets) == 0 {
			o.mu.Unlock()
			return nil
		}
		if o.drained == nil {
			o.drained = make(chan struct{})
		}
		drained := o.drained
		o.mu.Unlock()
		select {
		case <-drained:
		case <-ctx.Done():
		}
	}
}

// add reports whether p found room. A patient packet needs a nearly empty queue.
func (o *outbox) add(p *Packet, patient bool) bool {
	if isBulk(p) {
		return o.addParcel(p, patient)
	}
	limit, payload := signalLimit, p.Message.Payload
	if payload.Len() > 0 {
		limit = signalPayloadLimit
	}
	if o.signalBytes+signalCost(p) > limit || patient && o.signalBytes > signalLow {
		return false
	}
	o.signalBytes += signalCost(p)
	o.signals = append(o.signals, *p)
	if payload.Footprint() > payload.Len() {
		// A small symbol would keep its whole value in memory.
		symbol := make([]byte, payload.Len())
		copy(symbol, payload.Range(symbol, 0))
		o.signals[len(o.signals)-1].Message.Payload = coolcore.NewPayload(symbol)
	}
	return true
}

func (o *outbox) addParcel(p *Packet, patient bool) bool {
	if queued := o.parcels[keyOf(p)]; queued != nil {
		if queued.Bits == 0 {
			queued.Phase, queued.Bits = p.Phase, p.Bits
		}
		return true
	}
	cost := p.Message.Payload.Footprint()
	// An empty queue takes anything, since a symbol can be a little longer than
	// the largest value.
	if len(o.bulk) > 0 {
		last := o.bulk[len(o.bulk)-1]
		if last.ID == p.ID && last.Message.Payload.Footprint() == cost && last.Message.Kind != p.Message.Kind {
			cost = 0
		} else if o.bulkBytes+cost > o.bulkLimit || patient && o.bulkBytes > min(bulkLow, o.bulkLimit/8) {
			return false
		}
	}
	added := &parcel{Packet: *p, cost: cost}
	o.bulk = append(o.bulk, added)
	o.parcels[keyOf(p)] = added
	o.bulkBytes += cost
	return true
}

func (o *outbox) grew() {
	o.metrics.QueuedBytes.Set(float64(o.signalBytes + o.bulkBytes))
	if len(o.signals) > 0 {
		wake(o.signalReady)
	}
	if len(o.bulk) > 0 {
		wake(o.bulkReady)
	}
}

func (o *outbox) shrank() {
	o.metrics.QueuedBytes.Set(float64(o.signalBytes + o.bulkBytes))
	if o.drained != nil {
		close(o.drained)
		o.drained = nil
	}
}

// takeSignals returns the queued signals, and queues later ones in spare.
func (o *outbox) takeSignals(spare []Packet) []Packet {
	// The memory of a burst is not kept.
	if clear(spare); cap(spare) > 4*MaxFrameMessages {
		spare = nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	taken := o.signals
	o.signals = spare[:0]
	return taken
}

// signalsSent frees the room of packets from takeSignals.
func (o *outbox) signalsSent(packets []Packet) {
	cost := 0
	for i := range packets {
		cost += signalCost(&packets[i])
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.signalBytes -= cost
	o.shrank()
}

// firstParcel returns the parcel to send next, or nil. Its Phase and Bits may
// change until it is sealed.
func (o *outbox) firstParcel() *parcel {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.bulk) == 0 {
		return nil
	}
	return o.bulk[0]
}

// seal comes before p's last chunk. From then on the peer may have seen all of p,
// so a repeat is no longer a duplicate.
func (o *outbox) seal(p *parcel) {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.parcels, keyOf(&p.Packet))
}

// parcelSent removes the first parcel.
func (o *outbox) parcelSent() {
	o.mu.Lock()
	defer o.mu.Unlock()
	sent := o.bulk[0]
	o.bulk[0] = nil
	if o.bulk = o.bulk[1:]; len(o.bulk) > 0 && o.bulk[0].cost == 0 {
		o.bulk[0].cost = sent.cost
		return
	}
	o.bulkBytes -= sent.cost
	o.shrank()
}
