package main

import "time"

// A profile is the name of one of COOL's profiles.
type profile string

const (
	lean  profile = "lean"
	wide  profile = "wide"
	paper profile = "paper"
)

// pieces is k as docs/protocol.md gives it. Asking coolcore would let a wrong k
// move the bound along with the measurement.
func (c cluster) pieces() int {
	m, t := c.members, c.faults()
	switch c.profile {
	case paper:
		return t/5 + 1
	case wide:
		return m - 2*t
	}
	return min(m-2*t, max(2, (2*m-5*t-1)/3+1))
}

// formula returns the bytes of the symbols that all members send in a unanimous
// run. Their padding and the few bits beside them count as overhead.
func (c cluster) formula(size int) float64 {
	symbols := c.members * (c.members - 1)
	if c.profile == paper {
		symbols *= 2
	}
	return float64(symbols) * float64(size) / float64(c.pieces())
}

// linkTime returns the least time of a unanimous run on the shaped links: one
// member's share of the formula's bytes, and a delay for each round.
func (c cluster) linkTime(size int) time.Duration {
	delays := 3 * linkDelay
	if c.profile == paper {
		delays = 6 * linkDelay // it has no fast path
	}
	sending := c.formula(size) / float64(c.members) * 8 / linkBits
	return time.Duration(sending*float64(time.Second)) + delays
}
