package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// A run of the log has small batches, parts and windows, so that a few dozen entries fill them.
const (
	smallBatch = 512
	smallEntry = 300
)

// logRun is what a run of the ordered log plans and knows. Its nodes run the real sequencer in
// front of the real core.
type logRun struct {
	*world
	logPlan
	protocols sequencer.Protocols
	record    logRecord
	appends   []*appendCall
	lastHeard time.Duration // when an honest node last sent another one anything
	settledAt time.Duration // since when nothing has been left to do, or 0
}

// logPlan is what is drawn before a run of the log. A directed scenario may change it.
type logPlan struct {
	settings  config.Log
	logTuning sequencer.Tuning
	clients   []*appender
	logRetention

	lost             func(to int) bool                   // if set: until the calm, such a message is lost while its link stays up
	withholds        func(to int, p peermsg.Packet) bool // if set: a faulty member does not send such a message
	applyTime        []time.Duration                     // by node: the most that its state machine takes for a round
	diverges         int                                 // an honest node whose state is corrupted, or 0
	divergesAt       uint64                              // with this entry
	nondeterministic bool                                // every node's snapshots differ
	noRoom           int                                 // a node that cannot always store its snapshot, or 0
	mischiefUntil    time.Duration                       // faulty members add entries and notices of their own until then
	finishBy         time.Duration                       // if set: the clients must have been answered by then
}

func logProtocols(named *coolcore.Protocol) (sequencer.Protocols, error) {
	rules := order.NewRules(named.Members(), named.Config().Faults)
	rules.BatchBytes, rules.BatchEntries, rules.PartBytes, rules.ResultBytes = smallBatch, 4, 400, 300
	rules.InstanceBytes, rules.FirstWindow = 8, 64
	protocols, err := sequencer.NewProtocols(named.Config(), rules)
	if err == nil {
		protocols.Rounds, err = protocolFor(protocols.Rounds.Config())
	}
	return protocols, err
}

// RandomLog returns the run of the log that a seed stands for.
func RandomLog(seed uint64) Config {
	rng := rand.New(rand.NewPCG(seed, 2))
	c := Config{
		Seed: seed, Faults: 1, Entries: pick(rng, 2, 4, 6, 8, 12, 16),
		Profile:   pick(rng, coolcore.Lean, coolcore.Lean, coolcore.Lean, coolcore.Wide, coolcore.Paper),
		Adversary: pick(rng, NoFaults, NoFaults, Silent, Crash, Twins, Liar, Scheming, Scheming, Scheming),
		Network:   pick(rng, Lockstep, Timely, Timely, Reordered, Repeated, Slow, Delayed, Delayed, Partitioned, Partitioned),
		Restarts:  pick(rng, NoRestarts, NoRestarts, NoRestarts, RestartOne, RestartOne, RestartAll, AfterWord),
	}
	if rng.IntN(25) == 0 {
		c.Faults = 2
	}
	c.Nodes = 3*c.Faults + pick(rng, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 4)
	for i := pick(rng, 1, 1, 2, 3); i > 0 && c.Adversary.runsSchemes(); i-- {
		c.Schemes |= 1 << rng.IntN(len(schemeNames))
	}
	if c.Retains = rng.IntN(2) == 0; c.Retains {
		c.Entries = pick(rng, c.Entries, 16, 24, 32)
		if c.Adversary.runsSchemes() {
			c.Schemes |= pick(rng, 0, FalseNotices, Hoard)
		}
	}
	return c.drawReloads(rng).withDefaults()
}

func (w *world) planLog(protocols sequencer.Protocols) {
	l := &logRun{world: w, protocols: protocols, record: newLogRecord(w.Nodes)}
	w.log, w.older = l, make([]bool, w.Nodes+1)
	w.retentions.policies = make([][]config.Retention, w.Nodes+1)
	l.settings = config.Log{CheckpointSize: pick(w.rng, 100, 100, 400, 400, 1500, 1<<20), DedupeWindow: pick(w.rng, 4, 16, 64, 64)}
	l.logTuning = sequencer.Tuning{
		Core: w.tuning, Limits: w.limits, Pending: pending.Limits{PerClient: pick(w.rng, 4, 64, 64), Bytes: pick(w.rng, 2*smallBatch, 1<<20)},
		BacklogRounds: pick(w.rng, 1, 2, 8), BacklogBytes: pick(w.rng, smallBatch, 1<<20),
		NoticePause: 2 * maxDelay, MaxBackOff: 16 * delta, PartsInFlight: 1 + w.rng.IntN(3), SpacingFactor: uint64(w.rng.IntN(2)),
		RetentionPause: 4 * maxDelay, RetentionPage: 16, LeastPinned: 20_000,
	}
	l.mischiefUntil = pick(w.rng, delta, 4*delta, 10*delta)
	if deaf := 1 + w.rng.IntN(w.Nodes); w.oneIn(3) {
		l.lost = pick(w.rng, func(int) bool { return w.oneIn(12) }, func(to int) bool { return to == deaf })
	}
	l.applyTime = make([]time.Duration, w.Nodes+1)
	if w.oneIn(4) {
		l.applyTime[1+w.rng.IntN(w.Nodes)] = pick(w.rng, maxDelay, delta, 4*delta)
	}
	switch spare := len(w.order) > w.m-w.t; w.rng.IntN(12) {
	case 0, 1, 2, 3, 4, 5:
		if spare { // a replica that has diverged is one of the t faults
			l.diverges, l.divergesAt = pick(w.rng, w.order[0], w.order[0], w.Nodes), uint64(1+w.rng.IntN(w.Entries))
		}
	case 6:
		l.nondeterministic = true
	case 7:
		l.noRoom = w.order[0]
	}
	if w.Retains {
		l.planRetention()
	}
	l.planClients()
}

func (l *logRun) begin() {
	for _, c := range l.clients {
		l.at(c.start, c.send)
	}
	for _, liar := range l.result.Faulty {
		for _, n := range l.nodes[liar] {
			l.at(l.within(maxDelay), n.scheme)
			if l.Schemes&Hoard != 0 {
				l.at(tick, n.hoard)
			}
		}
	}
	l.beginRetention()
}

// quietFor is how long a log that has settled is watched. It outlasts the back-offs and two sweeps.
const quietFor = 16 * patience

// lookForTheEnd ends the run once the log has been settled for a while.
func (l *logRun) lookForTheEnd() {
	l.giveUpOrphans()
	if l.unsettled() != "" || l.stillKept() != "" || l.now < max(l.calm, l.mischiefUntil, l.slowUntil) {
		l.settledAt = 0
	} else if l.settledAt == 0 {
		l.settledAt = l.now
	}
	l.over = l.settledAt != 0 && l.now > l.settledAt+quietFor && !l.restoreVictim() || l.now > l.calm+lastChance/4
	l.at(l.now+max(5*maxDelay, (l.now-max(l.lastCall, l.calm))/4), l.lookForTheEnd)
}

// honestMembers returns the members among the honest nodes.
func (l *logRun) honestMembers() []*node {
	return slices.DeleteFunc(slices.Clone(l.honest), func(n *node) bool { return n.id > l.m })
}
