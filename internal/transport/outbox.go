package transport

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sendqueue"
)

// signalLimit is the memory of the bits and small payloads that wait for one peer.
const signalLimit = 8 << 20

// outbox shares one peer's [sendqueue.Queue] between its senders and its streams.
type outbox struct {
	limits  sendqueue.Limits
	metrics *metrics.Peer

	isOpen                 atomic.Bool // written under mu
	signalReady, bulkReady chan struct{}

	mu       sync.Mutex
	queue    *sendqueue.Queue
	features features      // the peer's
	drained  chan struct{} // if set, closed when there may be room
}

func newOutbox(bulkLimit int, m *metrics.Peer) *outbox {
	limits := sendqueue.Limits{Inline: InlineLimit, LogInline: LogInlineLimit, Signal: signalLimit, Bulk: bulkLimit}
	return &outbox{
		limits: limits, metrics: m, queue: sendqueue.New(limits),
		signalReady: make(chan struct{}, 1), bulkReady: make(chan struct{}, 1),
	}
}

func (o *outbox) open(offered features) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.features = offered
	o.isOpen.Store(true)
}

// close drops what is queued. The streams must have stopped.
func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.isOpen.Store(false)
	o.metrics.DroppedOutgoing.Add(float64(o.queue.Waiting(peermsg.Signal) + o.queue.Waiting(peermsg.Bulk)))
	o.queue = sendqueue.New(o.limits)
	o.shrank()
}

func (o *outbox) setBulkLimit(bytes int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.limits.Bulk = bytes
	o.queue.SetBulkLimit(bytes)
	o.shrank()
}

func (o *outbox) takesLog() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.isOpen.Load() && o.features.log
}

func (o *outbox) queuedBytes() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queue.Bytes()
}

// add queues the packets that fit.
func (o *outbox) add(packets []Packet) {
	o.mu.Lock()
	defer o.mu.Unlock()
	dropped := len(packets)
	if o.isOpen.Load() {
		dropped = 0
		for i := range packets {
			// They may have been made for an earlier process, and this one would blame them.
			if o.features.knows(&packets[i]) {
				dropped += o.queue.Add(&packets[i])
			}
		}
	}
	if dropped > 0 {
		o.metrics.DroppedOutgoing.Add(float64(dropped))
	}
	o.grew()
}

// addWhenIdle queues all packets, each when little is ahead of it.
func (o *outbox) addWhenIdle(ctx context.Context, packets []Packet) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		o.mu.Lock()
		if !o.isOpen.Load() {
			o.mu.Unlock()
			return ErrLinkDown
		}
		for len(packets) > 0 && (!o.features.knows(&packets[0]) || o.queue.AddIfIdle(&packets[0])) {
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

func (o *outbox) grew() {
	o.metrics.QueuedBytes.Set(float64(o.queue.Bytes()))
	if o.queue.Waiting(peermsg.Signal) > 0 {
		wake(o.signalReady)
	}
	if o.queue.Waiting(peermsg.Bulk) > 0 {
		wake(o.bulkReady)
	}
}

func (o *outbox) shrank() {
	o.metrics.QueuedBytes.Set(float64(o.queue.Bytes()))
	if o.drained != nil {
		close(o.drained)
		o.drained = nil
	}
}

func (o *outbox) takeSignals(spare []Packet) []Packet {
	// The memory of a burst is not kept.
	if clear(spare); cap(spare) > 4*MaxFrameMessages {
		spare = nil
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	taken := o.queue.TakeSignals(spare)
	if o.queue.Waiting(peermsg.Signal) > 0 {
		wake(o.signalReady)
	}
	return taken
}

func (o *outbox) signalsSent(packets []Packet) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue.SignalsSent(packets)
	o.shrank()
}

func (o *outbox) nextPayload() *Packet {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.queue.NextPayload()
}

func (o *outbox) seal() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue.Seal()
}

// sealRepeat reports whether the next payload is on its way already, and then seals it.
func (o *outbox) sealRepeat(sent *transit) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	repeat := sent.takeRepeats([]Packet{*o.queue.NextPayload()}) == 1
	if repeat {
		o.queue.Seal()
	}
	return repeat
}

func (o *outbox) payloadSent() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue.PayloadSent()
	o.shrank()
}
