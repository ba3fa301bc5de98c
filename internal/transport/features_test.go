package transport

import (
	"testing"
	"testing/synctest"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

func TestAPeerThatDoesNotOfferTheFastPathGetsNoneOfIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, full := newMemoryWorld(t), Packet{ID: names.ID{Name: "a"}, Message: coolcore.Message{Kind: coolcore.KindFull}}
		one := w.start(1)
		for _, offers := range []bool{true, false, true} {
			two := w.start(2, func(n *node) {
				if !offers {
					n.setup.Load().hello.Features = nil
				}
			})
			if w.linked(one, two); one.OffersFastPath(2) != offers {
				t.Errorf("the offer is not taken for %v", offers)
			}
			one.Send(2, []Packet{full, bit("a")})
			if offers {
				w.expect(two, 1, full)
			}
			w.expect(two, 1, bit("a"))
			two.Close()
			w.await("the offer to end with the link", func() bool { return !one.OffersFastPath(2) })
		}
	})
}

func TestAPeerWithoutTheLogGetsNoneOfItWhateverTheApplication(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		payload := func(size int) coolcore.Message {
			return coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload(make([]byte, size))}
		}
		ofLog := []Packet{{ID: names.Notice, Message: payload(8)}, {ID: names.Batch(7, 1), Message: payload(LogInlineLimit)}}
		one := w.start(1)
		for _, offers := range []bool{true, false} {
			two := w.start(2, func(n *node) {
				if !offers {
					n.setup.Load().hello.Features = nil
				}
			})
			if w.linked(one, two); one.OffersLog(2) != offers {
				t.Errorf("the offer is not taken for %v", offers)
			}
			for _, p := range ofLog {
				if one.Send(2, []Packet{p}); offers {
					w.expect(two, 1, p)
				}
			}
			one.Send(2, []Packet{bit("a")})
			w.expect(two, 1, bit("a"))
			two.Close()
			w.await("the offer to end with the link", func() bool { return !one.OffersLog(2) })
		}
		here := Hello(w.cluster, w.protocol)
		released := Hello(w.cluster, w.protocol)
		if here.Application, released.Features = "kv", nil; compareHellos(released, here) != nil {
			t.Error(compareHellos(released, here))
		}
	})
}
