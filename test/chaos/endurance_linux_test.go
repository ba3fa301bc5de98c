package chaos

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
	"github.com/cool-bft/cool/test/relay"
)

var (
	endurance = flag.Bool("endurance", false, "run the endurance test")
	floodTime = flag.Duration("endurance.flood", 12*time.Second, "how long each flood is measured")
)

// The defaults are what users run.
var fourNodes = config.InitOptions{Nodes: 4}

func TestEndurance(t *testing.T) {
	if !*endurance {
		t.Skip("make endurance runs this")
	}
	attacks := append(hostile.Floods.Each(), hostile.NeverRead, hostile.Floods|hostile.FalseLists|hostile.NeverRead)
	for _, l := range []load{smallValues, largeValues} {
		for i, b := range attacks {
			name := b.String()
			if i == len(attacks)-1 {
				name = "all-at-once"
			}
			t.Run(name+","+config.FormatSize(l.size), func(t *testing.T) { underAttack(t, b, l) })
		}
	}
	t.Run("growth", growth)
	t.Run("catch-up", catchUp)
	t.Run("links", links)
	t.Run("sigterm", sigterm)
}

func underAttack(t *testing.T, b hostile.Behaviour, l load) {
	calm, attacked := newWorld(t, fourNodes), newWorld(t, fourNodes, 4)
	calm.Up()
	attacked.Up(attacked.honest...)

	// The calm cluster is measured on both sides, in case the machine's speed drifts.
	before := calm.rate(l, *floodTime/3)
	attacked.misbehave(hostile.Options{Behaviour: b})
	attacked.awaitLinks()
	attacked.rate(l, 3*time.Second) // until the flood's first allowance is spent
	during := attacked.rate(l, *floodTime)
	peak := attacked.memory("VmHWM")
	attacked.dismissHostiles()
	attacked.Kill()
	after := calm.rate(l, *floodTime/3)

	note(t, "%.0f proposals/s; four honest nodes %.0f before and %.0f after; load average %s", during, before, after, loadAverage(t))
	atLeast(t, "share of the rate", 200*during/(before+after), 50, "%")
	atMost(t, "peak RSS", peak, 512, "MiB")
}

func growth(t *testing.T) {
	w := newWorld(t, fourNodes)
	w.Up()
	series := w.series()
	w.propose(smallValues, upTo(10_000))
	atMost(t, "change in series after 10,000", max(w.series()-series, series-w.series()), 0, fmt.Sprint("of ", series))
	memory, startUp := w.memory("VmRSS"), w.startUp(1)
	note(t, "after 10,000: RSS %.0f MiB, start-up %.0f ms", memory, 1000*startUp)
	w.propose(smallValues, upTo(90_000))
	atMost(t, "RSS after 100,000", w.memory("VmRSS"), 2*memory, "MiB")
	atMost(t, "start-up after 100,000", 1000*w.startUp(1), 2000*startUp, "ms")
}

