package sim

import (
	"math/rand/v2"

	"github.com/cool-bft/cool/coolcore"
)

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// Random returns the run that a seed stands for. An even seed has one instance, and
// tries the protocol's corners. An odd one has many, and tries the engine's limits.
// Most clusters are small, since a small one is cheap and has the tightest quorums.
func Random(seed uint64) Config {
	rng := rand.New(rand.NewPCG(seed, 0))
	c := Config{
		Seed:      seed,
		Profile:   pick(rng, coolcore.Lean, coolcore.Lean, coolcore.Wide, coolcore.Paper),
		Size:      pick(rng, 0, 1, 23, 23, 23, 23, 47, 47, 200),
		Adversary: pick(rng, Adversaries...),
		Network:   pick(rng, Lockstep, Timely, Reordered, Repeated, Slow, Slow, Delayed, Delayed, Partitioned, Partitioned),
		Restarts:  pick(rng, NoRestarts, NoRestarts, NoRestarts, NoRestarts, RestartOne, RestartAll, AfterWord),
	}
	if seed%2 == 0 {
		c.drawOne(rng)
	} else {
		c.drawMany(rng)
	}
	if rng.IntN(3) == 0 && !c.Adversary.splitsVotes() {
		c.Leader = 1 + rng.IntN(3*c.Faults+1)
	}
	if !c.Adversary.splitsVotes() && rng.IntN(2) == 0 {
		c.Inputs = drawInputs(rng)
	}
	if c.Retains = c.Instances > 0 && rng.IntN(3) == 0; c.Retains && !c.Adversary.benign() && rng.IntN(2) == 0 {
		c.Abuses |= FalseExpiry
	} else if c.Retains && rng.IntN(3) == 0 {
		c.Adversary, c.Abuses = NoFaults, 0 // which leaves room for a restore or for damage
	}
	return c.drawReloads(rng).withDefaults()
}

func drawInputs(rng *rand.Rand) Inputs {
	return pick(rng, Same, Same, Sides, Sides, Mixed, Mixed, Sparse, Sparse, Few, NoInputs)
}

func (c *Config) drawOne(rng *rand.Rand) {
	switch share := rng.IntN(2000); {
	case share < 1500:
		c.Faults = 1
	case share < 1900:
		c.Faults = 2
	case share < 1944:
		c.Faults = 3
	case share < 1954:
		c.Faults = 5
	case share < 1959:
		c.Faults = 6 // the king recurses
	case share < 1960:
		c.Faults = 11 // twice
	}
	c.Nodes = 3*c.Faults + pick(rng, 1, 1, 1, 1, 1, 1, 2, 3, 4, 5)
	if c.Faults < 3 && rng.IntN(400) == 0 {
		c.Size = 40 << 10 // symbols this large are computed on demand
	}
}

func (c *Config) drawMany(rng *rand.Rand) {
	if c.Faults = 1; rng.IntN(10) == 0 {
		c.Faults = 2
	}
	c.Nodes = 3*c.Faults + pick(rng, 1, 1, 1, 1, 1, 1, 1, 1, 2, 4)
	if c.Instances, c.Crowded = 3+rng.IntN(3), rng.IntN(2) == 0; c.Crowded {
		c.Instances = 6 + rng.IntN(10)
	} else if rng.IntN(2) == 0 {
		// Only a timely run shows whether an abuse has cost anyone else.
		c.Network, c.Restarts = pick(rng, Timely, Reordered, Slow), NoRestarts
	}
	if c.Adversary.benign() && (c.Adversary != Silent || rng.IntN(4) == 0) {
		return
	}
	for range pick(rng, 0, 1, 1, 1, 2, 3) {
		c.Abuses |= 1 << rng.IntN(len(abuseNames))
	}
}
