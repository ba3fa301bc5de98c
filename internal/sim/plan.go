package sim

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
)

// plan is what is drawn before a run starts. A directed scenario may change it.
type plan struct {
	faulty []bool // by node
	side   []int  // by node: 0 or 1; m−2t honest members are on side 0
	order  []int  // the honest members, side 0 first

	opening    time.Duration // the clients begin from here on
	calm       time.Duration // from here on, the network is timely and nothing goes wrong
	cutFrom    time.Duration // a partition lasts from here until calm
	island     []bool        // by node: its side of the partition
	restartsAt []time.Duration
	fatal      func(coolcore.Message) bool                 // AfterWord restarts a node that has sent such a message
	held       func(from, to int, m coolcore.Message) bool // if set: such a message waits for the calm
	steer      func(from, to int) time.Duration            // if set: the delay of each message on a fast network

	limits   config.Limits
	tuning   core.Tuning
	syncTime time.Duration // the most that a sync takes

	released int // a member that lists no sizes, as the first release does
	damages  int // how often a stored value is damaged

	retentions retentions
	reloads    reloads

	older           []bool            // by node: its code lacks the fast path
	upgrades        bool              // a restart may change that
	forges          func(to int) bool // whether a scripted member tells one FULL and FIRM
	crashesWhenTold func() bool       // whether all crash once a client is told an unstored outcome
	script          func(speaker)     // if set: all that a faulty member says to an honest one

	turncoat bool // scripted members change their story for a node that has restarted
	flip     int  // the bit that side 0 is steered towards
	twoFaced bool // each side is steered to its own bit in every round, not only in the king's
	hurried  int  // the side that Hurry lets run ahead
}

func (w *world) makePlan() {
	w.chooseFaulty()
	w.chooseLimits()
	if w.Abuses&FloodRequests != 0 {
		w.opening = timeToPark
	}
	if w.Network == Delayed || w.Network == Partitioned || w.Restarts != NoRestarts {
		w.calm = w.opening + pick(w.rng, 6*maxDelay, 15*maxDelay, 60*maxDelay, 60*maxDelay, longCalm)
	}
	if w.Network == Partitioned {
		w.cutFrom = pick(w.rng, 0, w.early(), w.early())
		loner := pick(w.rng, 0, 1+w.rng.IntN(w.Nodes))
		w.island = make([]bool, w.Nodes+1)
		for id := range w.island {
			w.island[id] = id == loner || loner == 0 && w.side[id] == 1
		}
	}
	w.turncoat, w.flip, w.hurried = w.oneIn(2), w.rng.IntN(2), w.rng.IntN(2)
	w.twoFaced = w.Adversary == Splitter && w.Network != Lockstep && w.oneIn(3)
	word := pick(w.rng, coolcore.KindOffer, coolcore.KindNoInput, coolcore.KindSuccess, coolcore.KindSuccess,
		coolcore.KindEstimate, coolcore.KindAux, coolcore.KindAux, coolcore.KindDecided, coolcore.KindFull, coolcore.KindFirm, coolcore.KindReport)
	w.fatal = func(m coolcore.Message) bool { return m.Kind == word }
	if w.Restarts == RestartOne || w.Restarts == RestartAll {
		for range 1 + w.rng.IntN(3) {
			w.restartsAt = append(w.restartsAt, w.early())
		}
	}
}

// planNamed goes on for a run of named instances.
func (w *world) planNamed() {
	w.planInstances()
	if w.many() && w.calm > 0 {
		w.released, w.damages = w.rng.IntN(2*w.m), w.rng.IntN(4)
	}
	w.planFastPath()
	w.planExpiry()
	w.abuse.plan(w)
}

// early returns a time before the calm, most often while much is going on.
func (w *world) early() time.Duration {
	return w.opening + w.within(min(w.calm-w.opening-tick, pick(w.rng, 8*maxDelay, inputWait+2*delta, w.calm)))
}

func (w *world) chooseFaulty() {
	members := w.rng.Perm(w.m)
	count := w.t
	switch {
	case w.Adversary == NoFaults:
		count = 0
	case w.Adversary == Kings:
		members = firstKings(w.m)
	case w.Network != Lockstep && !w.Adversary.splitsVotes() && w.Abuses == 0 && w.oneIn(6):
		count = w.rng.IntN(w.t + 1)
	}
	for i := range members {
		members[i]++
	}
	honest := members[count:]
	w.rng.Shuffle(len(honest), func(i, j int) { honest[i], honest[j] = honest[j], honest[i] })
	w.cast(honest...)
}

// cast makes these members the honest ones, side 0 first, and hands out the inputs.
func (w *world) cast(honest ...int) {
	w.order, w.faulty, w.side = honest, make([]bool, w.Nodes+1), make([]int, w.Nodes+1)
	for id := 1; id <= w.m; id++ {
		w.faulty[id] = !slices.Contains(honest, id)
	}
	for _, id := range w.order[w.m-2*w.t:] {
		w.side[id] = 1
	}
	for id := w.m + 1; id <= w.Nodes; id++ {
		w.side[id] = id % 2
	}
	for _, in := range w.instances {
		in.chooseValues()
		in.chooseInputs()
	}
}

func (w *world) scheduleMishaps() {
	w.scheduleReloads()
	for _, when := range w.restartsAt {
		victims := w.honest
		if w.Restarts == RestartOne {
			victims = []*node{pick(w.rng, w.honest...)}
		}
		for _, n := range victims {
			w.at(when, n.crash)
		}
	}
	for range w.damages {
		w.at(w.within(w.calm+inputWait), w.damageValue)
	}
	if w.Network == Partitioned {
		w.at(w.cutFrom, w.relinkAll)
		w.at(w.calm, w.heal)
	}
}

// timely reports that no message between honest nodes is lost, or takes more than Δ
// with its syncs. In a crowded run, the nodes' own limits hold messages up.
func (w *world) timely() bool { return w.calm == 0 && !w.Crowded }

// fast reports a timely run in which a message takes at most maxDelay.
func (w *world) fast() bool { return w.timely() && w.Network != Slow }
