package transport

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/cool-bft/cool/internal/metrics"
)

func openOutbox(w *world, limit int) *outbox {
	o := newOutbox(limit, metrics.New(w.protocol, 1).Peer(2))
	o.open(features{fastPath: true, log: true})
	return o
}

func TestAnswersWaitForLiveTraffic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o, data := openOutbox(newWorld(t, 4, 1), 128<<20), make([]byte, 4<<20)
		o.add([]Packet{offer("live", data)})
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- o.addWhenIdle(ctx, []Packet{offer("first", data), offer("second", data)}) }()
		for _, want := range []string{"live", "first"} {
			if want == "first" {
				o.payloadSent()
			}
			if synctest.Wait(); o.queuedBytes() != len(data) || o.nextPayload().ID.Name != want {
				t.Fatalf("%d bytes are queued, want only %q", o.queuedBytes(), want)
			}
		}
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
