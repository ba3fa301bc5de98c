package transport

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// reload gives a node a changed copy of its configuration.
func (n *node) reload(change func(*config.LocalNode)) {
	local := *n.setup.Load().node
	local.Cluster, local.Dial = new(*local.Cluster), maps.Clone(local.Dial)
	local.Cluster.Nodes = slices.Clone(local.Cluster.Nodes)
	change(&local)
	protocol := must(local.Cluster.Protocol())
	n.metrics.SetNodes(local.Cluster.IDs())
	n.Reconfigure(&local, protocol, protocol)
}

func giveKey(member int, key *identity.PrivateKey) func(*config.LocalNode) {
	return func(local *config.LocalNode) { local.Cluster.Nodes[member-1].Key = key.Public() }
}

// replaceKey changes a member's key for the nodes that start from now on.
func (w *world) replaceKey(member int) *identity.PrivateKey {
	w.keys[member], w.cluster = must(identity.Generate()), new(*w.cluster)
	w.cluster.Nodes = slices.Clone(w.cluster.Nodes)
	w.cluster.Nodes[member-1].Key = w.keys[member].Public()
	return w.keys[member]
}

func (w *world) wantRefused(n *node, peer int, problem string) {
	w.Helper()
	time.Sleep(3 * time.Second)
	if link := n.Link(peer); link.Up || n.Reachable(peer) || !strings.Contains(link.Problem, problem) {
		w.Errorf("node %d says %+v, want %q", n.self, link, problem)
	}
}

func TestNewSettingsCutOnlyTheLinkToAnOlderRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		older := w.start(3, func(n *node) { withoutReload(n.setup.Load().hello) })
		w.linked(one, older)
		one.reload(func(local *config.LocalNode) { local.Cluster.Limits.Instances++ })
		time.Sleep(3 * time.Second)
		one.reload(func(local *config.LocalNode) {
			local.Cluster.RoundTimeout, local.Cluster.InputWait, local.Cluster.MinBandwidth, local.Cluster.Limits.MaxValue = time.Second, time.Hour, 1, 1
		})
		w.wantRefused(one, 3, "round_timeout is 500ms there and 1s here")
		w.wantRefused(older, 1, "round_timeout is 1s there and 500ms here")
		one.Send(2, []Packet{bit("a")})
		w.expect(two, 1, bit("a"))
		if count(one.metrics.Peer(2).Connects) != 1 || count(one.metrics.Peer(3).Connects) != 1 || two.Link(1).Faults != 0 {
			t.Error("a link has come up again, or a new hello is taken for a fault")
		}
	})
}

func TestTheNewKeyIsHeardOnlyOnceTheOldOneHasBeenDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, release := newMemoryWorld(t), make(chan struct{})
		var delivering atomic.Int32
		thief, two := w.pair(func(n *node) {
			n.deliver = func(_ context.Context, from int, packets []Packet) {
				defer delivering.Add(-1)
				if delivering.Add(1) > 1 {
					t.Error("two keys speak for node 1 at once")
				}
				n.got <- arrival{from: from, Packet: packets[0]}
				<-release // as an engine whose disk hangs
			}
		})
		thief.Send(2, []Packet{bit("before")})
		w.expect(two, 1, bit("before"))
		thief.Send(2, []Packet{bit("unread")})
		synctest.Wait()

		two.reload(giveKey(1, w.replaceKey(1)))
		heir := w.start(1)
		time.Sleep(3 * time.Second)
		heir.Send(2, []Packet{bit("too soon")})
		time.Sleep(3 * time.Second)
		close(release)
		w.linked(heir, two)
		thief.Send(2, []Packet{bit("after")})
		heir.Send(2, []Packet{bit("new")})
		w.expect(two, 1, bit("new"))
		w.wantRefused(thief, 2, "")
		if len(two.got) != 0 || two.Link(1).Duplicated || count(two.metrics.Peer(1).Up) != 1 {
			t.Errorf("%d more packets, and the link is %+v", len(two.got), two.Link(1))
		}
	})
}

