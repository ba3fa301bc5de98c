package transport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func everyKindOfField() []Packet {
	broadcast := names.ID{Name: "a", Leader: 1}
	return []Packet{
		bit("a"),
		{ID: broadcast, Message: coolcore.Message{Kind: coolcore.KindValue}},
		{ID: broadcast, Message: coolcore.Message{Kind: coolcore.KindSuccess, Step: 3, Bit: bba.Zero}},
		{ID: broadcast, Message: coolcore.Message{Kind: coolcore.KindAux, Round: bba.MaxRound, Bit: bba.One}},
		{ID: names.ID{Name: "é/../x"}, Message: coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare | coolcore.WantValue}},
		offer(strings.Repeat("n", names.MaxLength), randomBytes(1, InlineLimit)),
	}
}

func TestSignalsArriveInOrder(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair()
	packets := everyKindOfField()
	for i := range 3 * MaxFrameMessages {
		packets = append(packets, bit(fmt.Sprint(i/2)))
	}
	for i := range 100 {
		packets = append(packets, offer("many", randomBytes(byte(i), InlineLimit)))
	}
	for i := range packets {
		packets[i].Phase, packets[i].Bits = coolcore.Phase2, 1
	}
	reused := slices.Clone(packets)
	one.Send(2, reused)
	clear(reused)
	w.expect(two, 1, packets...)
	w.await("an empty queue", func() bool { return one.Link(2).QueuedBytes == 0 })
	if got := 8 * count(one.metrics.ProtocolSent[coolcore.Phase2]); got != float64(len(packets)) {
		t.Errorf("counted %v bits, want %d", got, len(packets))
	}
}

func TestLargePayloadsArriveWhole(t *testing.T) {
	w := newWorld(t, 16, 5)
	one, two := w.pair()
	var packets []Packet
	for i, size := range []int{InlineLimit + 1, chunkSize - 1, chunkSize, chunkSize + 1, testMaxValue} {
		packets = append(packets, Packet{
			ID:      names.ID{Name: fmt.Sprint(i), Leader: 1},
			Message: coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(randomBytes(byte(i), size))},
		})
	}
	for _, point := range []int{1, w.protocol.K(), 16} {
		p := offer(fmt.Sprint("symbol ", point), nil)
		p.ID.Leader = 1 // only one leader's payloads keep their order
		p.Message.Payload = symbol(w.protocol, randomBytes(9, 1<<20+1), point)
		packets = append(packets, p)
	}
	one.Send(2, packets)
	w.expect(two, 1, packets...)
}

func TestWireOverhead(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair()
	const rounds, size = 8, 1 << 20
	for i := range rounds {
		p := offer(fmt.Sprint(i), randomBytes(1, size))
		p.Phase, p.Bits = coolcore.Phase4, 8*size
		one.Send(2, []Packet{p})
		w.expect(two, 1, p)
	}
	w.await("the counts", func() bool {
		return count(one.metrics.ProtocolSent[coolcore.Phase4]) == rounds*size &&
			count(one.metrics.WireSent) == count(two.metrics.WireReceived) && count(two.metrics.WireSent) == count(one.metrics.WireReceived)
	})
	ratio := (count(one.metrics.WireSent) + count(two.metrics.WireSent)) / (rounds * size)
	if t.Logf("wire bytes, with handshakes, are %.4f times the payloads", ratio); ratio <= 1 || ratio >= 1.02 {
		t.Error("want more than 1 and less than 1.02")
	}
}

func blockReceive(n *node) {
	n.receive = func(ctx context.Context, _ int, _ *Incoming) { <-ctx.Done() }
}
func blockDeliver(n *node) { n.deliver = func(ctx context.Context, _ int, _ []Packet) { <-ctx.Done() } }

func TestBitsOvertakePayloads(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair(blockReceive)
	large := offer("a", make([]byte, largeSize))
	large.Bits = 8
	one.Send(2, []Packet{large, bit("a")})
	w.expect(two, 1, bit("a"))
	if one.Link(2).QueuedBytes < largeSize || count(one.metrics.ProtocolSent[large.Phase]) != 0 {
		t.Error("a payload that is stuck counts as sent")
	}
}

func TestPeerThatNeverReadsHoldsUpNobody(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair(blockReceive, blockDeliver)
	three := w.start(3)
	w.linked(one, three)
	small, large := make([]byte, InlineLimit), make([]byte, 1<<20)
	for i := range 1000 {
		one.Send(2, []Packet{offer(fmt.Sprint(i), small), offer(fmt.Sprint(i), large)})
	}
	if got, most := one.Link(2).QueuedBytes, signalLimit+w.cluster.Limits.PeerQueueBytes; got > most || got < most/2 {
		t.Errorf("%d bytes are queued, want nearly %d", got, most)
	}
	if count(one.metrics.Peer(2).DroppedOutgoing) < 1000 {
		t.Error("the drops are not counted")
	}
	for _, p := range []Packet{bit("a"), offer("a", large)} {
		one.Send(3, []Packet{p})
		w.expect(three, 1, p)
	}
	two.Close()
	w.await("the queue to be dropped", func() bool { return !one.Reachable(2) && count(one.metrics.Peer(2).QueuedBytes) == 0 })
}

func TestSendWaitDropsNothing(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair()
	var packets []Packet
	data := randomBytes(1, largeSize)
	for i := range 6 {
		packets = append(packets, offer(fmt.Sprint(i), data))
	}
	if err := one.SendWait(t.Context(), 2, packets); err != nil {
		t.Fatal(err)
	}
	w.expect(two, 1, packets...)
}

