package expiry

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Claim is a member's word that a value is due there.
type Claim struct {
	Size    int  // of the value
	Deleted bool // the member no longer has it
	Asks    bool // the receiver is to say the same, if it can
}

// Message returns the claim as it is sent.
func (c Claim) Message() coolcore.Message {
	m := coolcore.Message{Kind: coolcore.KindExpired, Round: c.Size, Bit: bba.BitOf(c.Deleted)}
	if c.Asks {
		m.Step = 1
	}
	return m
}

// ClaimOf is the reverse of [Claim.Message].
func ClaimOf(m coolcore.Message) Claim {
	return Claim{Size: m.Round, Deleted: m.Bit == bba.One, Asks: m.Step == 1}
}

// Claims remembers each member's latest claims.
type Claims struct {
	faults, limit int
	byID          map[names.ID]*claimed
	latest        [][]names.ID // by member, oldest first
}

type claimed struct {
	by    []claimant
	since time.Duration // when t+1 members first had claimed it, one of them as deleted
}

type claimant struct {
	member int
	Claim
}

// NewClaims returns an empty set, in which each member may have limit claims.
func NewClaims(members, faults, limit int) *Claims {
	return &Claims{faults: faults, limit: limit, byID: map[names.ID]*claimed{}, latest: make([][]names.ID, members+1)}
}

// Len returns the number of values that have a claim.
func (c *Claims) Len() int { return len(c.byID) }

// Add takes a member's claim, in place of its earlier one for that value.
func (c *Claims) Add(member int, id names.ID, claim Claim) {
	if v := c.byID[id]; v != nil {
		if i := slices.IndexFunc(v.by, func(other claimant) bool { return other.member == member }); i >= 0 {
			v.by[i].Claim = claim
			return
		}
	}
	if len(c.latest[member]) >= c.limit {
		c.dropOldest(member)
	}
	v := c.byID[id]
	if v == nil {
		v = &claimed{since: coolcore.Never}
		c.byID[id] = v
	}
	v.by, c.latest[member] = append(v.by, claimant{member, claim}), append(c.latest[member], id)
}

func (c *Claims) dropOldest(member int) {
	id := c.latest[member][0]
	c.latest[member] = c.latest[member][1:]
	if v := c.byID[id]; v != nil {
		if v.by = slices.DeleteFunc(v.by, func(other claimant) bool { return other.member == member }); len(v.by) == 0 {
			delete(c.byID, id)
		}
	}
}

// Members returns those that have claimed a value.
func (c *Claims) Members(id names.ID) (members []int) {
	if v := c.byID[id]; v != nil {
		for _, said := range v.by {
			members = append(members, said.member)
		}
	}
	return members
}

// Believed reports whether a node that lacks a value of the given size is to take it as expired.
// That needs t+1 claims, so that one is honest. While up to t say that they have deleted it, those
// may all lie and the value may be on its way, so it first gets the time of patience to arrive.
func (c *Claims) Believed(now time.Duration, id names.ID, size int, patience time.Duration) bool {
	v, due, deleted := c.byID[id], 0, 0
	if v == nil {
		return false
	}
	for _, said := range v.by {
		if said.Size != size {
			continue
		}
		if due++; said.Deleted {
			deleted++
		}
	}
	if due <= c.faults || deleted == 0 {
		return false
	}
	v.since = min(v.since, now)
	return deleted > c.faults || now-v.since >= patience
}

// Forget drops the claims for a value that has expired here.
func (c *Claims) Forget(id names.ID) { delete(c.byID, id) }
