package transport

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const elsewhere = 9 // an address that no node dials

func TestACopyIsNamedAndRefusedUntilItHasGone(t *testing.T) {
	for name, originalDials := range map[string]bool{"both dial": true, "only the copy dials": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newMemoryWorld(t)
				one := w.start(1)
				two := w.start(2, func(n *node) {
					if !originalDials {
						n.setup.Load().node.Dial[1] = "nowhere.test:1"
					}
				})
				time.Sleep(time.Second)
				second := w.startAt(2, elsewhere)
				w.await("the notice", func() bool { return one.Link(2).Duplicated })
				time.Sleep(5 * time.Second)
				changes := one.changes.Load()
				time.Sleep(time.Minute)
				if link := one.Link(2); !link.Duplicated || link.Up != originalDials || one.changes.Load() != changes {
					t.Errorf("the link changed %d times more, and is %+v", one.changes.Load()-changes, link)
				}
				if count(one.metrics.Peer(2).Duplicated) != 1 || one.logs.count("two processes") != 1 ||
					!strings.Contains(second.Link(1).Problem, "two processes") {
					t.Errorf("the gauge, the log or the copy does not say so; the copy has %+v", second.Link(1))
				}
				one.Send(2, []Packet{bit("a")})
				w.expect(two, 1, bit("a"))
				second.Close()
				w.await("the notice to go", func() bool { return !one.Link(2).Duplicated && count(one.metrics.Peer(2).Duplicated) == 0 })
			})
		})
	}
}

func TestACopyIsHeardOnceTheOriginalHasGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		second := w.startAt(2, elsewhere)
		w.await("the notice", func() bool { return one.Link(2).Duplicated })
		two.Close()
		w.await("the copy's session", func() bool { return second.Reachable(1) && !one.Link(2).Duplicated })
		second.Send(1, []Packet{bit("a")})
		w.expect(one, 2, bit("a"))
	})
}

func TestRestartsAreNoCopy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		for i := range 30 {
			two := w.start(2)
			time.Sleep(time.Duration(i%5) * 150 * time.Millisecond)
			if i%2 == 0 {
				w.cut() // the peer is not told
			}
			two.Close()
		}
		w.linked(one, w.start(2))
		if one.logs.count("two processes") > 0 {
			t.Error("they were taken for one")
		}
	})
}
