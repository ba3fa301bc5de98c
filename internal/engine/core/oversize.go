package core

import (
	"cmp"
	"slices"
)

// The limit on values can change, and one node at a time. So a larger payload is no fault: its
// value may have been taken under a higher limit, and may be decided.

// maxValue returns the size of the largest value that this node takes from a leader.
func (c *Core) maxValue() int { return cmp.Or(c.Limits.MaxValue, c.Protocol.Config().MaxValue) }

// mayKeepSymbol reports whether a member's symbol has a size that this node may hold. Some
// symbols are exempt from their senders' quotas, so nothing else would bound them.
func (c *Core) mayKeepSymbol(from, size int) bool {
	return size <= c.Protocol.Code().SymbolSize(c.maxValue()) || c.isMember(from) && c.oversize.vouchedFor(from, size, c.faults)
}

// oversize holds the size of the largest symbol that each member has sent beyond the limit.
type oversize []int

// vouchedFor notes a symbol, and reports whether t+1 members have sent one as large. One of
// them is honest. The symbols of the first t are dropped, and asked for again.
func (o oversize) vouchedFor(from, size, faults int) bool {
	o[from] = max(o[from], size)
	return slices.Sorted(slices.Values(o))[len(o)-1-faults] >= size
}
