package transport

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Tests of timers run under synctest, where time is simulated and exact.

func TestLinkComesUpWhenThePeerDials(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		time.Sleep(3 * time.Minute)
		if problem := one.Link(2).Problem; !strings.Contains(problem, "no such host") || one.logs.count("peer=2") != 1 {
			t.Errorf("the problem is %q, and was logged %d times", problem, one.logs.count("peer=2"))
		}
		two := w.start(2)
		synctest.Wait()
		link, series := one.Link(2), one.metrics.Peer(2)
		if !link.Up || link.Problem != "" || !link.Since.Equal(time.Now()) || !two.Link(1).Up || !one.Reachable(2) {
			t.Errorf("the link is %+v", link)
		}
		if count(series.Up) != 1 || count(series.Connects) != 1 || one.changes.Load() != 2 {
			t.Errorf("up %v, connects %v, changes %d", count(series.Up), count(series.Connects), one.changes.Load())
		}
	})
}

func TestLinkComesUpOneWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		time.Sleep(10 * time.Minute)
		two := w.start(2, func(n *node) {
			n.options.Dial = func(context.Context, string) (net.Conn, error) { return nil, errors.New("no route") }
		})
		if took := w.await("one direction", func() bool { return one.Reachable(2) }); took > 3*time.Second {
			t.Errorf("it took %v", took)
		}
		one.Send(2, []Packet{bit("a")})
		w.expect(two, 1, bit("a"))
		if a, b := one.Link(2), two.Link(1); a.Up || b.Up || !strings.Contains(a.Problem, "no connection to this node") || !strings.Contains(b.Problem, "no route") {
			t.Errorf("the ends are %+v and %+v", a, b)
		}
	})
}

func TestPeerVanishesAndReturnsAtAnotherAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		w.cut()
		two.Close()
		two = w.start(2)
		if took := w.await("the link", func() bool { return two.Link(1).Up }); took > time.Second {
			t.Errorf("it took %v", took)
		}
		one.Send(2, []Packet{bit("a")})
		w.expect(two, 1, bit("a"))
	})
}

func TestRestartInMidPayloadIsNoFault(t *testing.T) {
	w := newWorld(t, 4, 1)
	one := w.start(1)
	for range 3 {
		two := w.start(2)
		w.linked(one, two)
		before := count(one.metrics.WireReceived)
		two.Send(1, []Packet{offer("a", make([]byte, largeSize)), offer("b", make([]byte, largeSize))})
		w.await("some bytes", func() bool { return count(one.metrics.WireReceived) > before+chunkSize })
		two.Close()
		w.await("the link to go down", func() bool { return !one.Reachable(2) })
	}
	if link := one.Link(2); link.Faults != 0 || count(one.metrics.Peer(2).Connects) < 3 {
		t.Errorf("the link is %+v", link)
	}
}

func TestIdleLinkStaysAndDeadLinkIsNoticed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		synctest.Wait()
		changes := one.changes.Load()
		time.Sleep(10 * time.Minute)
		if !one.Link(2).Up || one.changes.Load() != changes {
			t.Fatalf("after idling: %+v", one.Link(2))
		}
		one.Send(2, []Packet{bit("a")})
		w.expect(two, 1, bit("a"))
		w.cut()
		if took := w.await("the link to go down", func() bool { return one.changes.Load() > changes }); took >= 30*time.Second {
			t.Errorf("it took %v", took)
		}
		w.linked(one, two)
	})
}

