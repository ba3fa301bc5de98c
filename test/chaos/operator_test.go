//go:build unix

package chaos

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// procedure is something that the operator does to a running cluster, through the commands.
type procedure struct {
	name string
	run  func(*operatorEpisode)
}

var procedures = []procedure{
	{"retention changed", (*operatorEpisode).changeRetention},
	{"member's key replaced", (*operatorEpisode).replaceKey},
	{"away past the retention", (*operatorEpisode).stayAway},
	{"timeouts and limits changed", (*operatorEpisode).changeSettings},
	{"client key admitted and revoked", (*operatorEpisode).admitAndRevoke},
	{"retention by size", (*operatorEpisode).boundSize},
	{"bad file refused", (*operatorEpisode).reloadBadFile},
	{"backup taken", func(e *operatorEpisode) { e.backUp(e.victim()) }},
	{"learner added and removed", (*operatorEpisode).addAndRemoveLearner},
}

// restoring makes a member faulty, so it is only for a cluster with a place for one.
var restoring = procedure{"restored from a backup", (*operatorEpisode).restore}

// fullRun is the time from which one cluster must see every procedure. Shorter runs share them.
const fullRun = time.Minute

// withOperator runs a test on each of some clusters, which share the time and the procedures.
func withOperator(t *testing.T, total time.Duration, plans []plan, test func(*testing.T, plan)) {
	for i, p := range plans {
		p.faultTime, p.toHeal, p.retention = total/time.Duration(len(plans)), clustertest.Patience, config.Retention{Age: 2 * shortAge}
		for j, one := range procedures {
			if (j+int(*seed))%len(plans) == i || p.faultTime >= fullRun {
				p.required = append(p.required, one)
			}
		}
		name := fmt.Sprint("n=", p.nodes)
		if p.restores {
			name, p.required = name+",restores", append(p.required, restoring)
		}
		t.Run(name, func(t *testing.T) { test(t, p) })
	}
}

// operator is what lasts from one procedure to the next.
type operator struct {
	next    []procedure
	backups map[int][]string // by node, oldest first
	done    map[string]int
}

// operatorEpisode is a few procedures, at times during a fault of the network.
type operatorEpisode struct {
	episode
	script
}

// operate runs one episode, which ends early if the run is over. The required procedures come first, and then each once before
// any comes again.
func (r *run) operate(random *rand.Rand, s script, over func() bool) {
	// How much of its source an episode uses depends on what it finds.
	e := &operatorEpisode{episode{run: r, random: rand.New(rand.NewPCG(random.Uint64(), 0))}, s}
	for range 3 {
		if len(r.operator.next) == 0 {
			r.operator.next = slices.Clone(procedures)
			if r.restores {
				r.operator.next = append(r.operator.next, restoring)
			}
			shuffle(random, r.operator.next)
		}
		p := r.operator.next[0]
		r.operator.next = r.operator.next[1:]
		if e.random.IntN(2) == 0 {
			f := networkFaults[e.random.IntN(len(networkFaults))]
			r.faults[f.name]++
			f.begin(&e.episode)
		}
		r.t.Logf("%s: %s", time.Now().Format(time.StampMilli), p.name)
		p.run(e)
		e.mesh.Heal()
		if r.operator.done[p.name]++; over() {
			return
		}
	}
}

func shuffle[T any](random *rand.Rand, list []T) {
	random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
}

// lacking returns what a run must still see to have shown anything.
func (r *run) lacking(s script) (names []string) {
	for _, p := range r.required {
		if r.operator.done[p.name] == 0 {
			names = append(names, p.name)
		}
	}
	for _, sign := range s.signs {
		if !r.retention.KeepsAll() && r.signs.all()[sign] == 0 {
			names = append(names, sign)
		}
	}
	return names
}

// tally counts what clients see. It is safe for concurrent use.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	t.counts[name]++
}

func (t *tally) all() map[string]int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.counts)
}

func (r *run) printOperations() {
	if r.required != nil {
		printCounts("procedures", r.operator.done)
	}
	if !r.retention.KeepsAll() {
		printCounts("expiry", r.signs.all())
		fmt.Printf("  %-19s %s at most, once all has expired\n", "on a node's disk", humanize.IBytes(uint64(r.drained)))
	}
}

// edit runs a command that changes the files, and waits until the honest nodes have loaded them.
func (r *run) edit(args ...string) {
	r.t.Helper()
	embedded := r.log.Application != "" // the command can reload only the nodes that coold runs
	if embedded {
		args = append(args, "--no-reload")
	}
	r.Ctl(0, args...)
	cluster, err := config.LoadClient(r.Dir)
	must(r.t, err)
	for _, node := range r.honest {
		if embedded {
			r.reload(node)
		}
		if got := r.status(node).GetConfiguration(); got.GetChecksum() != cluster.Cluster.Checksum() || got.GetRefusal() != "" {
			r.flag(misoperated, "after coolctl %q, node %d has %v", args, node, got)
		}
	}
}

// reload sends SIGHUP, and waits until the node has loaded its files or refused them.
func (r *run) reload(node int) {
	attempts := func() float64 {
		return r.Metric(`cool_config_reloads_total{result="loaded"}`, node) + r.Metric(`cool_config_reloads_total{result="refused"}`, node)
	}
	before := attempts()
	must(r.t, r.Process(node).Signal(syscall.SIGHUP))
	r.await(misoperated, func() error {
		if attempts() == before {
			return fmt.Errorf("node %d ignores SIGHUP", node)
		}
		return nil
	})
}

// await waits until check returns nil, and otherwise flags its last error.
func (r *run) await(f failure, check func() error) bool {
	for deadline := time.Now().Add(r.toHeal); len(r.violations) == 0; time.Sleep(50 * time.Millisecond) {
		err := check()
		if err == nil {
			return true
		}
		if time.Now().After(deadline) {
			r.flag(f, "still after %v: %v", r.toHeal, err)
		}
	}
	return false
}

// connections are how clients reach the nodes by the present cluster.toml.
type connections struct {
	client  *client.Client
	remotes map[int]remote
}

// reconnect gives the clients a new cluster.toml. Their calls may end on the old connections.
func (r *run) reconnect() {
	old := r.connections.Load()
	r.connect()
	r.connections.Store(&connections{r.client, r.remotes})
	time.AfterFunc(clientPatience, func() {
		old.client.Close()
		for _, remote := range old.remotes {
			remote.conn.Close()
		}
	})
}
