//go:build unix

package chaos

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

// sizes take the signal stream and the bulk stream.
var sizes = []int{0, 1000, 200 << 10}

// timeless has no timer that a test could reach, so a slow machine changes no outcome.
func timeless(n int) config.InitOptions {
	return config.InitOptions{Nodes: n, RoundTimeout: time.Hour, InputWait: 24 * time.Hour}
}

// firstMembers are the t that a careless client or decoder would ask first.
func firstMembers(n int) []int { return clustertest.Range(1, (n-1)/3) }

// withLiars starts a cluster whose first t members are hostile.
func withLiars(t *testing.T, options config.InitOptions, b hostile.Behaviour) *world {
	w := newWorld(t, options, firstMembers(options.Nodes)...)
	w.Start(w.honest...)
	w.become(b)
	return w
}

func (w *world) become(b hostile.Behaviour) {
	since := time.Now()
	w.misbehave(hostile.Options{Behaviour: b, Seed: 1, Pause: 20 * time.Millisecond})
	for _, node := range w.honest {
		w.awaitPeers(node, func(peer *coolv1.PeerStatus) bool {
			// A member that breaks its own streams may never be seen linked.
			if w.lies(peer) {
				return b&(hostile.Malformed|hostile.RemakeLinks) != 0 || peer.GetUp() && peer.GetSince().AsTime().After(since)
			}
			return peer.GetUp()
		})
	}
}

func (w *world) lies(peer *coolv1.PeerStatus) bool {
	return slices.Contains(w.liars, int(peer.GetNode()))
}

// commonOutcome requires one outcome at all honest nodes.
func (w *world) commonOutcome(id names.ID) (common verdict) {
	w.t.Helper()
	for i, node := range w.honest {
		v, err := w.remotes[node].get(clustertest.Context(w.t), id)
		must(w.t, err)
		if i > 0 && v != common {
			w.t.Fatalf("%v: node %d has %v, and node %d has %v", id, node, v, w.honest[0], common)
		}
		common = v
	}
	return common
}

// agree requires that a unanimous proposal is decided, and can be read back.
func (w *world) agree(name string, value []byte, options ...client.Option) {
	w.t.Helper()
	ctx := clustertest.Context(w.t)
	if result, err := w.client.Propose(ctx, name, value, options...); err != nil || !result.Same {
		w.t.Fatalf("proposing %s gave %+v, with error %v", name, result, err)
	}
	if result, err := w.client.Get(ctx, name, client.Wait()); err != nil || result.Outcome != client.Value || !bytes.Equal(result.Value, value) {
		w.t.Fatalf("getting %s gave %v of %d bytes, with error %v; want the value", name, result.Outcome, result.Size, err)
	}
}

// wantBlame requires that a node's status and metrics name no honest node, and
// reports whether they name every liar.
func (w *world) wantBlame(node int) (all bool) {
	w.t.Helper()
	statuses, err := w.remotes[node].Status(clustertest.Context(w.t), &coolv1.StatusRequest{})
	must(w.t, err)
	all = true
	for _, peer := range statuses.GetPeers() {
		counted := w.Metric(fmt.Sprintf(`cool_peer_faults_total{peer="%d"}`, peer.GetNode()), node) > 0
		named := peer.GetFaults() > 0 && peer.GetLastFault() != ""
		if !w.lies(peer) && (counted || named) {
			w.t.Fatalf("node %d blames an honest node: %v", node, peer)
		}
		all = all && (!w.lies(peer) || counted && named)
	}
	return all
}

