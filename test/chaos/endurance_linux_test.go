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
	"github.com/cool-bft/cool/test/compare"
	"github.com/cool-bft/cool/test/hostile"
	"github.com/cool-bft/cool/test/relay"
)

var (
	endurance = flag.Bool("endurance", false, "run the endurance test")
	floodTime = flag.Duration("endurance.flood", 12*time.Second, "how long each flood is measured")
)

// The defaults are what users run.
var fourNodes = config.InitOptions{Nodes: 4}

// row is one subtest of the endurance run.
type row struct {
	name    string
	run     func(*testing.T)
	repeats int           // in a comparison, if not the usual number
	stagger time.Duration // if set, the row mostly waits, and its repeats overlap at this distance
}

func TestEndurance(t *testing.T) {
	if !*endurance {
		t.Skip("make endurance runs this")
	}
	var table compare.Table
	chosen := 0
	for _, r := range slices.Concat(unanimousRows(), logRows(), floodRows(), []row{
		{name: "growth", run: growth, repeats: 2},
		{name: "catch-up", run: catchUp},
		{name: "catch-up,1MiB", run: func(t *testing.T) { catchUpLarge(t, largeValues) }, repeats: 2},
		{name: "catch-up,32MiB", run: func(t *testing.T) { catchUpLarge(t, load{32 << 20, 2}) }, repeats: 2},
		{name: "links", run: links, stagger: 1500 * time.Millisecond},
		{name: "sigterm", run: sigterm},
	}) {
		t.Run(r.name, func(t *testing.T) {
			if chosen++; *releaseDir == "" {
				r.run(t)
			} else {
				compareWithRelease(t, r, &table)
			}
		})
	}
	if chosen == 0 {
		t.Error("no row has such a name")
	} else if *releaseDir != "" {
		fmt.Print("\n", table.Markdown())
	}
}

func floodRows() (rows []row) {
	attacks := append(hostile.Floods.Each(), hostile.NeverRead, hostile.Floods|hostile.FalseLists|hostile.NeverRead)
	for _, l := range []load{smallValues, largeValues} {
		for i, b := range attacks {
			name := b.String()
			if i == len(attacks)-1 {
				name = "all-at-once"
			}
			rows = append(rows, row{name: name + "," + config.FormatSize(l.size), run: func(t *testing.T) { underAttack(t, b, l) }})
		}
	}
	return rows
}

func underAttack(t *testing.T, b hostile.Behaviour, l load) {
	measured := length(*floodTime, 1500*time.Millisecond)
	// The calm cluster is measured on both sides, in case the machine's speed drifts.
	calm := newWorld(t, fourNodes)
	calm.Up()
	calm.propose(l, upTo(int64(4*l.clients))) // the first proposals open the connections
	before := calm.rate(l, measured/3)
	during := rateUnderAttack(t, b, l, measured)
	after := calm.rate(l, measured/3)
	// The release has had a calm cluster beside it too, as that alone costs a tenth of the
	// rate of large values. But a faster one would lower its share, so only rates are compared.
	if *repeatOf == theRelease {
		return
	}
	record(t, figure{
		Name: "share of the rate", Value: 200 * during / (before + after), Unit: "%", Limit: new(50.0), HigherIsBetter: true, Uncompared: true,
		Remark: fmt.Sprintf("of four honest nodes' %.0f before and %.0f after; load average %s", before, after, loadAverage(t)),
	})
}

func rateUnderAttack(t *testing.T, b hostile.Behaviour, l load, measured time.Duration) float64 {
	w := newWorld(t, fourNodes, 4)
	w.Up(w.honest...)
	w.misbehave(hostile.Options{Behaviour: b})
	w.awaitLinks()
	w.rate(l, length(3*time.Second, 2*time.Second)) // until the flood's first allowance is spent
	rate := w.rate(l, measured)
	record(t, figure{Name: "rate", Value: rate, Unit: "proposals/s", HigherIsBetter: true})
	atMost(t, "peak RSS", w.memory("VmHWM"), 512, "MiB")
	w.dismissHostiles()
	w.Kill()
	return rate
}

func growth(t *testing.T) {
	w := newWorld(t, fourNodes)
	w.Up()
	series := w.series()
	w.propose(smallValues, upTo(10_000))
	none(t, "change in series after 10,000", max(w.series()-series, series-w.series()))
	memory, startUp := w.memory("VmRSS"), w.startUp(1)
	record(t, figure{Name: "RSS after 10,000", Value: memory, Unit: "MiB"})
	record(t, figure{Name: "start-up after 10,000", Value: 1000 * startUp, Unit: "ms"})
	w.propose(smallValues, upTo(90_000))
	atMost(t, "RSS after 100,000", w.memory("VmRSS"), 2*memory, "MiB")
	atMost(t, "start-up after 100,000", 1000*w.startUp(1), 2000*startUp, "ms")
}

// startUp returns the median time from a start after a kill to readiness, in seconds.
func (w *world) startUp(node int) float64 {
	var times []float64
	for range length(9, 3) {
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
	record(t, figure{Name: "catching up", Value: took.Seconds(), Unit: "s", Remark: "at load average " + loadAverage(t)})
	none(t, "outcomes still missing", float64(len(wanted)))
	// A faster catch-up leaves time for fewer, so builds are compared by the rate.
	record(t, figure{Name: "proposals decided meanwhile", Value: float64(meanwhile), Limit: new(100.0), HigherIsBetter: true, Uncompared: true})
	record(t, figure{Name: "rate meanwhile", Value: float64(meanwhile) / took.Seconds(), Unit: "proposals/s", HigherIsBetter: true})
}

// catchUpLarge has a node miss 1 GiB.
func catchUpLarge(t *testing.T, l load) {
	const missed, late = 1 << 30, 4
	w, count := newWorld(t, fourNodes), missed/l.size
	w.Up().Kill(late)
	proposing := seconds(func() { w.propose(l, upTo(int64(count))) })
	w.client.Close() // it would bring the late node its last values
	fetching := seconds(func() {
		w.startUntilReady(late)
		for began, have := time.Now(), 0; have < count; time.Sleep(50 * time.Millisecond) {
			status, err := w.remotes[late].Status(t.Context(), &coolv1.StatusRequest{})
			if have = int(status.GetOutcomes()); time.Since(began) > 2*clustertest.Patience {
				t.Fatalf("the node has %d of %d values (error: %v)", have, count, err)
			}
		}
	})
	record(t, figure{Name: "rate of catching up", Value: missed >> 20 / fetching, Unit: "MiB/s", HigherIsBetter: true})
	record(t, figure{Name: "share of the proposals' rate", Value: 100 * proposing / fetching, Unit: "%", Limit: new(50.0), HigherIsBetter: true, Uncompared: true})
	// Decoding needs k + t = 3 symbols, each of half the value.
	atMost(t, "bytes fetched ÷ needed", w.Metric("cool_wire_received_bytes_total", late)/(1.5*missed), 1.5, "")
	atMost(t, "peak RSS", w.memory("VmHWM"), 512, "MiB")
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
	none(t, "idle links remade in 70 s", connects()-before)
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