func TestListsOfKeysMayDifferOnlyWhereNoHolderCountsTwice(t *testing.T) {
	fresh := func() *identity.PrivateKey { return must(identity.Generate()) }
	for problem, change := range map[string]func(*world, *config.LocalNode){
		"": func(_ *world, local *config.LocalNode) { giveKey(3, fresh())(local) },
		"3 members' keys differ, and at most 2 may": func(_ *world, local *config.LocalNode) {
			for member := 3; member <= 5; member++ {
				giveKey(member, fresh())(local)
			}
		},
		"one key must not count twice": func(w *world, local *config.LocalNode) {
			giveKey(3, w.keys[4])(local)
			giveKey(4, fresh())(local)
		},
	} {
		t.Run(problem, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, 7, 2)
				w.inMemory = true
				one, two := w.pair()
				change := func(local *config.LocalNode) { change(w, local) }
				if one.reload(change); problem != "" {
					w.wantRefused(one, 2, problem)
					w.wantRefused(two, 1, problem)
					return
				}
				// Keys that both have replaced, one after another, do not add up.
				for member := 3; member <= 7; member++ {
					change := giveKey(member, fresh())
					for _, n := range []*node{one, two} {
						n.reload(change)
						time.Sleep(time.Second)
					}
				}
				if !one.Link(2).Up || count(one.metrics.Peer(2).Connects) != 1 {
					t.Errorf("the link is %+v, and has come up %v times", one.Link(2), count(one.metrics.Peer(2).Connects))
				}
			})
		})
	}
}

func TestAProcessThatTakesItselfForAnotherNodeIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one := w.start(1)
		w.start(2, func(n *node) { n.setup.Load().hello.Node = 3 })
		w.wantRefused(one, 2, "is 3 there and 2 here")
	})
}

func TestALinkMovesOnceTheNewAddressAnswersWithTheRightKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, two := w.pair()
		w.start(3)
		const moved = "moved.test:1"
		one.reload(func(local *config.LocalNode) { local.Dial[2] = moved })
		for _, there := range []string{"nobody", addressOf(3), addressOf(2)} {
			if !one.Link(2).Up || count(one.metrics.Peer(2).Connects) != 1 {
				t.Errorf("before %s is there, the link is %+v", there, one.Link(2))
			}
			w.mu.Lock()
			w.listeners[moved] = w.listeners[there]
			w.mu.Unlock()
			time.Sleep(5 * time.Second)
		}
		one.Send(2, []Packet{bit("a")})
		w.expect(two, 1, bit("a"))
		if one.logs.count("link up: peer=2 address="+moved) != 1 || one.logs.count("does not answer at its new address") != 1 {
			t.Errorf("the log is %s", one.logs.text.String())
		}
	})
}

func TestANodeProvesTheKeyThatEachPeerExpectsUntilItDropsThePreviousOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newMemoryWorld(t)
		one, told := w.pair()
		untold, previous := w.start(3), w.keys[1]
		w.linked(one, untold)
		key := w.replaceKey(1)
		one.reload(func(local *config.LocalNode) { local.Key, local.PreviousKey = key, previous; giveKey(1, key)(local) })
		told.reload(giveKey(1, key))
		time.Sleep(time.Second)
		for _, peer := range []*node{told, untold} {
			one.Send(peer.self, []Packet{bit("a")})
			w.expect(peer, 1, bit("a"))
		}
		if count(untold.metrics.Peer(1).Connects) != 1 || told.Link(1).Duplicated {
			t.Error("a link with the previous key was cut, or the two keys are taken for two processes")
		}
		one.reload(func(local *config.LocalNode) { local.PreviousKey = nil })
		w.wantRefused(untold, 1, "refused key "+key.Public().String())
		if !told.Link(1).Up || count(told.metrics.Peer(1).Connects) != 2 {
			t.Errorf("the link with the new key is %+v", told.Link(1))
		}
	})
}

func TestARemovedLearnersStreamsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, 7, 1)
		w.inMemory = true
		one, learner := w.start(1), w.stub(w.keys[6], 1)
		stream := must(w.openSignal(learner))
		one.reload(func(local *config.LocalNode) {
			local.Cluster.Members, local.Cluster.Nodes = 4, slices.Delete(local.Cluster.Nodes, 5, 6)
		})
		if _, err := stream.Recv(); err == nil {
			t.Error("its stream goes on")
		}
		if _, err := learner.Outcomes(t.Context(), new(coolv1.OutcomesRequest)); err == nil || !strings.Contains(one.Link(6).Problem, "not a peer") {
			t.Errorf("its next call gives %v, and its link is %+v", err, one.Link(6))
		}
		w.linked(one, w.start(7))
	})
}