// startUp returns the median time from a start after a kill to readiness, in seconds.
func (w *world) startUp(node int) float64 {
	var times []float64
	for range 9 {
		w.Kill(node)
		time.Sleep(time.Second) // peers limit how often they redial
		times = append(times, w.startUntilReady(node))
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func (w *world) startUntilReady(node int) float64 {
	began := time.Now()
	w.Start(node)
	// Eventually would back off, and blur the figure.
	for _, err := w.HTTP(node, "/readyz"); err != nil; _, err = w.HTTP(node, "/readyz") {
		if time.Since(began) > clustertest.Patience {
			w.t.Fatal(err)
		}
		time.Sleep(2 * time.Millisecond)
	}
	return time.Since(began).Seconds()
}

func catchUp(t *testing.T) {
	const missed, late = 10_000, 4
	w := newWorld(t, fourNodes)
	w.Up().Kill(late)
	w.propose(smallValues, upTo(missed))
	wanted, err := w.remotes[1].list(t.Context())
	must(t, err)
	// This client has nothing left over for the late node.
	w.client.Close()
	w.openClient()

	var caughtUp atomic.Bool
	var users errgroup.Group
	meanwhile := 0
	users.Go(func() (err error) {
		meanwhile, err = w.tryPropose(load{smallValues.size, 8}, func() bool { return !caughtUp.Load() })
		return err
	})
	defer caughtUp.Store(true)
	began := time.Now()
	atMost(t, "ready after missing 10,000", w.startUntilReady(late), 3, "s")
	for len(wanted) > 0 && time.Since(began) < clustertest.Patience {
		time.Sleep(250 * time.Millisecond)
		stored, _ := w.remotes[late].list(t.Context()) // an error leaves them wanted
		maps.DeleteFunc(wanted, func(id names.ID, v verdict) bool { return stored[id] == v })
	}
	caughtUp.Store(true)
	took := time.Since(began)
	must(t, users.Wait())
	note(t, "%.1f s of catching up; load average %s", took.Seconds(), loadAverage(t))
	atMost(t, "outcomes still missing", float64(len(wanted)), 0, "")
	atLeast(t, "proposals decided meanwhile", float64(meanwhile), 100, "")
}

func links(t *testing.T) {
	const cutOff, idleTime = 4, 70 * time.Second
	w := newWorld(t, fourNodes)
	w.routeThroughMesh()
	w.Up(1, 2, 3)
	time.Sleep(10 * time.Second) // until their attempts to reach the last node are furthest apart
	atMost(t, "links up after a late start", seconds(func() { w.Start(cutOff); w.WaitLinked() }), 3, "s")

	watch := w.watch(1)
	connects := func() (sum float64) {
		for node := 1; node < cutOff; node++ {
			sum += w.Metric(fmt.Sprintf(`cool_link_connects_total{peer="%d"}`, node%(cutOff-1)+1), node)
		}
		return sum
	}
	before, idleSince := connects(), time.Now()
	for node := 1; node < cutOff; node++ {
		w.mesh.SetShape(node, cutOff, relay.Shape{Hold: true})
		w.mesh.SetShape(cutOff, node, relay.Shape{Hold: true})
	}
	atMost(t, "a silent cut noticed", seconds(func() {
		for _, node := range w.Nodes() {
			w.awaitPeers(node, func(peer *coolv1.PeerStatus) bool {
				return peer.GetUp() == (node != cutOff && peer.GetNode() != cutOff)
			})
		}
	}), 30, "s")
	time.Sleep(idleTime - time.Since(idleSince))
	atMost(t, "idle links remade in 70 s", connects()-before, 0, "")
	atMost(t, "links up after healing", seconds(func() { w.mesh.Heal(); w.WaitLinked() }), 3, "s")

	w.propose(smallValues, upTo(1))
	if news, err := watch.Recv(); err != nil || len(news.GetEntries()) != 1 {
		t.Errorf("a watch that was idle for %v gave %v, with error %v", idleTime, news, err)
	}
}

func (w *world) watch(node int) coolv1.CoolService_WatchClient {
	watch, err := w.remotes[node].Watch(w.t.Context(), &coolv1.WatchRequest{})
	must(w.t, err)
	_, err = watch.Recv()
	must(w.t, err)
	return watch
}

// sigterm stops a node that has a watch, a waiting proposal, half an upload, an
// unread download, and queues for a peer that never reads.
func sigterm(t *testing.T) {
	w := newWorld(t, fourNodes, 4)
	w.Start(w.honest...)
	w.misbehave(hostile.Options{Behaviour: hostile.NeverRead})
	w.awaitLinks()
	w.agree("large", make([]byte, 32<<20))
	w.watch(1)
	download, err := w.remotes[1].Get(t.Context(), &coolv1.GetRequest{Instance: &coolv1.Instance{Name: "large"}, Wait: true})
	must(t, err)
	_, err = download.Recv()
	must(t, err)
	upload, err := w.remotes[1].Propose(t.Context())
	must(t, err)
	sendProposal(upload, names.ID{Name: "waiting"}, []byte("value"))
	_, err = upload.Recv()
	must(t, err)
	must(t, upload.Send(&coolv1.ProposeRequest{Proposals: []*coolv1.Proposal{{Tag: 1, Instance: &coolv1.Instance{Name: "half"}, Size: 1 << 20}}}))

	atMost(t, "exit with streams open", seconds(func() {
		must(t, w.Process(1).Signal(syscall.SIGTERM))
		select {
		case <-w.Process(1).Exited():
			must(t, w.Process(1).Err())
		case <-clustertest.Context(t).Done():
		}
	}), 5, "s")
}
