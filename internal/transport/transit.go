package transport

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	// minTracked is the least payload that is worth a receipt. A smaller one costs about
	// as much to repeat as the bits beside it.
	minTracked   = 256
	maxInTransit = 8192
	// slowTransit tells a slow link. On a quick one a request can overtake the receipt
	// of a payload that the peer has dropped, and a repeat costs little.
	slowTransit = time.Second
	// receiptDelay lets one receipt serve many frames.
	receiptDelay = 200 * time.Millisecond
)

// transit is the payloads that one stream has taken, and that the peer has not confirmed.
// On a slow link they lie in buffers for minutes. The peer asks for them again meanwhile,
// and every repeat would be in the way of what it needs next.
type transit struct {
	confirms bool // the peer sends receipts

	mu              sync.Mutex
	sent, confirmed uint64 // frames, or large payloads
	payloads        []sentPayload
	copies          map[payloadKey]int // of the first payloads
	counted         int                // how many those are
}

type payloadKey struct {
	id   names.ID
	kind coolcore.Kind
}

type sentPayload struct {
	payloadKey
	number uint64
	at     time.Time
}

// add notes the next frame or large payload, before the peer can have all of it.
func (t *transit) add(packets ...Packet) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent++
	var now time.Time
	for i := range packets {
		if p := &packets[i]; t.confirms && p.Message.Payload.Len() >= minTracked {
			if now.IsZero() {
				now = time.Now()
			}
			if len(t.payloads) == maxInTransit {
				t.forget(1)
			}
			t.payloads = append(t.payloads, sentPayload{payloadKey{p.ID, p.Message.Kind}, t.sent, now})
		}
	}
}

// confirm takes a receipt, and reports whether an honest peer could have sent it.
func (t *transit) confirm(received uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.confirms || received <= t.confirmed || received > t.sent {
		return false
	}
	count := 0
	for t.confirmed = received; count < len(t.payloads) && t.payloads[count].number <= received; {
		count++
	}
	t.forget(count)
	return true
}

// forget drops the oldest payloads.
func (t *transit) forget(count int) {
	for _, p := range t.payloads[:min(count, t.counted)] {
		if t.copies[p.payloadKey]--; t.copies[p.payloadKey] == 0 {
			delete(t.copies, p.payloadKey)
		}
	}
	t.payloads, t.counted = t.payloads[count:], max(t.counted-count, 0)
}

// countCopies is left until a link proves slow, which spares a quick one the work.
func (t *transit) countCopies() {
	if t.copies == nil {
		t.copies = map[payloadKey]int{}
	}
	for ; t.counted < len(t.payloads); t.counted++ {
		t.copies[t.payloads[t.counted].payloadKey]++
	}
}

// takeRepeats moves the packets that are on their way over a slow link to the front, and
// returns their number. The others keep their order.
func (t *transit) takeRepeats(packets []Packet) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.payloads) == 0 || time.Since(t.payloads[0].at) < slowTransit {
		return 0
	}
	t.countCopies()
	kept := len(packets)
	for i := len(packets) - 1; i >= 0; i-- {
		if p := &packets[i]; p.Bits > 0 || t.copies[payloadKey{p.ID, p.Message.Kind}] == 0 {
			kept--
			packets[i], packets[kept] = packets[kept], packets[i]
		}
	}
	return kept
}

// receipt is any answer on a stream after its hello.
type receipt interface {
	greeting
	GetReceived() uint64
}

// watch takes a stream's receipts, and ends the session when the stream ends.
func (s *session) watch(stream grpc.ClientStream, sent *transit, answer receipt) {
	var err error
	for err == nil {
		switch err = stream.RecvMsg(answer); {
		case err != nil:
		case answer.GetHello() != nil && s.features.reload:
			s.greetedAgain(answer.GetHello())
		case !sent.confirm(answer.GetReceived()):
			err = faulty("a second answer on a stream, which confirms nothing that was sent")
			s.link.blame(err)
		}
	}
	s.end(fmt.Errorf("the connection ended: %w", explain(err)))
}

// confirmFrames sends a signal stream's receipts. The reader calls the result after each frame.
func (in *inbound) confirmFrames() (read func([]Packet)) {
	var frames atomic.Uint64
	due := make(chan struct{}, 1)
	in.link.t.goroutines.Go(func() {
		for confirmed := uint64(0); in.ctx.Err() == nil; {
			select {
			case <-due:
				sleep(in.ctx, receiptDelay)
			case <-in.ctx.Done():
			}
			if received := frames.Load(); received > confirmed && in.ctx.Err() == nil {
				confirmed = received
				in.answer(&coolv1.SignalResponse{Received: received})
			}
		}
	})
	return func(packets []Packet) {
		frames.Add(1)
		for i := range packets {
			if packets[i].Message.Payload.Len() >= minTracked {
				wake(due)
				return
			}
		}
	}
}
