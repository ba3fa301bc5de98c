//go:build unix

package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"github.com/cool-bft/cool/coolcore"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
	"github.com/cool-bft/cool/test/relay"
)

// fault is something that befalls the honest nodes or their links until the end of
// an episode.
type fault struct {
	name  string
	begin func(*episode)
}

var processFaults = []fault{
	{"kill one", func(e *episode) { e.kill(e.victim()) }},
	{"kill all", func(e *episode) { e.kill(e.honest...) }},
	{"freeze", func(e *episode) { e.freeze(e.victim()) }},
}

var networkFaults = []fault{
	{"partition, by reset", func(e *episode) { e.split(func(a, b int) { e.refuse(a, b); e.refuse(b, a) }) }},
	{"partition, silent", func(e *episode) { e.split(func(a, b int) { e.hold(a, b); e.hold(b, a) }) }},
	{"one-way cut, by reset", func(e *episode) { e.split(e.refuse) }},
	{"one-way cut, silent", func(e *episode) { e.split(e.hold) }},
	{"slow links", (*episode).slowDown},
}

// episode is a process fault, a network fault or both, and their healing.
type episode struct {
	*run
	random         *rand.Rand
	killed, frozen []int
}

// script is what differs between the chaos on named instances and that on the log.
type script struct {
	processFaults []fault
	recast        func(*rand.Rand)
	healed        func() // follows each episode

	// These are for a run with a retention.
	signs   []string                        // of expiry, which the run must see
	fill    func(size int)                  // has so many bytes decided
	outlast func(node int) (rejoins func()) // waits until the others have deleted what a stopped node lacks
	learns  func(learner int, at remote)
}

// injectFaults runs episodes until the deadline, and then until the run has seen all that it
// must. The seed decides them all.
func (r *run) injectFaults(deadline time.Time, s script) {
	random := rand.New(rand.NewPCG(r.seed, uint64(len(r.honest))))
	between := func(least, most time.Duration) time.Duration {
		return least + time.Duration(random.Int64N(int64(most-least)))
	}
	over := func() bool { return len(r.violations) > 0 || time.Now().After(deadline) && r.lacking(s) == nil }
	for number := 0; !over(); number++ {
		if time.Since(deadline) > 4*r.toHeal {
			r.t.Fatalf("the run shows too little, since it has not seen: %q", r.lacking(s))
		}
		// The hostile members also need the files as the operator has left them.
		if number%2 == 0 || r.required != nil {
			s.recast(random)
		}
		time.Sleep(between(time.Second, 3*time.Second))
		r.examine()

		if r.badDisks && number%4 != 3 {
			r.spoilDisk(random)
			continue
		}
		// Every run has a fault before its procedures. Past the deadline, only they are missing.
		if r.required != nil && (number%3 == 1 || number > 0 && time.Now().After(deadline)) {
			r.operate(random, s, over)
			s.healed()
			continue
		}
		e := &episode{run: r, random: random}
		which := random.IntN(3)
		for i, faults := range [][]fault{networkFaults, s.processFaults} {
			if which != i {
				f := faults[random.IntN(len(faults))]
				r.faults[f.name]++
				f.begin(e)
				time.Sleep(between(100*time.Millisecond, 1500*time.Millisecond))
			}
		}
		// This lasts until silent links are given up, and would be all of a short run.
		if long := 25 * time.Second; random.IntN(40) == 0 && time.Until(deadline) > long {
			time.Sleep(long)
		}
		e.heal()
		s.healed()
	}
}

// recast starts the hostile members afresh, with some of the allowed behaviours.
func (r *run) recast(random *rand.Rand, allowed hostile.Behaviour) {
	b := hostile.LyingLeader | r.always
	for range 2 {
		b |= hostile.LyingMember.Pick(random)
	}
	for _, extra := range (allowed &^ hostile.LyingMember &^ hostile.LyingLeader).Each() {
		odds := 8
		if extra&(hostile.FalseAnswers|hostile.FalseExpiry|hostile.FalseLists|hostile.LieToClients|hostile.SayNoInput) != 0 {
			odds = 2
		}
		if random.IntN(odds) == 0 {
			b |= extra
		}
	}
	r.cast(random, b)
}

func (r *run) cast(random *rand.Rand, b hostile.Behaviour) {
	for _, one := range b.Each() {
		r.behaviours[one.String()]++
	}
	// The pause and the size keep a long run within the machine's cores and disk.
	r.misbehave(hostile.Options{Behaviour: b, Seed: random.Uint64(), Pause: 500 * time.Millisecond, UnevenSize: 512 << 10})
}