func TestALyingLeaderGetsOneOutcome(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		w := withLiars(t, config.InitOptions{Nodes: n, RoundTimeout: 50 * time.Millisecond, InputWait: 500 * time.Millisecond}, 0)
		ctx, random := clustertest.Context(t), rand.New(rand.NewPCG(1, 1))
		for _, b := range hostile.LyingLeader.Each() {
			w.become(b | hostile.Twins)
			values := map[names.ID][]byte{}
			for i := range 6 {
				id, value := names.ID{Name: fmt.Sprint(b, i), Leader: 1}, randomValue(random, sizes[i%len(sizes)])
				values[id] = value
				_, err := w.client.Broadcast(ctx, id.Leader, id.Name, value, client.NoWait())
				must(t, err)
				for _, node := range w.honest {
					_, err := w.remotes[node].Expect(ctx, &coolv1.ExpectRequest{Instance: instanceOf(id)})
					must(t, err)
				}
			}
			for id, value := range values {
				allowed := map[hostile.Behaviour][]verdict{
					hostile.SplitLeader:   {decided(value), decided(hostile.Forge(value))},
					hostile.PartialLeader: {decided(value)},
				}[b]
				if got := w.commonOutcome(id); got != noAgreement && !slices.Contains(allowed, got) {
					t.Errorf("%v ended in %v, which the leader never sent", id, got)
				}
			}
		}
		for _, node := range w.honest {
			w.wantBlame(node)
		}
	})
}

func TestAMemberCannotMisleadOrHoldUpAClient(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		w := withLiars(t, timeless(n), hostile.LieToClients)
		ctx, random := clustertest.Context(t), rand.New(rand.NewPCG(1, 1))
		for _, b := range []hostile.Behaviour{hostile.LieToClients, hostile.HangClients} {
			w.become(b | hostile.WrongSymbols)
			for i := range 6 {
				name, value := fmt.Sprint(b, i), randomValue(random, sizes[i%len(sizes)])
				w.agree(name, value)
				if result, err := w.client.Propose(ctx, name, []byte("late")); err != nil || result.Same || result.Size != len(value) {
					t.Fatalf("a second value for %s gave %+v, with error %v", name, result, err)
				}
				if b == hostile.LieToClients {
					if lie, err := w.client.Get(ctx, name, client.Nodes(1)); err != nil || believed(lie, lie.Value) == decided(value) {
						t.Fatalf("member 1 told no lie about %s (error: %v)", name, err)
					}
				}
			}
			if result, err := w.client.Get(ctx, "never proposed"); err != nil || result.Outcome != client.Pending {
				t.Fatalf("a name that nobody used gave %+v, with error %v", result, err)
			}
		}
	})
}

func TestWrongSymbolsAreCorrectedAndTheirSendersNamed(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		// The last node is away while all others, honest so far, agree.
		w := newWorld(t, config.InitOptions{Nodes: n, RoundTimeout: 50 * time.Millisecond}, firstMembers(n)...)
		w.Up(clustertest.Range(1, n-1)...)
		ctx, random, values := clustertest.Context(t), rand.New(rand.NewPCG(1, 1)), map[names.ID][]byte{}
		for i := range 6 {
			id, value := names.ID{Name: fmt.Sprint(i)}, randomValue(random, sizes[i%len(sizes)])
			values[id] = value
			w.agree(id.Name, value, client.Nodes(clustertest.Range(1, n-1)...))
			for _, node := range w.honest[:len(w.honest)-1] {
				_, err := w.remotes[node].get(ctx, id)
				must(t, err)
			}
		}
		// With only t honest nodes up, it cannot decode before it hears the liars.
		away := clustertest.Range(2*len(w.liars)+1, n-1)
		w.Kill(append(firstMembers(n), away...)...)
		w.misbehave(hostile.Options{Behaviour: hostile.WrongSymbols | hostile.FalseLists})
		for id, value := range values {
			_, err := w.client.Propose(ctx, id.Name, value, client.Nodes(w.liars...), client.NoWait())
			must(t, err)
		}
		w.Start(n)
		for id := range values {
			w.awaitLiarsIn(id, n)
		}
		w.Start(away...)
		for id, value := range values {
			if got := w.commonOutcome(id); got != decided(value) {
				t.Errorf("%v ended in %v, want %v", id, got, decided(value))
			}
		}
		for _, node := range w.honest {
			if all := w.wantBlame(node); node == n && !all {
				t.Errorf("node %d does not name all of %v", node, w.liars)
			}
		}
	})
}

