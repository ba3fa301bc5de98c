package transport

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

func decided(name string) *coolv1.PeerMessage {
	return &coolv1.PeerMessage{Name: []byte(name), Kind: coolv1.PeerKind_PEER_KIND_DECIDED, Bit: 2}
}

func frameOf(messages ...*coolv1.PeerMessage) *coolv1.SignalRequest {
	return &coolv1.SignalRequest{Messages: messages}
}

func header(size uint64) *coolv1.PayloadHeader {
	return &coolv1.PayloadHeader{Name: []byte("a"), Kind: coolv1.PeerKind_PEER_KIND_OFFER, Size: size}
}

func wantEnd[T any](t *testing.T, recv func() (T, error), code codes.Code) {
	t.Helper()
	if _, err := recv(); status.Code(err) != code {
		t.Errorf("the stream ended with %v, want %v", err, code)
	}
}

func TestNewStreamReplacesTheOld(t *testing.T) {
	w := newWorld(t, 4, 1)
	calls := 0 // the race detector shows that calls never overlap
	entered := make(chan int, 2)
	w.start(1, func(n *node) {
		n.deliver = func(ctx context.Context, _ int, _ []Packet) {
			entered <- calls
			<-ctx.Done()
			calls++
		}
	})
	client := w.stub(w.keys[2], 1)
	old := must(w.openSignal(client))
	_ = old.Send(frameOf(decided("a")))
	take(t, entered)
	_ = must(w.openSignal(client)).Send(frameOf(decided("b")))
	if take(t, entered) != 1 {
		t.Error("the second Deliver began before the first had returned")
	}
	wantEnd(t, old.Recv, codes.Aborted)

	oldBulk := w.openBulk(client)
	w.openBulk(client)
	wantEnd(t, oldBulk.Recv, codes.Aborted)
}

func TestReopeningIsLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		w.start(1)
		client, opened := w.stub(w.keys[2], 1), 0
		for began := time.Now(); time.Since(began) < 10*time.Second && opened < 1000; {
			if _, err := w.openSignal(client); err == nil {
				opened++
			}
		}
		if opened < streamBurst || opened > streamBurst+10*streamRate {
			t.Errorf("opened %d streams in 10s", opened)
		}
	})
}

func TestNothingComesBeforeTheHello(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		client := w.stub(w.keys[2], 1)
		wantEnd(t, must(client.Bulk(t.Context())).Recv, codes.DeadlineExceeded)
		wantEnd(t, func() (any, error) { return client.Outcomes(t.Context(), &coolv1.OutcomesRequest{}) }, codes.FailedPrecondition)
		rude := must(client.Signal(t.Context()))
		_ = rude.Send(frameOf(decided("a")))
		wantEnd(t, rude.Recv, codes.InvalidArgument)
		if len(one.got) > 0 || one.Link(2).Faults != 1 {
			t.Errorf("%d packets came, and the link is %+v", len(one.got), one.Link(2))
		}
	})
}

func TestOversizedMessagesAreRefusedUnread(t *testing.T) {
	w := newWorld(t, 4, 1)
	one := w.start(1)
	client := w.stub(w.keys[2], 1)
	signal := must(w.openSignal(client))
	_ = signal.Send(frameOf(&coolv1.PeerMessage{Payload: make([]byte, maxRequest)}))
	wantEnd(t, signal.Recv, codes.ResourceExhausted)

	bulk := w.openBulk(client)
	_ = bulk.Send(&coolv1.BulkRequest{Header: &coolv1.PayloadHeader{Name: []byte("a"), Leader: 2, Kind: coolv1.PeerKind_PEER_KIND_VALUE, Size: testMaxValue + 1}})
	wantEnd(t, bulk.Recv, codes.InvalidArgument)
	w.await("two faults", func() bool { return one.Link(2).Faults == 2 })
	if len(one.got) > 0 {
		t.Error("the handler was called")
	}
}

func TestStalledPayloadIsGivenUp(t *testing.T) {
	for name, c := range map[string]struct {
		step    int
		stalled bool
	}{"trickle": {1, true}, "slow link": {InlineLimit, false}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newMemoryWorld(t)
				one := w.start(1)
				bulk := w.openBulk(w.stub(w.keys[2], 1))
				_ = bulk.Send(&coolv1.BulkRequest{Header: header(4 * InlineLimit)})
				for range 4 {
					time.Sleep(one.timeouts.stall * 3 / 4)
					_ = bulk.Send(&coolv1.BulkRequest{Data: make([]byte, c.step)})
				}
				synctest.Wait()
				if len(one.got) != 1 {
					t.Fatal("Read has not returned")
				}
				if got := <-one.got; (got.err != nil) != c.stalled || one.Link(2).Faults != 0 {
					t.Errorf("Read gave %v, and the link is %+v", got.err, one.Link(2))
				}
			})
		})
	}
}

func TestSlowHandlerIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair(func(n *node) {
			n.receive = func(ctx context.Context, from int, in *Incoming) {
				time.Sleep(5 * time.Minute)
				(&node{got: n.got}).Receive(ctx, from, in)
			}
		})
		p := offer("a", randomBytes(1, largeSize))
		one.Send(2, []Packet{p})
		time.Sleep(5 * time.Minute)
		w.expect(two, 1, p)
	})
}

func TestMalformedInputSlowsOnlyItsSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		signal := must(w.openSignal(w.stub(w.keys[3], 1)))
		const faults = 2000
		for range faults {
			_ = signal.Send(frameOf(decided("\x00")))
		}
		_ = signal.Send(frameOf(decided("last")))
		began := time.Now()
		two.Send(1, []Packet{bit("a")})
		if w.expect(one, 2, bit("a")); time.Since(began) > 0 {
			t.Errorf("an honest peer waited %v", time.Since(began))
		}
		if w.expect(one, 3, bit("last")); time.Since(began) != faults*faultCost-faultAllowance {
			t.Errorf("the faults cost %v", time.Since(began))
		}
		if link := one.Link(3); link.Faults != faults || count(one.metrics.Peer(3).Faults) != faults || !strings.Contains(link.LastFault, "control character") {
			t.Errorf("the link is %+v", link)
		}
		if lines := one.logs.count("the peer is faulty"); lines < 1 || lines > 10 {
			t.Errorf("%d lines were logged", lines)
		}
		one.Blame(2, errors.New("two bits"))
		if link := one.Link(2); link.Faults != 1 || link.LastFault != "two bits" {
			t.Errorf("after Blame the link is %+v", link)
		}
	})
}