func (e *episode) victim() int { return e.honest[e.random.IntN(len(e.honest))] }

func (e *episode) kill(nodes ...int) {
	e.examine() // what a node has seen dies with it
	e.Kill(nodes...)
	e.killed = nodes
}

func (e *episode) freeze(node int) {
	e.signal(node, syscall.SIGSTOP)
	e.frozen = append(e.frozen, node)
}

func (e *episode) signal(node int, signal syscall.Signal) {
	if err := e.Process(node).Signal(signal); err != nil {
		e.flag(died, "node %d: %v", node, err)
	}
}

// split divides the nodes in two, and cuts every link from one side to the other.
func (e *episode) split(cut func(from, to int)) {
	nodes := e.Nodes()
	e.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	size := 1 + e.random.IntN(len(nodes)-1)
	for _, from := range nodes[:size] {
		for _, to := range nodes[size:] {
			cut(from, to)
		}
	}
}

func (e *episode) refuse(from, to int) { e.mesh.SetRefusing(from, to, true) }
func (e *episode) hold(from, to int)   { e.mesh.SetShape(from, to, relay.Shape{Hold: true}) }

// slowDown puts some links' delays below the round timeout, and some above.
func (e *episode) slowDown() {
	for _, from := range e.honest {
		limit := relay.NewLimit(1e6 << e.random.IntN(7))
		for _, to := range e.Nodes() {
			if delay := time.Duration(e.random.Int64N(int64(2 * e.Config.RoundTimeout))); to != from {
				e.mesh.SetShape(from, to, relay.Shape{Delay: delay, Limit: limit})
			}
		}
	}
}

func (e *episode) heal() {
	for _, node := range e.frozen {
		e.signal(node, syscall.SIGCONT)
	}
	reported := map[int][]*coolv1.Instance{}
	for _, node := range e.killed {
		for _, id := range e.history.takeLatest(node, 32) {
			reported[node] = append(reported[node], instanceOf(id))
		}
		for _, peer := range slices.DeleteFunc(e.Nodes(), func(peer int) bool { return peer == node }) {
			e.refuse(peer, node)
		}
		e.Start(node)
	}
	for _, node := range e.killed {
		e.audit(node, reported[node])
	}
	e.mesh.Heal()
}

// audit asks a restarted node for the last outcomes that it reported. It hears no
// peer yet, so catching up cannot hide a loss.
func (e *episode) audit(node int, reported []*coolv1.Instance) {
	e.status(node)
	for _, instance := range reported {
		record, err := e.remotes[node].Inspect(clustertest.Context(e.t), &coolv1.InspectRequest{Instance: instance})
		// On the fast path, a holder that has voted may tell the outcome before it stores it.
		bound := e.Config.Profile != coolcore.Paper && record.GetRounds() > 0 && slices.Contains(record.GetSuccess()[2:], coolv1.Bit_BIT_ONE)
		if err != nil || verdictOf(record, nil).pending() && !bound {
			e.flag(lost, "%v: node %d gave an outcome, and has none after a restart (error: %v)", instance, node, err)
		}
	}
}

// examine looks for honest nodes that have died, have diverged or are blamed.
func (r *run) examine() {
	for _, node := range r.honest {
		status := r.status(node)
		if log := status.GetLog(); log.GetDivergences() > 0 || log.GetNondeterministic() {
			r.flag(diverged, "node %d: %v", node, log)
		}
		for _, peer := range status.GetPeers() {
			if id := int(peer.GetNode()); peer.GetFaults() > 0 && slices.Contains(r.honest, id) && !r.disks.forgetful[id] {
				r.flag(slandered, "node %d blames node %d: %s", node, peer.GetNode(), peer.GetLastFault())
			}
		}
	}
}

// status waits for a node to answer, and returns nil if it has died.
func (r *run) status(node int) (status *coolv1.StatusResponse) {
	clustertest.Eventually(r.t, func() (err error) {
		select {
		case <-r.Process(node).Exited():
			r.flag(died, "node %d: %v", node, r.Process(node).Err())
			return nil
		default:
			status, err = r.remotes[node].Status(clustertest.Context(r.t), &coolv1.StatusRequest{})
			return err
		}
	})
	return status
}

func (r *run) flag(f failure, format string, args ...any) {
	r.violations = append(r.violations, violation{f, fmt.Sprintf(format, args...)})
}
