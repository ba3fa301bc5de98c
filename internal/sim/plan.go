package sim

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// plan is what is drawn before a run starts. A directed scenario may change it.
type plan struct {
	faulty []bool   // by node
	side   []int    // by node: 0 or 1; m−2t honest members are on side 0
	order  []int    // the honest members, side 0 first
	values [][]byte // side 0's, side 1's, and a third
	inputs [][]byte // by member; nil for none

	spread     time.Duration // the inputs arrive within this
	tardy      int           // a member whose input comes at the last moment, or 0
	expect     bool          // a client asks for the instance to end
	calm       time.Duration // from here on, the network is timely and nothing goes wrong
	cutFrom    time.Duration // a partition lasts from here until calm
	island     []bool        // by node: its side of the partition
	restartsAt []time.Duration
	fatal      func(coolcore.Message) bool                 // AfterWord restarts a node that has sent such a message
	held       func(from, to int, m coolcore.Message) bool // if set: such a message waits for the calm

	eager    bool // nodes have no lobby, which would hide faults of the core
	turncoat bool // scripted members change their story for a node that has restarted
	flip     int  // the bit that side 0 is steered towards
	twoFaced bool // each side is steered to its own bit in every round, not only in the king's
	hurried  int  // the side that Hurry lets run ahead
}

func (w *world) makePlan() {
	w.chooseFaulty()
	if w.Network != Lockstep && !w.Adversary.splitsVotes() {
		w.spread = pick(w.rng, 0, maxDelay, inputWait-tick)
	}
	w.expect = (w.Inputs == Few || w.faulty[w.Leader]) && (w.Network == Lockstep || !w.oneIn(3))
	if w.Network == Delayed || w.Network == Partitioned || w.Restarts != NoRestarts || w.Pressure {
		w.calm = pick(w.rng, 6*maxDelay, 15*maxDelay, 60*maxDelay, 60*maxDelay, longCalm)
	}
	if w.Network == Partitioned {
		w.cutFrom = pick(w.rng, 0, w.early(), w.early())
		loner := pick(w.rng, 0, 1+w.rng.IntN(w.Nodes))
		w.island = make([]bool, w.Nodes+1)
		for id := range w.island {
			w.island[id] = id == loner || loner == 0 && w.side[id] == 1
		}
	}
	w.eager, w.turncoat, w.flip, w.hurried = w.oneIn(4), w.oneIn(2), w.rng.IntN(2), w.rng.IntN(2)
	w.twoFaced = w.Adversary == Splitter && w.Network != Lockstep && w.oneIn(3)
	word := pick(w.rng, coolcore.KindOffer, coolcore.KindNoInput, coolcore.KindSuccess, coolcore.KindSuccess,
		coolcore.KindEstimate, coolcore.KindAux, coolcore.KindAux, coolcore.KindDecided)
	w.fatal = func(m coolcore.Message) bool { return m.Kind == word }
	if w.Restarts == RestartOne || w.Restarts == RestartAll {
		for range 1 + w.rng.IntN(3) {
			w.restartsAt = append(w.restartsAt, w.early())
		}
	}
}

// early returns a time before the calm, most often while much is going on.
func (w *world) early() time.Duration {
	return w.within(min(w.calm-tick, pick(w.rng, 8*maxDelay, inputWait+2*delta, w.calm)))
}

func (w *world) chooseFaulty() {
	members := w.rng.Perm(w.m)
	count := w.t
	switch {
	case w.Adversary == NoFaults:
		count = 0
	case w.Adversary == Kings:
		members = firstKings(w.m)
	case w.Network != Lockstep && !w.Adversary.splitsVotes() && w.oneIn(6):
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
	w.chooseValues()
	w.chooseInputs()
}

func (w *world) chooseValues() {
	base := make([]byte, 0, w.Size+8)
	for len(base) < w.Size {
		base = binary.LittleEndian.AppendUint64(base, w.rng.Uint64())
	}
	base = base[:w.Size:w.Size]
	// A collision does most harm where it joins the two sides, or inside side 1.
	points := slices.Clone(w.order)
	slices.Reverse(points)
	third := colliding(w.p, base, points[:w.p.K()-1], 2)
	points = append([]int{w.order[0]}, points...)
	w.values = [][]byte{base, colliding(w.p, base, points[:w.p.K()-1], 1), third}
}

// colliding returns another value whose symbols equal those of base at the given
// k−1 points: it adds a polynomial with those roots to the first column. A value
// too short to fill that column is made longer instead.
func colliding(p *coolcore.Protocol, base []byte, points []int, scale byte) []byte {
	other, size := slices.Clone(base), p.Code().SymbolSize(len(base))
	if (p.K()-1)*size >= len(base) {
		return append(other, scale)
	}
	for piece := range p.K() {
		term := scale
		for _, point := range points {
			term = multiply(term, byte(piece+1)^byte(point))
		}
		other[piece*size] ^= term
	}
	return other
}

// multiply is the product in the code's field.
func multiply(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

func (w *world) chooseInputs() {
	fed := w.order
	switch w.Inputs {
	case Sparse:
		fed = fed[:w.t+1]
	case Few:
		fed = fed[:w.rng.IntN(w.t+1)]
	case NoInputs:
		fed = nil
	}
	w.inputs = make([][]byte, w.m+1)
	for _, id := range fed {
		switch w.Inputs {
		case Sides:
			w.inputs[id] = w.values[w.side[id]]
		case Mixed:
			w.inputs[id] = pick(w.rng, w.values...)
		default:
			w.inputs[id] = w.values[0]
		}
	}
	if w.Leader != 0 && !w.faulty[w.Leader] {
		for id := range w.inputs {
			w.inputs[id] = w.values[0] // what the leader will send
		}
	}
}

func (w *world) scheduleClients() {
	for id := 1; id <= w.m; id++ {
		for _, h := range w.hosts[id] {
			value := w.inputs[id]
			if w.faulty[id] {
				value = w.values[h.face]
			}
			if value != nil && (w.Leader == 0 || w.Leader == id) {
				when := pick(w.rng, 0, w.within(w.spread), w.spread)
				if id == w.tardy {
					when = inputWait - tick
				}
				w.at(when, func() { h.propose(value) })
			}
			if w.expect {
				w.at(0, h.expectInstance)
			}
		}
	}
}

func (w *world) scheduleMishaps() {
	for _, when := range w.restartsAt {
		victims := w.honest
		if w.Restarts == RestartOne {
			victims = []*host{pick(w.rng, w.honest...)}
		}
		for _, h := range victims {
			w.at(when, h.crash)
		}
	}
	if w.Network == Partitioned {
		w.lossy = true
		w.at(w.calm, w.heal)
	}
	if w.Pressure {
		for range w.m {
			h := pick(w.rng, w.honest...)
			w.at(w.early(), pick(w.rng, h.park, h.park, h.repair))
		}
	}
}

// timely reports that every message between honest nodes arrives within maxDelay.
func (w *world) timely() bool { return w.calm == 0 }
