package expiry

import (
	"time"

	"github.com/cool-bft/cool/internal/names"
)

// account is the walk through one leader's broadcasts, or through the agreements.
type account struct {
	*Account
	written, promised uint64 // Promised as it was last written, and as far as that is durable

	mark        cursor    // the values that it has passed are due by the present policy
	marked      uint64    // the last of them
	markedBytes int64     // of those that are still kept
	nextKept    bool      // the value at the mark has been looked up, and has yet to expire
	nextDecided time.Time // of that value

	// The window follows the mark, and does not hold it back. Members whose lists are in
	// different orders could otherwise each wait for values that the others never reach.
	load     cursor // the values that it has passed are in the window, or have expired
	lastGone uint64 // no marked value after this one has expired
	behind   bool   // the last pass has left marked values outside the window
}

// restart takes back no promise, but a value is deleted only if it is due by the present policy.
func (a *account) restart(leader int) {
	start := cursor{leader: leader, read: a.Floor}
	a.mark, a.load, a.marked, a.markedBytes, a.nextKept = start, start, a.Floor, 0, false
}

func (a *account) unmarkedBytes() int64 { return max(a.kept()-a.markedBytes, 0) }

// count takes the account's next value. A cursor that has passed all earlier ones need not
// read the other accounts' values in between.
func (a *account) count(position uint64, size int) {
	for _, c := range [...]*cursor{&a.mark, &a.load} {
		if c.read >= a.Last {
			c.read = max(c.read, position-1)
		}
	}
	a.Last, a.Listed = position, a.Listed+uint64(size)
}

// pass moves the mark past its value.
func (a *account) pass() value {
	v := a.mark.take()
	a.marked, a.Promised, a.nextKept = v.position, max(a.Promised, v.position), false
	return v
}

func (a *account) freed(position uint64, size int) {
	switch a.Freed += uint64(size); {
	case position == 0:
	case position > a.marked:
		a.nextKept = false
	default:
		if a.markedBytes -= int64(size); position > a.load.before() {
			a.lastGone = max(a.lastGone, position)
		}
	}
}

// value is a decided value, at its place in the list of outcomes.
type value struct {
	id       names.ID
	size     int
	position uint64
}

// cursor reads the values of one account out of the list of all outcomes.
type cursor struct {
	leader int
	read   uint64  // how far the list has been read
	ahead  []value // what that has brought, and has not been taken
}

// atEnd reports that no value up to a position is left.
func (c *cursor) atEnd(last uint64) bool { return c.before() >= last }

// before returns the position before the next value, or as near to it as is known.
func (c *cursor) before() uint64 {
	if len(c.ahead) > 0 {
		return c.ahead[0].position - 1
	}
	return c.read
}

// readPage reads on, up to a position.
func (c *cursor) readPage(node Node, page int, last uint64) error {
	outcomes, err := node.Listed(c.read, int(min(uint64(page), last-c.read)))
	for _, o := range outcomes {
		if c.read++; o.IsValue && o.ID.Leader == c.leader {
			c.ahead = append(c.ahead, value{o.ID, o.Size, c.read})
		}
	}
	return err
}

func (c *cursor) take() value {
	v := c.ahead[0]
	c.ahead = c.ahead[1:]
	return v
}
