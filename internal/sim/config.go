// Package sim runs the production coolcore and bba, with the real code and real
// bytes, against faulty members and a hostile network, in virtual time. A run is
// a pure function of its [Config], and every guarantee is checked in every run.
// docs/simulator.md is the manual.
package sim

import (
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Virtual time. Events fall on whole ticks, so that a node often takes several
// at once, as a busy daemon does.
const (
	tick      = time.Millisecond
	maxDelay  = 10 * tick // of a timely message
	delta     = 8 * maxDelay
	inputWait = 20 * maxDelay
	bandwidth = 1 << 20 // makes Δ differ between members whose inputs differ in size
)

// Adversary is how the faulty members behave.
type Adversary string

// The adversaries.
const (
	NoFaults          Adversary = "none"
	Silent            Adversary = "silent"
	Crash             Adversary = "crash"
	Twins             Adversary = "twins"
	Liar              Adversary = "liar"
	AttackValidity    Adversary = "validity"
	AttackConsistency Adversary = "consistency"
	AttackTermination Adversary = "termination"
	WrongSymbols      Adversary = "wrong-symbols"
	Kings             Adversary = "kings"
	Hurry             Adversary = "hurry"
	Splitter          Adversary = "splitter"
)

// Adversaries lists every [Adversary].
var Adversaries = []Adversary{
	NoFaults, Silent, Crash, Twins, Liar, AttackValidity, AttackConsistency, AttackTermination,
	WrongSymbols, Kings, Hurry, Splitter,
}

// Network is how messages travel.
type Network string

// The networks. The last two are not timely until they calm down.
const (
	Lockstep    Network = "lockstep"
	Timely      Network = "timely"
	Reordered   Network = "reordered"
	Repeated    Network = "repeated"
	Delayed     Network = "delayed"
	Partitioned Network = "partitioned"
)

// Networks lists every [Network].
var Networks = []Network{Lockstep, Timely, Reordered, Repeated, Delayed, Partitioned}

// Inputs is which honest member is given which value.
type Inputs string

// The patterns of inputs. The different values collide at k−1 honest members.
const (
	Same     Inputs = "same"     // one value
	Sides    Inputs = "sides"    // one value for m−2t members, and another for the rest
	Mixed    Inputs = "mixed"    // any of three values
	Sparse   Inputs = "sparse"   // one value for t+1 members, and nothing for the rest
	Few      Inputs = "few"      // one value for t members or fewer
	NoInputs Inputs = "noinputs" // nothing
)

// Restarts is which honest nodes lose their memory.
type Restarts string

// The patterns of restarts.
const (
	NoRestarts Restarts = "none"
	RestartOne Restarts = "one"   // one node at a time
	RestartAll Restarts = "all"   // all at once
	AfterWord  Restarts = "words" // a node, just after it has sent a message that binds it
)

// RestartPatterns lists every pattern of [Restarts].
var RestartPatterns = []Restarts{NoRestarts, RestartOne, RestartAll, AfterWord}

// Config describes one run. Its zero values are the gentlest choices.
type Config struct {
	Nodes, Faults int
	Profile       coolcore.Profile
	Size          int // of a value, in bytes
	Leader        int // of a broadcast, or 0
	Adversary     Adversary
	Network       Network
	Inputs        Inputs // if empty, what suits the adversary
	Restarts      Restarts
	Pressure      bool // nodes drop payloads, park instances and retire them early
	Seed          uint64

	Trace io.Writer // if set, is told the run step by step

	arrange func(*world) // a directed scenario's changes to the plan
}

func (c Config) String() string {
	return fmt.Sprintf("n=%d t=%d %v size=%d leader=%d adversary=%s network=%s inputs=%s restarts=%s pressure=%v seed=%d",
		c.Nodes, c.Faults, c.Profile, c.Size, c.Leader, c.Adversary, c.Network, c.Inputs, c.Restarts, c.Pressure, c.Seed)
}

// Protocol checks c, and returns the protocol that its nodes run.
func (c Config) Protocol() (*coolcore.Protocol, error) {
	c = c.withDefaults()
	for _, err := range []error{
		oneOf("adversary", c.Adversary, Adversaries),
		oneOf("network", c.Network, Networks),
		oneOf("pattern of inputs", c.Inputs, []Inputs{Same, Sides, Mixed, Sparse, Few, NoInputs}),
		oneOf("pattern of restarts", c.Restarts, RestartPatterns),
	} {
		if err != nil {
			return nil, err
		}
	}
	p, err := protocolFor(coolcore.Config{
		Nodes: c.Nodes, Faults: c.Faults, Profile: c.Profile,
		RoundTimeout: delta, InputWait: inputWait, MinBandwidth: bandwidth, MaxValue: 1 << 30,
	})
	switch {
	case err != nil:
		return nil, err
	case c.Size < 0 || c.Size >= p.Config().MaxValue:
		return nil, fmt.Errorf("a value of %d bytes cannot be simulated; choose less than 1GiB", c.Size)
	case c.Leader < 0 || c.Leader > p.Members():
		return nil, fmt.Errorf("node %d cannot lead; choose a member, 1 to %d", c.Leader, p.Members())
	}
	return p, nil
}

func (c Config) withDefaults() Config {
	if c.Adversary == "" {
		c.Adversary = NoFaults
	}
	if c.Network == "" {
		c.Network = Lockstep
	}
	if c.Restarts == "" {
		c.Restarts = NoRestarts
	}
	if c.Inputs == "" {
		c.Inputs = Sides
		if c.Adversary.benign() || c.Adversary == AttackValidity {
			c.Inputs = Same
		}
	}
	return c
}

func oneOf[T ~string](what string, got T, all []T) error {
	if slices.Contains(all, got) {
		return nil
	}
	return fmt.Errorf("unknown %s %q; use one of %s", what, got, Names(all))
}

// Names joins choices for a message or a help text.
func Names[T ~string](all []T) string {
	names := make([]string, len(all))
	for i, name := range all {
		names[i] = string(name)
	}
	return strings.Join(names, ", ")
}

// benign reports that the faulty members at worst stop.
func (a Adversary) benign() bool { return a == NoFaults || a == Silent || a == Crash }

// splitsVotes reports that the adversary aims at the one-bit agreement.
func (a Adversary) splitsVotes() bool { return a == Kings || a == Hurry || a == Splitter }

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

// Random returns the run that a seed stands for. Most clusters are small, since
// a small one is cheap and has the tightest quorums.
func Random(seed uint64) Config {
	rng := rand.New(rand.NewPCG(seed, 0))
	c := Config{
		Seed:      seed,
		Profile:   pick(rng, coolcore.Lean, coolcore.Lean, coolcore.Paper),
		Size:      pick(rng, 0, 1, 23, 23, 23, 23, 47, 47, 200),
		Adversary: pick(rng, Adversaries...),
		Network:   pick(rng, Lockstep, Timely, Reordered, Repeated, Delayed, Delayed, Partitioned, Partitioned),
		Restarts:  pick(rng, NoRestarts, NoRestarts, NoRestarts, NoRestarts, RestartOne, RestartAll, AfterWord),
		Pressure:  rng.IntN(4) == 0,
	}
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
	if rng.IntN(3) == 0 && !c.Adversary.splitsVotes() {
		c.Leader = 1 + rng.IntN(3*c.Faults+1)
	}
	if !c.Adversary.splitsVotes() && rng.IntN(2) == 0 {
		c.Inputs = pick(rng, Same, Same, Sides, Sides, Mixed, Mixed, Sparse, Sparse, Few, NoInputs)
	}
	return c.withDefaults()
}
