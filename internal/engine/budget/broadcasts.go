package budget

import "time"

// BroadcastLimits are what each leader is held to.
type BroadcastLimits struct {
	Rate         int // a second
	Count, Bytes int // of unfinished broadcasts
}

// Stored measures a leader's unfinished broadcasts.
type Stored struct{ Count, Bytes int }

// Broadcasts holds each leader to a rate and to a quota of unfinished broadcasts,
// since a broadcast is the one thing that goes to disk on a single member's word.
// A leader keeps itself to less, which leaves room at members that lag.
type Broadcasts struct {
	prices  Prices
	limits  BroadcastLimits
	leaders []leader
}

type leader struct {
	rate    meter
	unsaved Stored // taken, and not in the store's count yet
}

// NewBroadcasts returns the budgets of the leaders 1 to members.
func NewBroadcasts(prices Prices, limits BroadcastLimits, members int) *Broadcasts {
	return &Broadcasts{prices: prices, limits: limits, leaders: make([]leader, members+1)}
}

// SetLimits changes what each leader is held to. What has been charged stays.
func (b *Broadcasts) SetLimits(limits BroadcastLimits) { b.limits = limits }

// Cost returns the part of its leader's rate that a value uses.
func (b *Broadcasts) Cost(size int) time.Duration {
	return time.Duration(1+size/b.prices.BroadcastUnit) * time.Second / time.Duration(b.limits.Rate)
}

// Charge counts a cost towards a leader's rate.
func (b *Broadcasts) Charge(now time.Duration, leader int, cost time.Duration) {
	b.leaders[leader].rate.charge(now, cost)
}

// ChargeDecoded is Charge for a value that was decoded. While the leader's values are
// refused it charges three quarters, or a node that has once lagged would refuse and
// decode an honest leader's values for as long as that one kept its full rate.
func (b *Broadcasts) ChargeDecoded(now time.Duration, leader int, cost time.Duration) {
	if b.TakeAt(leader) > now {
		cost -= cost / 4
	}
	b.Charge(now, leader, cost)
}

// TakeAt returns when a leader's rate allows this node to take its next value.
func (b *Broadcasts) TakeAt(leader int) time.Duration {
	return b.leaders[leader].rate.withinAt(2 * b.prices.Burst)
}

// LeadAt returns when this node may begin its own next broadcast.
func (b *Broadcasts) LeadAt(self int) time.Duration {
	return b.leaders[self].rate.withinAt(b.prices.Burst / 2)
}

// WithinQuota reports whether a leader may have one more value stored.
func (b *Broadcasts) WithinQuota(leader int, stored Stored, size int) bool {
	unsaved := b.leaders[leader].unsaved
	return stored.Count+unsaved.Count < b.limits.Count && stored.Bytes+unsaved.Bytes+size <= b.limits.Bytes
}

// WithinOwnQuota is WithinQuota for this node's own broadcasts. It allows half, or one.
func (b *Broadcasts) WithinOwnQuota(self int, stored Stored, size int) bool {
	unsaved := b.leaders[self].unsaved
	count, bytes := stored.Count+unsaved.Count, stored.Bytes+unsaved.Bytes
	return count == 0 || count < b.limits.Count/2 && bytes+size <= b.limits.Bytes/2
}

// Taken counts a value towards its leader's quota until [Broadcasts.Saved].
func (b *Broadcasts) Taken(leader, size int) {
	b.leaders[leader].unsaved.Count++
	b.leaders[leader].unsaved.Bytes += size
}

// Saved says that the store's count now has a value that was taken.
func (b *Broadcasts) Saved(leader, size int) {
	b.leaders[leader].unsaved.Count--
	b.leaders[leader].unsaved.Bytes -= size
}

// Relayed returns the price of a member's message in another's broadcast, whose value
// has the given size. An honest member must send such messages whenever a faulty
// leader likes. With this price, all that the given number of them can cause at
// their full rates is at most three quarters of the member's allowance for relaying.
func (b *Broadcasts) Relayed(cost time.Duration, size, causes int) time.Duration {
	if cost >= b.prices.Lookup {
		cost += b.prices.Lookup * 3 / 2 // so that this allowance's longer burst buys no more look-ups
	}
	return min(cost, min(b.Cost(size), b.prices.Burst)*3/time.Duration(4*max(causes, 1)))
}