func TestSendingWithNoLink(t *testing.T) {
	one := newWorld(t, 4, 1).start(1)
	for _, peer := range []int{-1, 0, 1, 2, 5} {
		one.Send(peer, []Packet{bit("a")})
		if err := one.SendWait(t.Context(), peer, []Packet{bit("a")}); !errors.Is(err, ErrLinkDown) {
			t.Errorf("SendWait to %d: %v", peer, err)
		}
		if one.Reachable(peer) || one.Link(peer).Problem == "" {
			t.Errorf("link to %d: %+v", peer, one.Link(peer))
		}
	}
	if got := count(one.metrics.Peer(2).DroppedOutgoing); got != 1 {
		t.Errorf("counted %v drops, want 1", got)
	}
}

func TestUnreadPayloadIsSkipped(t *testing.T) {
	w := newWorld(t, 4, 1)
	one, two := w.pair(func(n *node) {
		n.receive = func(ctx context.Context, from int, in *Incoming) {
			if in.ID.Name == "read" {
				(&node{got: n.got}).Receive(ctx, from, in)
			}
		}
	})
	wanted := offer("read", randomBytes(1, 300_000))
	one.Send(2, []Packet{offer("skip", randomBytes(2, 1<<20)), wanted})
	w.expect(two, 1, wanted)
}

func TestListOutcomes(t *testing.T) {
	w := newWorld(t, 4, 1)
	full := Page{Next: Cursor{Epoch: 7, Position: 8}, More: true}
	for i := range PageSize {
		full.IDs = append(full.IDs, names.ID{Name: fmt.Sprintf("%0255d", i), Leader: i % 5})
		full.Sizes = append(full.Sizes, i)
	}
	one, _ := w.pair(func(n *node) {
		n.outcomes = func(_ context.Context, from int, after Cursor, have uint64) (Page, error) {
			switch {
			case from == 1 && after == Cursor{Epoch: 1, Position: 2} && have == 3:
				return full, nil
			case have == 4:
				return Page{IDs: []names.ID{{Name: "\x1b[2J"}, {Name: "good"}}}, nil
			}
			return Page{}, errors.New("\x1b[2J" + strings.Repeat("x", 2000))
		}
	})
	page, err := one.ListOutcomes(t.Context(), 2, Cursor{Epoch: 1, Position: 2}, 3)
	if diff := cmp.Diff(full, page); err != nil || diff != "" {
		t.Errorf("error %v, difference %s", err, diff)
	}
	page, err = one.ListOutcomes(t.Context(), 2, Cursor{}, 4)
	if !cmp.Equal(page, Page{IDs: []names.ID{{Name: "good"}}}) || one.Link(2).Faults != 1 {
		t.Errorf("a list with a bad name gave %+v, %v and %+v", page, err, one.Link(2))
	}
	if _, err := one.ListOutcomes(t.Context(), 2, Cursor{}, 5); err == nil || len(err.Error()) > 500 || strings.Contains(err.Error(), "\x1b") {
		t.Errorf("the peer's error came through as %q", err)
	}
}

func TestNewPollCancelsTheOld(t *testing.T) {
	w := newWorld(t, 4, 1)
	waiting, failed := make(chan struct{}), make(chan error)
	calls := 0 // the race detector shows that calls never overlap
	one, _ := w.pair(func(n *node) {
		n.outcomes = func(ctx context.Context, _ int, _ Cursor, have uint64) (Page, error) {
			defer func() { calls++ }()
			if have == 0 {
				close(waiting)
				<-ctx.Done()
			}
			return Page{Next: Cursor{Position: uint64(calls)}}, ctx.Err()
		}
	})
	go func() {
		_, err := one.ListOutcomes(t.Context(), 2, Cursor{}, 0)
		failed <- err
	}()
	take(t, waiting)
	if page, err := one.ListOutcomes(t.Context(), 2, Cursor{}, 1); err != nil || page.Next.Position != 1 {
		t.Errorf("the new call gave %+v, %v", page, err)
	}
	if err := take(t, failed); err == nil || !strings.Contains(err.Error(), "replaced") {
		t.Errorf("the old call gave %v", err)
	}
}

func TestPollsArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		one, _ := newMemoryWorld(t).pair(func(n *node) {
			n.outcomes = func(context.Context, int, Cursor, uint64) (Page, error) { return Page{}, nil }
		})
		began := time.Now()
		for range pollBurst + 2*pollRate {
			must(one.ListOutcomes(t.Context(), 2, Cursor{}, 0))
		}
		if took := time.Since(began); took < 1900*time.Millisecond {
			t.Errorf("the calls took %v, want 2s", took)
		}
	})
}

func TestCloseWaitsForNoPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		w.listen(3) // never accepts
		one, two := w.start(1, blockDeliver, blockReceive), w.start(2, blockDeliver, blockReceive)
		w.linked(one, two)
		must(w.dial(t.Context(), addressOf(1))) // never starts its handshake
		stuck := []Packet{bit("a"), offer("a", make([]byte, largeSize)), offer("b", make([]byte, largeSize))}
		one.Send(2, stuck)
		two.Send(1, stuck)
		waiters := make(chan error)
		go func() { waiters <- one.SendWait(t.Context(), 2, []Packet{offer("c", make([]byte, 1<<20))}) }()
		go func() {
			_, err := one.ListOutcomes(t.Context(), 3, Cursor{}, 0)
			waiters <- err
		}()
		synctest.Wait()
		w.cut()
		began := time.Now()
		one.Close()
		if took := time.Since(began); took > 0 {
			t.Errorf("Close waited %v", took)
		}
		for range 2 {
			if err := take(t, waiters); !errors.Is(err, ErrLinkDown) {
				t.Errorf("a waiting call gave %v", err)
			}
		}
	})
}
