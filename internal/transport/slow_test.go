package transport

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

func TestAPayloadCrossesASlowLinkOnceHoweverOftenItIsAskedFor(t *testing.T) {
	for name, c := range map[string]struct{ rate, size int }{
		"large": {10_000, 700_000}, "slower than a frame": {500, 40_000}, "small": {500, InlineLimit},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newMemoryWorld(t)
				w.rate = c.rate
				t.Cleanup(func() { time.Sleep(time.Minute) }) // for the link's goroutines
				one, two := w.start(1), w.start(2)
				time.Sleep(time.Minute)
				w.linked(one, two)
				before := count(one.metrics.WireSent)
				p, changes := offer("a", randomBytes(1, c.size)), one.changes.Load()
				for len(two.got) == 0 {
					one.Send(2, []Packet{p})
					time.Sleep(8 * time.Second)
				}
				w.expect(two, 1, p)
				if sent := count(one.metrics.WireSent) - before; sent > 1.2*float64(c.size) || one.changes.Load() != changes {
					t.Fatalf("%v bytes were sent, and the link changed %d times", sent, one.changes.Load()-changes)
				}
				time.Sleep(time.Second)
				one.Send(2, []Packet{p}) // the peer may have dropped it
				time.Sleep(time.Duration(c.size/c.rate) * time.Second)
				w.expect(two, 1, p)
			})
		})
	}
}

func TestALinkHoldsAWideWindowAndNoMore(t *testing.T) {
	for members, window := range map[int]float64{4: rpc.WideWindow, 7: rpc.WideWindow / 2} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, members, (members-1)/3)
			w.inMemory = true
			one, _ := w.pair(blockReceive)
			one.Send(2, []Packet{offer("a", make([]byte, largeSize))})
			synctest.Wait()
			if sent := count(one.metrics.WireSent); sent < window || sent > window+2*maxRequest {
				t.Errorf("among %d members, %v bytes left before any was read", members, sent)
			}
		})
	}
}

func TestReceiptsCannotOutrunPayloadsNorLetThemPileUp(t *testing.T) {
	sent, data := transit{confirms: true}, make([]byte, minTracked)
	for i := range maxInTransit + 5 {
		sent.add(offer(fmt.Sprint(i), data))
	}
	if sent.countCopies(); len(sent.copies) != maxInTransit || !sent.confirm(1) || sent.confirm(1) || sent.confirm(maxInTransit+6) ||
		!sent.confirm(maxInTransit+4) || len(sent.copies) != 1 {
		t.Errorf("%d payloads are in transit", len(sent.copies))
	}
}

func TestAPeerThatAsksForNoReceiptsGetsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		client := w.stub(w.keys[2], 1)
		signal, bulk := must(w.openSignal(client)), w.openBulk(client)
		_ = signal.Send(frameOf(&coolv1.PeerMessage{Name: []byte("a"), Kind: coolv1.PeerKind_PEER_KIND_OFFER, Payload: make([]byte, minTracked)}))
		_ = bulk.Send(&coolv1.BulkRequest{Header: header(2 * InlineLimit), Data: make([]byte, 2*InlineLimit)})
		take(t, one.got)
		take(t, one.got)
		time.Sleep(time.Minute)
		_, _ = signal.CloseSend(), bulk.CloseSend()
		for _, stream := range []grpc.ClientStream{signal, bulk} {
			if err := stream.RecvMsg(new(coolv1.BulkResponse)); !errors.Is(err, io.EOF) {
				t.Errorf("a stream had another answer, or %v", err)
			}
		}
	})
}
