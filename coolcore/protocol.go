package coolcore

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/rs"
)

// Bounds on a cluster. The code has 255 points; the others keep sums of
// deadlines and per-instance tables small.
const (
	maxMembers = 255
	maxNodes   = 4096
	maxRound   = time.Hour
	maxWait    = 365 * 24 * time.Hour
)

// Profile chooses how Phase 1 compares values.
type Profile uint8

// The profiles.
const (
	Lean  Profile = iota // one symbol and one match bit per link, with the largest safe k
	Paper                // two symbols per link, with k = ⌊t/5⌋ + 1
	Wide                 // one symbol and a [Report] per link, with k = m − 2t; not from the paper
)

func (p Profile) String() string {
	switch p {
	case Paper:
		return "paper"
	case Wide:
		return "wide"
	default:
		return "lean"
	}
}

// MarshalText returns the profile's name.
func (p Profile) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText reads a profile's name.
func (p *Profile) UnmarshalText(text []byte) error {
	switch string(text) {
	case "lean":
		*p = Lean
	case "paper":
		*p = Paper
	case "wide":
		*p = Wide
	default:
		return fmt.Errorf("unknown profile %q; use lean, wide or paper", text)
	}
	return nil
}

// Config is what every node of a cluster must have in common.
type Config struct {
	Nodes        int // n
	Faults       int // t
	Profile      Profile
	RoundTimeout time.Duration
	InputWait    time.Duration
	MinBandwidth int64 // bytes a second that a member can send; 0 adds no time for symbols
	MaxValue     int   // in bytes

	// Members is the size of the committee, m, from 3t+1 to 3t+3. With 0 it follows from
	// Nodes and Faults. Give it to keep the committee while learners come and go: the
	// learners are the one thing in which the nodes' settings may differ.
	Members int
}

func (c Config) check() error {
	switch {
	case c.Nodes < 1 || c.Nodes > maxNodes:
		return fmt.Errorf("a cluster has 1 to %d nodes, not %d", maxNodes, c.Nodes)
	case c.Faults < 0 || c.Faults > maxNodes:
		return fmt.Errorf("t is %d; with %d nodes choose 0 to %d", c.Faults, c.Nodes, (c.Nodes-1)/3)
	case c.Nodes < 3*c.Faults+1:
		return fmt.Errorf("t = %d needs n ≥ 3t+1 = %d nodes, and there are %d; add nodes or lower t to %d",
			c.Faults, 3*c.Faults+1, c.Nodes, (c.Nodes-1)/3)
	case c.Members != 0 && (c.Members < 3*c.Faults+1 || c.Members > min(c.Nodes, 3*c.Faults+3)):
		return fmt.Errorf("with t = %d and %d nodes, a committee has %d to %d members, not %d",
			c.Faults, c.Nodes, 3*c.Faults+1, min(c.Nodes, 3*c.Faults+3), c.Members)
	case c.Committee() > maxMembers:
		return fmt.Errorf("t = %d needs a committee of %d, and the code allows %d; lower t to %d",
			c.Faults, c.Committee(), maxMembers, (maxMembers-1)/3)
	case c.Profile > Wide:
		return fmt.Errorf("unknown profile %d; use Lean, Wide or Paper", c.Profile)
	case c.RoundTimeout <= 0 || c.RoundTimeout > maxRound:
		return fmt.Errorf("the round timeout is %v; it must be above 0 and at most %v", c.RoundTimeout, maxRound)
	case c.InputWait <= 0 || c.InputWait > maxWait:
		return fmt.Errorf("the input wait is %v; it must be above 0 and at most %v", c.InputWait, maxWait)
	case c.MinBandwidth < 0 || c.MaxValue < 0:
		return fmt.Errorf("the bandwidth is %d and the value limit %d; neither may be negative", c.MinBandwidth, c.MaxValue)
	}
	return nil
}

// Committee returns m, which is Members if that is given. Otherwise all nodes are members
// if there are at most 3t+3, and 3t+1 of them if there are more.
func (c Config) Committee() int {
	switch {
	case c.Members != 0:
		return c.Members
	case c.Nodes <= 3*c.Faults+3:
		return c.Nodes
	default: // more members would add bits and no resilience
		return 3*c.Faults + 1
	}
}

// pieces returns k. Two values share at most k−1 symbols, and at most one value
// survives Phase 3 as long as 3(k−1) < 2m − 5t, or k is 2. Decoding needs k+t
// honest members, which is the only limit once members share their reports.
func (c Config) pieces() int {
	m, t := c.Committee(), c.Faults
	switch c.Profile {
	case Paper:
		return t/5 + 1
	case Wide:
		return m - 2*t
	default:
		return min(m-2*t, max(2, (2*m-5*t-1)/3+1))
	}
}

// Protocol is a checked [Config] with its code. It is safe for concurrent use.
type Protocol struct {
	config  Config
	members int
	k       int
	code    *rs.Code
}

// New checks c. An error names the setting and the remedy.
func New(c Config) (*Protocol, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	code, err := rs.New(c.Committee(), c.pieces())
	if err != nil {
		return nil, err
	}
	return &Protocol{config: c, members: c.Committee(), k: c.pieces(), code: code}, nil
}

// Config returns the settings that p was made from.
func (p *Protocol) Config() Config { return p.config }

// Members returns the size of the committee, m. Nodes 1 to m are its members,
// and the others are learners.
func (p *Protocol) Members() int { return p.members }

// K returns the number of pieces that a value is cut into.
func (p *Protocol) K() int { return p.k }

// Code returns the committee's Reed-Solomon code.
func (p *Protocol) Code() *rs.Code { return p.code }

// RoundTime returns Δ: the round timeout, plus the time that a member needs to
// send its Phase 1 symbols of the given size.
func (p *Protocol) RoundTime(symbolSize int) time.Duration {
	if p.config.MinBandwidth == 0 {
		return p.config.RoundTimeout
	}
	bytes := float64(symbolSize) * float64(p.members-1)
	if p.config.Profile == Paper {
		bytes *= 2
	}
	seconds := min(bytes/float64(p.config.MinBandwidth), maxWait.Seconds())
	return p.config.RoundTimeout + time.Duration(seconds*float64(time.Second))
}

func (p *Protocol) isMember(node int) bool { return 1 <= node && node <= p.members }