func (w *world) awaitLiarsIn(id names.ID, node int) {
	clustertest.Eventually(w.t, func() error {
		record, err := w.remotes[node].Inspect(clustertest.Context(w.t), &coolv1.InspectRequest{Instance: instanceOf(id)})
		for _, liar := range w.liars {
			if err == nil && !slices.Contains(record.GetHeard(), uint32(liar)) {
				return fmt.Errorf("node %d has not heard member %d in %v: %v", node, liar, id, record)
			}
		}
		return err
	})
}

func TestMalformedMessagesNameTheirSender(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		w := withLiars(t, timeless(n), hostile.Malformed)
		for _, node := range w.honest {
			clustertest.Eventually(t, func() error {
				if !w.wantBlame(node) {
					return fmt.Errorf("node %d does not name all of %v", node, w.liars)
				}
				return nil
			})
		}
		w.agree("x", []byte("value"))
	})
}

func TestFloodsStoreNothingButTheLeadersBroadcasts(t *testing.T) {
	w := withLiars(t, timeless(4), hostile.Floods|hostile.FalseLists|hostile.NeverRead)
	random := rand.New(rand.NewPCG(1, 1))
	w.awaitCount(`cool_link_dropped_messages_total{direction="in", peer="1"}`, 1)
	for i, size := range sizes {
		w.agree(fmt.Sprint(i), randomValue(random, size))
	}
	for _, node := range w.honest {
		stored, err := w.remotes[node].list(clustertest.Context(t))
		must(t, err)
		for id := range stored {
			if id.Leader == 0 && strings.HasPrefix(id.Name, hostile.MadeUp) {
				t.Fatalf("node %d stored %v", node, id)
			}
		}
	}
}

func TestFlatteryAndFalseDeclarationsDelayNoUnanimousProposal(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		w, random := withLiars(t, timeless(n), 0), rand.New(rand.NewPCG(1, 1))
		for _, b := range []hostile.Behaviour{hostile.Flatter, hostile.SayNoInput} {
			w.become(b)
			for i, size := range sizes {
				// The liars have the value first, so that they speak before any honest member.
				name, value := fmt.Sprint(b, i), randomValue(random, size)
				_, err := w.client.Propose(clustertest.Context(t), name, value, client.Nodes(w.liars...), client.NoWait())
				must(t, err)
				w.awaitActs(b)
				w.agree(name, value)
			}
		}
	})
}

func TestRemadeLinksAndOtherLeadersNamesCostHonestLeadersNothing(t *testing.T) {
	w := withLiars(t, timeless(4), hostile.FloodOtherLeaders)
	broadcastAll := func(name string) {
		for _, leader := range w.honest {
			if result, err := w.client.Broadcast(clustertest.Context(t), leader, name, []byte("value")); err != nil || !result.Same {
				t.Fatalf("node %d's broadcast gave %+v, with error %v", leader, result, err)
			}
			w.wantBlame(leader)
		}
	}
	w.awaitCount(`cool_link_dropped_messages_total{direction="in", peer="1"}`, 1)
	broadcastAll("under the flood")
	w.become(hostile.RemakeLinks)
	w.awaitCount(`cool_link_connects_total{peer="1"}`, 4)
	broadcastAll("while links are remade")
}

// awaitCount waits until a counter has reached a value at every honest node.
func (w *world) awaitCount(series string, least float64) {
	w.t.Helper()
	for _, node := range w.honest {
		clustertest.Eventually(w.t, func() error {
			if got := w.Metric(series, node); got < least {
				return fmt.Errorf("%s is %v at node %d, want at least %v", series, got, node, least)
			}
			return nil
		})
	}
}
