//go:build unix

package chaos

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

var (
	duration = flag.Duration("chaos.duration", 0, "run the chaos test, with faults for this long in all")
	seed     = flag.Uint64("chaos.seed", 1, "the seed of the faults, the lies and the proposals")
	pace     = flag.Int("chaos.rate", 20, "instances that clients begin each second")
)

// plan is the size of a run.
type plan struct {
	nodes             int
	faultTime, toHeal time.Duration
	always            hostile.Behaviour // beside those that the seed picks
	onlyAlways        bool              // on the log, the seed picks none
	badDisks          bool              // in place of one hostile member
	coold             string            // the daemon's path, unless it is the usual one
	log               config.Log

	retention config.Retention // at the start
	required  []procedure      // if there are any, an operator is at work
	restores  bool             // in place of one hostile member
}

// run is one cluster's chaos. Only its history, connections and signs are shared with the clients.
type run struct {
	*world
	plan
	seed    uint64
	history *history

	connections atomic.Pointer[connections]
	signs       tally

	operator           operator
	marks              int   // the values that the operator has proposed
	drained            int64 // the largest folder at the end
	disks              disks
	faults, behaviours map[string]int
	violations         []violation
}

func TestChaos(t *testing.T) {
	if *duration == 0 {
		t.Skip("make chaos runs this")
	}
	t.Run("hostile", func(t *testing.T) { testChaos(t, plan{}) })
	t.Run("disks", func(t *testing.T) {
		source, err := os.ReadFile("testdata/faultydisk.go")
		must(t, err)
		coold := buildWith(t, cooldSource, cooldSource+"/faultydisk.go", source)
		testChaos(t, plan{badDisks: true, coold: coold, retention: config.Retention{Age: min(*duration/16, 20*time.Second)}})
	})
	t.Run("operator", func(t *testing.T) {
		withOperator(t, *duration/2, []plan{{nodes: 4}, {nodes: 4, restores: true}, {nodes: 7, restores: true}}, func(t *testing.T, p plan) {
			wantNone(t, runChaos(t, p))
		})
	})
}

func testChaos(t *testing.T, p plan) {
	atFourAndSeven(t, func(t *testing.T, n int) {
		p.nodes, p.faultTime, p.toHeal = n, *duration/8, clustertest.Patience
		wantNone(t, runChaos(t, p))
	})
}

func wantNone(t *testing.T, violations []violation) {
	for _, v := range violations[:min(len(violations), 20)] {
		t.Error(v)
	}
	if len(violations) > 0 {
		t.Errorf("%d violations with SEED=%d", len(violations), *seed)
	}
}

// newRun starts the honest nodes. It draws the hostile ones from random.
func newRun(t *testing.T, p plan, random *rand.Rand) *run {
	// Timers this short fire often, and three seeds in a row try every profile.
	options := config.InitOptions{Nodes: p.nodes, RoundTimeout: 100 * time.Millisecond, InputWait: 2 * time.Second, Log: p.log, Retention: p.retention}
	options.Profile = [...]coolcore.Profile{coolcore.Wide, coolcore.Lean, coolcore.Paper}[*seed%3]
	tolerated := (p.nodes - 1) / 3
	liars := random.Perm(p.nodes)[:tolerated]
	if p.badDisks || p.restores {
		liars = liars[1:]
	}
	for i := range liars {
		liars[i]++
	}
	r := &run{
		world: newWorld(t, options, liars...), plan: p, seed: *seed, history: newHistory(liars, tolerated),
		faults: map[string]int{}, behaviours: map[string]int{}, disks: newDisks(),
		operator: operator{next: slices.Clone(p.required), backups: map[int][]string{}, done: map[string]int{}},
	}
	shuffle(random, r.operator.next)
	r.history.retain(p.retention)
	r.connections.Store(&connections{r.client, r.remotes})
	r.Coold = p.coold
	r.routeThroughMesh()
	r.Up(r.honest...)
	return r
}

func runChaos(t *testing.T, p plan) []violation {
	random := rand.New(rand.NewPCG(*seed, 0))
	r := newRun(t, p, random)
	began := time.Now()
	stop := r.startClients()
	defer stop()
	r.injectFaults(began.Add(p.faultTime), script{
		processFaults: processFaults, recast: func(random *rand.Rand) { r.recast(random, hostile.AgainstNames) }, healed: func() {},
		signs: []string{expiredByClient, expiredByNode, lateForExpired}, fill: r.fillValues, outlast: r.outlastValues, learns: r.learnsValues,
	})
	stop()
	faulty := time.Since(began)

	var held holdings
	if !slices.ContainsFunc(r.violations, func(v violation) bool { return v.failure == died }) {
		// The members stay hostile, but begin nothing new.
		r.recast(random, hostile.AgainstNames&^hostile.LeadingFloods)
		held = r.settle()
		r.examine()
		r.violations = append(r.violations, r.history.check(held)...)
		if !r.retention.KeepsAll() {
			r.drain(r.valuesLeft)
		}
		r.checkFolders()
	}
	r.print(held, faulty, time.Since(began)-faulty)
	return r.violations
}

