// Package sim runs the daemon's own engine core, with the real protocol code and real
// bytes, against faulty members and a hostile network, in virtual time. A run is a pure
// function of its [Config], and every guarantee is checked in every run.
//
// Only what lies around the core is simulated: the disk, the links and the clients.
// docs/simulator.md is the manual.
package sim

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// Virtual time. Events fall on whole ticks, so that a node often takes several
// at once, as a busy daemon does.
const (
	tick      = time.Millisecond
	maxDelay  = 10 * tick // of a message on a fast network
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
	Flatterer         Adversary = "flatterer"

	// Scheming is for a run of the log. Its members keep to the protocol but for their [Scheme].
	Scheming Adversary = "scheming"
)

// Adversaries lists every [Adversary].
var Adversaries = []Adversary{
	NoFaults, Silent, Crash, Twins, Liar, AttackValidity, AttackConsistency, AttackTermination,
	WrongSymbols, Kings, Hurry, Splitter, Flatterer,
}

// Network is how messages travel.
type Network string

// The networks. The last two are not timely until they calm down.
const (
	Lockstep    Network = "lockstep"
	Timely      Network = "timely"
	Reordered   Network = "reordered"
	Repeated    Network = "repeated"
	Slow        Network = "slow"
	Delayed     Network = "delayed"
	Partitioned Network = "partitioned"
)

// Networks lists every [Network].
var Networks = []Network{Lockstep, Timely, Reordered, Repeated, Slow, Delayed, Partitioned}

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
	Seed          uint64
	NoFastPath    bool // no member offers it

	// Instances, unless it is 0, is how many the clients begin. The first is as described
	// above, and the others are drawn. Limits are then small, and syncs and links take time.
	Instances int
	Crowded   bool  // the clients ask for more than the limits allow
	Abuses    Abuse // what faulty members and a reader do to use up the nodes' resources
	Retains   bool  // the nodes have retentions, so that named values or rounds expire

	// Reloads has the nodes change their timeouts, limits and learners until the calm, if the run has one.
	Reloads bool

	// Entries, unless it is 0, makes this a run of the ordered log, to which the clients append so many.
	Entries int
	Schemes Scheme

	Trace io.Writer // if set, is told the run step by step

	arrange func(*world) // a directed scenario's changes to the plan
}

func (c Config) String() string {
	if c.Reloads {
		c.Reloads = false
		return c.String() + " reloads=true"
	}
	if c.Entries > 0 {
		return fmt.Sprintf("n=%d t=%d %v entries=%d adversary=%s schemes=%v network=%s restarts=%s retains=%v seed=%d",
			c.Nodes, c.Faults, c.Profile, c.Entries, c.Adversary, c.Schemes, c.Network, c.Restarts, c.Retains, c.Seed)
	}
	text := fmt.Sprintf("n=%d t=%d %v size=%d leader=%d adversary=%s network=%s inputs=%s restarts=%s seed=%d",
		c.Nodes, c.Faults, c.Profile, c.Size, c.Leader, c.Adversary, c.Network, c.Inputs, c.Restarts, c.Seed)
	if c.many() {
		text += fmt.Sprintf(" instances=%d crowded=%v abuses=%v retains=%v", c.Instances, c.Crowded, c.Abuses, c.Retains)
	}
	return text
}

func (c Config) many() bool { return c.Instances > 0 || c.Entries > 0 }

// Protocol checks c, and returns the protocol that its nodes run.
func (c Config) Protocol() (*coolcore.Protocol, error) {
	c = c.withDefaults()
	adversaries := Adversaries
	if c.Entries > 0 {
		adversaries = []Adversary{NoFaults, Silent, Crash, Twins, Liar, Scheming}
	}
	for _, err := range []error{
		oneOf("adversary", c.Adversary, adversaries),
		oneOf("network", c.Network, Networks),
		oneOf("pattern of inputs", c.Inputs, []Inputs{Same, Sides, Mixed, Sparse, Few, NoInputs}),
		oneOf("pattern of restarts", c.Restarts, RestartPatterns),
	} {
		if err != nil {
			return nil, err
		}
	}
	maxValue := 1 << 30
	if c.many() {
		maxValue = smallMaxValue
	}
	p, err := protocolFor(coolcore.Config{
		Nodes: c.Nodes, Faults: c.Faults, Profile: c.Profile,
		RoundTimeout: delta, InputWait: inputWait, MinBandwidth: bandwidth, MaxValue: maxValue,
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
		if c.Adversary.benign() || c.Adversary == AttackValidity || c.Adversary == Flatterer {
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