func TestDifferentSettingsRefuseTheLink(t *testing.T) {
	older := func(change func(*coolv1.Hello)) func(*coolv1.Hello) {
		return func(h *coolv1.Hello) { withoutReload(h); change(h) }
	}
	for want, change := range map[string]func(*coolv1.Hello){
		"the wire version is 2 there and 1 here; run the same": func(h *coolv1.Hello) { h.WireVersion++ },
		`the cluster id is "\x1b[2Jxxx`:                        func(h *coolv1.Hello) { h.ClusterId = "\x1b[2J" + strings.Repeat("x", 5000) },
		"t (faults) is 2 there and 1 here; copy the same":      func(h *coolv1.Hello) { h.Faults++ },
		`profile is "paper" there and "lean" here`:             func(h *coolv1.Hello) { h.Profile = "paper" },
		"the number of members is 3 there and 4 here":          func(h *coolv1.Hello) { h.MemberKeys = h.MemberKeys[:3] },
		"the key of member 4 is ed25519:":                      older(func(h *coolv1.Hello) { h.MemberKeys[3] = h.MemberKeys[0] }),
		"round_timeout is 1s there and 500ms here":             older(func(h *coolv1.Hello) { h.RoundTimeoutNanos *= 2 }),
		"input_wait is 2m0s there and 1m0s here":               older(func(h *coolv1.Hello) { h.InputWaitNanos *= 2 }),
		"min_bandwidth is 16MiB there and 8MiB here":           older(func(h *coolv1.Hello) { h.MinBandwidth *= 2 }),
		`application is "kv" there and "" here`:                func(h *coolv1.Hello) { h.Application = "kv" },
		"max_value is 40MiB there and 20MiB here":              older(func(h *coolv1.Hello) { h.MaxValue *= 2 }),
	} {
		field, _, _ := strings.Cut(want, " is ")
		t.Run(field, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newMemoryWorld(t)
				one, two := w.start(1), w.start(2, func(n *node) { change(n.setup.Load().hello) })
				time.Sleep(2 * time.Second)
				if problem := one.Link(2).Problem; !strings.Contains(problem, want) || len(problem) > 300 {
					t.Errorf("node 1 says %q", problem)
				}
				if problem := two.Link(1).Problem; !strings.Contains(problem, field) {
					t.Errorf("node 2 says %q", problem)
				}
				for _, n := range []*node{one, two} {
					if n.changes.Load() != 0 || n.logs.count(field+" is ") != 1 {
						t.Errorf("%d changes, and %d lines in the log", n.changes.Load(), n.logs.count(field+" is "))
					}
				}
				two.Close()
				time.Sleep(2 * mismatchLife)
				if problem := one.Link(2).Problem; strings.Contains(problem, want) {
					t.Errorf("of a stopped peer, node 1 says %q", problem)
				}
				w.linked(one, w.start(2))
			})
		})
	}
}

func TestOnlyPeersAreAdmitted(t *testing.T) {
	w := newWorld(t, 8, 1)
	one, learner := w.start(1), w.start(7)
	w.linked(one, learner)
	for name, c := range map[string]struct {
		key *identity.PrivateKey
		at  *node
	}{
		"an unknown key":     {must(identity.Generate()), one},
		"the node's own key": {w.keys[1], one},
		"another learner":    {w.keys[8], learner},
	} {
		if _, err := w.openSignal(w.stub(c.key, c.at.self)); err == nil {
			t.Errorf("%s was admitted", name)
		}
		w.await("the log of "+name, func() bool { return count(c.at.metrics.Strangers) > 0 })
	}
	learner.Send(1, []Packet{bit("a"), {ID: bit("a").ID, Message: coolcore.Message{Kind: coolcore.KindAsk}}})
	if got := take(t, one.got); got.Message.Kind != coolcore.KindAsk || one.Link(7).Faults != 1 {
		t.Errorf("a learner got %v through", got.Message.Kind)
	}
}

func TestMemberCannotPoseAsAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		w.keys[2] = w.keys[3]
		one, impostor := w.start(1), w.start(2, func(n *node) { withoutReload(n.setup.Load().hello) })
		time.Sleep(2 * time.Second)
		if problem := one.Link(2).Problem; one.Reachable(2) || !strings.Contains(problem, "refused key") {
			t.Errorf("the problem is %q", problem)
		}
		impostor.Send(1, []Packet{bit("a")})
		w.expect(one, 3, bit("a"))
	})
}

func TestRefusedNodeIsToldWhy(t *testing.T) {
	w := newWorld(t, 4, 1)
	w.keys[2] = must(identity.Generate())
	w.start(1)
	two := w.start(2)
	w.await("the remedy", func() bool { return strings.Contains(two.Link(1).Problem, "does not know this node's key") })
}

func TestLearnersLinkToMembersOnly(t *testing.T) {
	w := newWorld(t, 7, 1)
	var nodes []*node
	for id := 1; id <= 7; id++ {
		nodes = append(nodes, w.start(id))
	}
	for i, a := range nodes {
		for _, b := range nodes[i+1:] {
			if i < w.protocol.Members() {
				w.linked(a, b)
			} else if link := a.Link(b.self); !strings.Contains(link.Problem, "not a peer") {
				t.Errorf("two learners have the link %+v", link)
			}
		}
	}
}

// withoutReload makes a hello that of a release that cannot reload.
func withoutReload(h *coolv1.Hello) {
	h.Features, h.Node = []coolv1.Feature{coolv1.Feature_FEATURE_FAST_PATH, coolv1.Feature_FEATURE_LOG}, 0
}