// settle returns what the honest nodes hold once all has ended. What must end by
// itself gets no help. What too few members had is closed afterwards.
func (r *run) settle() holdings {
	held, complete := r.awaitCompletion()
	if complete {
		for _, id := range r.history.ids() {
			if held[r.honest[0]][id].pending() {
				r.closeEverywhere(id)
			}
		}
		held, _ = r.awaitCompletion()
	}
	if !r.awaitRepairs() {
		return nil
	}
	r.readValues(held)
	return held
}

func (r *run) closeEverywhere(id names.ID) {
	for _, node := range r.honest {
		clustertest.Eventually(r.t, func() error {
			_, err := r.remotes[node].Expect(clustertest.Context(r.t), &coolv1.ExpectRequest{Instance: instanceOf(id)})
			return err
		})
		r.history.stored(id, node)
	}
}

func (r *run) awaitCompletion() (held holdings, complete bool) {
	for deadline := time.Now().Add(r.toHeal); ; time.Sleep(time.Second) {
		held, complete = holdings{}, true
		for _, node := range r.honest {
			clustertest.Eventually(r.t, func() (err error) {
				held[node], err = r.remotes[node].list(clustertest.Context(r.t))
				return err
			})
		}
		for _, id := range r.history.everyInstance(held) {
			r.history.checkCompletion(id, held, func(failure, string, ...any) { complete = false })
		}
		if complete || time.Now().After(deadline) {
			return held, complete
		}
	}
}

// readValues fills in the values that a list leaves out.
func (r *run) readValues(held holdings) {
	var readers errgroup.Group
	for node, instances := range held {
		readers.Go(func() (err error) {
			for id, v := range instances {
				if v.outcome != coolcore.Value {
					continue
				}
				if instances[id], err = r.remotes[node].get(r.t.Context(), id); err != nil {
					return fmt.Errorf("node %d cannot give the value of %v: %w", node, id, err)
				}
			}
			return nil
		})
	}
	if err := readers.Wait(); err != nil {
		r.t.Fatal(err)
	}
}

func (r *run) print(held holdings, faulty, settling time.Duration) {
	outcomes, reports := map[string]int{}, map[string]int{}
	for id, s := range r.history.instances {
		outcomes[held[r.honest[0]][id].outcome.String()]++
		for _, report := range s.reports {
			if report.node == 0 {
				reports["by package client"]++
			} else {
				reports["by one honest node"]++
			}
		}
	}
	fmt.Printf("n = %d, hostile %v, %v profile, seed %d: %v of faults, %v to settle and check\n",
		len(r.Config.Nodes), r.liars, r.Config.Profile, r.seed, faulty.Round(time.Second), settling.Round(time.Second))
	printCounts("instances", outcomes)
	printCounts("outcomes told", reports)
	printCounts("faults", r.faults)
	r.printOperations()
	if r.badDisks {
		printCounts("on the disks", r.disks.counts)
	}
	if len(r.liars) > 0 {
		printCounts("hostile behaviours", r.behaviours)
	}
	fmt.Printf("  %-19s %d\n", "violations", len(r.violations))
	if len(r.violations) == 0 && (outcomes[coolcore.Value.String()] == 0 || len(reports) < 2) {
		r.t.Error("no client got a value, so the run shows nothing")
	}
}

func printCounts(heading string, counts map[string]int) {
	var parts []string
	total := 0
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts, total = append(parts, fmt.Sprint(name, " ", counts[name])), total+counts[name]
	}
	fmt.Printf("  %-19s %d (%s)\n", heading, total, strings.Join(parts, "; "))
}

// startClients begins instances at a steady pace, until stop is called.
func (r *run) startClients() (stop func()) {
	var running sync.WaitGroup
	stopping := make(chan struct{})
	running.Go(func() {
		ticker := time.NewTicker(time.Second / time.Duration(*pace))
		defer ticker.Stop()
		for number := 0; ; number++ {
			select {
			case <-ticker.C:
				running.Go(func() { r.runInstance(number) })
			case <-stopping:
				return
			}
		}
	})
	return sync.OnceFunc(func() {
		close(stopping)
		running.Wait()
		r.client.Close() // or it would go on delivering inputs
	})
}
