package sim

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sequencer"
)

// In a run with reloads, each honest node has timeouts and limits of its own until the calm, which
// change while it runs, and it may not have heard of the learners yet. No limit is above the
// plan's, so the plan's bounds hold throughout.

// loaded is a node's configuration. It outlasts a crash.
type loaded struct {
	protocol     *coolcore.Protocol
	limits       config.Limits
	logProtocols sequencer.Protocols
	logSettings  config.Log
}

// reloads is what is drawn for them.
type reloads struct {
	rng       *rand.Rand // apart, so that the rest of the plan is as without them
	impatient bool       // a node may wait too briefly for inputs
	maxValue  int        // from the calm on; values beyond it were taken under a higher one
}

// drawReloads is the last draw of a random run.
func (c Config) drawReloads(rng *rand.Rand) Config {
	c.Reloads = rng.IntN(4) == 0
	return c
}

// planReloads leaves them out of a timely run, whose bounds on time need equal timeouts.
func (w *world) planReloads() {
	if w.Reloads = w.Reloads && w.calm > 0; !w.Reloads {
		return
	}
	rng := rand.New(rand.NewPCG(w.Seed, 3))
	w.reloads = reloads{rng: rng, impatient: rng.IntN(3) == 0, maxValue: w.limits.MaxValue}
	// A value that an honest leader has yet to deliver would wait for a higher limit.
	if w.log == nil && !slices.ContainsFunc(w.instances, func(in *instance) bool { return in.id.Leader != 0 && !w.faulty[in.id.Leader] }) {
		w.reloads.maxValue = pick(rng, 1, w.limits.MaxValue)
	}
}

// planned returns the configuration of a run without reloads.
func (w *world) planned() loaded {
	l := loaded{protocol: w.p, limits: w.limits}
	if w.log != nil {
		l.logProtocols, l.logSettings = w.log.protocols, w.log.settings
	}
	return l
}

// firstLoaded returns what a node starts with.
func (w *world) firstLoaded(id int) loaded {
	if !w.Reloads || w.faulty[id] {
		return w.planned()
	}
	return w.drawLoaded(pick(w.reloads.rng, max(id, w.m), w.Nodes))
}

func (w *world) drawLoaded(nodes int) loaded {
	rng, l, c := w.reloads.rng, w.planned(), w.p.Config()
	c.Nodes, c.Members = nodes, w.m
	c.RoundTimeout, c.MinBandwidth = pick(rng, delta/4, delta, 4*delta), pick[int64](rng, bandwidth/8, bandwidth, 8*bandwidth)
	if c.InputWait = pick(rng, inputWait, 24*time.Hour); w.reloads.impatient && rng.IntN(2) == 0 {
		c.InputWait = tick
	}
	l.protocol = valid(protocolFor(c))
	if w.log != nil {
		l.logProtocols = valid(sequencer.NewProtocols(c, l.logProtocols.Rules))
		l.logSettings.CheckpointSize, l.logSettings.DedupeWindow = pick(rng, 100, 1500), pick(rng, 1, 2)*l.logSettings.DedupeWindow
		return l
	}
	for _, limit := range []*int{
		&l.limits.MaxValue, &l.limits.Instances, &l.limits.InstanceBytes, &l.limits.UnsolicitedBytes, &l.limits.Broadcasts, &l.limits.BroadcastRate,
	} {
		*limit = max(*limit/pick(rng, 1, 1, 2, 16), 1)
	}
	l.limits.MaxValue = min(l.limits.MaxValue, l.limits.InstanceBytes, l.limits.UnsolicitedBytes) // as cluster.toml must have it
	return l
}

func valid[T any](value T, err error) T {
	if err != nil {
		panic(err) // only timeouts have been changed, and within their ranges
	}
	return value
}

func (w *world) scheduleReloads() {
	if !w.Reloads {
		return
	}
	rng, last := w.reloads.rng, w.planned()
	last.limits.MaxValue = w.reloads.maxValue
	for _, n := range w.honest {
		for range rng.IntN(4) {
			w.at(time.Duration(rng.Int64N(int64(pick(rng, min(w.calm, w.opening+8*maxDelay), w.calm)-tick))), func() {
				n.reload(w.drawLoaded(pick(rng, n.loaded.protocol.Config().Nodes, w.Nodes)))
			})
		}
		w.at(w.calm, func() { n.reload(last) })
	}
}

// reload gives a node another configuration. One that is down finds it when it starts.
func (n *node) reload(next loaded) {
	w, was := n.w, n.loaded.protocol.Config()
	if n.loaded = next; n.core == nil {
		return
	}
	w.trace.note(n.id, "reloads its configuration")
	w.reachIf(n.core.Load().Active > 0, ReloadedMidway)
	w.reachIf(n.core.Load().Active > 0 && n.id <= w.m && next.protocol.Config().Nodes > was.Nodes, LearnerAdded)
	if n.replica != nil {
		n.replica.Reconfigure(n.now(), next.logProtocols, next.logSettings)
	} else {
		n.core.Reconfigure(n.now(), next.protocol, next.limits)
	}
	n.touch()
	w.relink(n.id)
}

// lists reports whether the node at has heard of a peer.
func (w *world) lists(at, peer int) bool {
	return !w.Reloads || w.faulty[at] || peer <= w.nodes[at][0].loaded.protocol.Config().Nodes
}

// votedFor reports whether an honest member may have voted for a dedupe window.
func (l *logRun) votedFor(window uint64) bool {
	planned := uint64(l.settings.DedupeWindow)
	return window == planned || l.Reloads && planned < window && window <= 2*planned
}

// spoiltByReloads reports that a member may have stopped waiting for its input, or refused its
// leader's value. Validity is not promised then.
func (in *instance) spoiltByReloads() bool {
	return in.reloads.impatient || in.Reloads && in.id.Leader != 0
}
