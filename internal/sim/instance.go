package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// instance is what the run plans and knows of one instance.
type instance struct {
	*world
	id      names.ID
	planned bool // by the clients, and not made up by a faulty party

	size    int
	pattern Inputs
	values  [][]byte // side 0's, side 1's, and a third
	inputs  [][]byte // by member; nil for none

	start   time.Duration
	spread  time.Duration         // the inputs arrive within this
	inputAt map[int]time.Duration // a directed scenario's times from the start, in place of drawn ones
	closers []int                 // the members at which a client closes the name
	prompt  bool                  // a directed scenario requires promptness, crowded or not

	attack  attack
	ledger  ledger
	records []record // by node
}

func (w *world) planInstances() {
	leaders := []int{w.Leader}
	w.planInstance(w.Leader, w.Size, w.Inputs, w.opening)
	for len(w.instances) < w.Instances {
		leader, size, pattern := 0, pick(w.rng, 0, 23, 47, 200), pick(w.rng, Same, drawInputs(w.rng))
		if w.Crowded {
			size = pick(w.rng, size, size, 500, smallMaxValue-1)
		}
		if w.Adversary.splitsVotes() && pattern != Same {
			pattern = Sides
		} else if next := 1 + w.rng.IntN(w.m); w.oneIn(3) && (w.Crowded || !slices.Contains(leaders, next)) {
			leader, leaders = next, append(leaders, next)
		}
		w.planInstance(leader, size, pattern, w.opening+w.within(pick(w.rng, 0, delta, 2*inputWait)))
	}
}

func (w *world) planInstance(leader, size int, pattern Inputs, start time.Duration) *instance {
	in := w.instanceOf(names.ID{Name: fmt.Sprint(len(w.instances) + 1), Leader: leader})
	in.planned, in.size, in.pattern, in.start = true, size, pattern, start
	in.chooseValues()
	in.chooseInputs()
	switch {
	case w.Network == Lockstep || w.Adversary.splitsVotes():
	case w.many(): // queues and uploads need some of the input wait
		in.spread = pick(w.rng, 0, maxDelay, inputWait/2)
	default:
		in.spread = pick(w.rng, 0, maxDelay, inputWait-tick)
	}
	if (pattern == Few || w.faulty[leader]) && (w.Network == Lockstep || !w.oneIn(3)) {
		in.closers = w.rng.Perm(w.m + 1)
		if w.Network != Lockstep && w.oneIn(2) {
			in.closers = in.closers[:w.rng.IntN(w.m)]
		}
	}
	return in
}

// instanceOf returns what is known of an instance, which a faulty party may just have made up.
func (w *world) instanceOf(id names.ID) *instance {
	if in := w.byID[id]; in != nil {
		return in
	}
	in := &instance{world: w, id: id, records: make([]record, w.Nodes+1)}
	in.attack.in, in.ledger.begunAt = in, coolcore.Never
	for i := range in.records {
		in.records[i].offeredAt, in.records[i].takenAt = coolcore.Never, coolcore.Never
	}
	if len(w.instances) > 0 {
		in.values = w.instances[0].values // for lies
	}
	w.byID[id], w.instances = in, append(w.instances, in)
	return in
}

// begin schedules the clients and the faulty members of a planned instance.
func (in *instance) begin() {
	if in.Adversary.splitsVotes() {
		in.attack.votes.begin(in)
	}
	in.at(in.start, func() {
		for _, n := range in.honest {
			in.attack.greet(n)
		}
	})
	for id := 1; id <= in.m; id++ {
		for _, n := range in.nodes[id] {
			value := in.inputs[id]
			if in.faulty[id] {
				value = in.values[n.twin]
			}
			if value != nil && (in.id.Leader == 0 || in.id.Leader == id) {
				when, directed := in.inputAt[id]
				if !directed {
					when = pick(in.rng, 0, in.within(in.spread), in.spread)
				}
				n.propose(in.start+when, in, value)
			}
			if slices.Contains(in.closers, id) {
				n.close(in.start+in.within(min(in.spread, 2*maxDelay)), in)
			}
		}
	}
	if in.many() && in.oneIn(2) {
		pick(in.rng, in.honest...).get(in.start+in.within(inputWait), in)
	}
}

// say sends a scripted member's message.
func (in *instance) say(from, to, depth int, m coolcore.Message) {
	in.post(from, 0, to, depth, peermsg.Packet{ID: in.id, Message: m})
}
