package transport

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/metrics"
)

func openOutbox(w *world, limit int) *outbox {
	o := newOutbox(limit, metrics.New(w.protocol, 1).Peers[2])
	o.open()
	return o
}

func TestRepeatedPayloadIsQueuedOnce(t *testing.T) {
	o := openOutbox(newWorld(t, 4, 1), 8<<20)
	repeat := offer("a", make([]byte, 1<<20))
	first := repeat
	first.Bits = 7
	o.offer([]Packet{repeat, first, repeat, first})
	if len(o.bulk) != 1 || o.firstParcel().Bits != 7 || count(o.metrics.DroppedOutgoing) != 0 {
		t.Fatalf("%d parcels, the first with %d bits", len(o.bulk), o.firstParcel().Bits)
	}
	o.seal(o.firstParcel())
	if o.offer([]Packet{repeat}); len(o.bulk) != 2 {
		t.Error("a repeat of a payload that the peer may have seen was not queued")
	}
}

func TestValueIsCountedOnceUntilItsLastSymbolLeaves(t *testing.T) {
	w := newWorld(t, 16, 5)
	value := make([]byte, 1<<20)
	o := openOutbox(w, len(value))
	for _, name := range []string{"a", "no room"} {
		for _, m := range w.protocol.Answer(1, 2, coolcore.WantShare|coolcore.WantRepair, coolcore.Value, value)[1:] {
			o.offer([]Packet{{ID: bit(name).ID, Message: m}})
		}
	}
	for left := 2; left > 0; left-- {
		if len(o.bulk) != left || o.queuedBytes() != len(value) {
			t.Fatalf("%d parcels cost %d bytes, want %d and %d", len(o.bulk), o.queuedBytes(), left, len(value))
		}
		o.parcelSent()
	}
	if o.queuedBytes() != 0 || count(o.metrics.DroppedOutgoing) != 2 {
		t.Errorf("%d bytes are left, and %v were dropped", o.queuedBytes(), count(o.metrics.DroppedOutgoing))
	}
}

func TestSmallSymbolDoesNotKeepItsValue(t *testing.T) {
	w := newWorld(t, 16, 5)
	o, p := openOutbox(w, 1<<20), offer("a", nil)
	p.Message.Payload = symbol(w.protocol, randomBytes(1, 32<<10+1), 16)
	o.offer([]Packet{p})
	if got := o.takeSignals(nil)[0]; !samePacket(got, p) || got.Message.Payload.Footprint() != p.Message.Payload.Len() {
		t.Errorf("the queued symbol keeps %d bytes", got.Message.Payload.Footprint())
	}
}

func TestBitsFindRoomAmongPayloads(t *testing.T) {
	o, small := openOutbox(newWorld(t, 4, 1), 1<<20), make([]byte, 1)
	for count(o.metrics.DroppedOutgoing) == 0 {
		o.offer([]Packet{offer("a", small), offer("a", make([]byte, 1000))})
	}
	before := len(o.signals)
	for i := range 10_000 {
		o.offer([]Packet{bit(fmt.Sprint(i))})
	}
	if len(o.signals) != before+10_000 {
		t.Errorf("%d of 10000 bits were queued", len(o.signals)-before)
	}
}

func TestAnswersWaitForLiveTraffic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, data := openOutbox(newWorld(t, 4, 1), 128<<20), make([]byte, 4<<20)
		o.offer([]Packet{offer("live", data)})
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- o.put(ctx, []Packet{offer("first", data), offer("second", data)}) }()
		for _, want := range []string{"live", "first"} {
			if want == "first" {
				o.parcelSent()
			}
			if synctest.Wait(); o.queuedBytes() != len(data) || o.firstParcel().ID.Name != want {
				t.Fatalf("%d bytes are queued, want only %q", o.queuedBytes(), want)
			}
		}
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
