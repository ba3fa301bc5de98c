// Package budget measures the work that other parties cause, so that each pays
// for its own.
//
// Work has a price in time, and a party may cause one second of it each second.
// [Received] slows a peer that causes more. [Inquiries] keeps what this node asks
// of its peers well within what they allow, whoever makes it ask. [Broadcasts] holds
// each leader to its rate.
package budget

import "time"

// Prices keep a peer's useless work to a few percent of a core.
type Prices struct {
	Lookup         time.Duration // a message that needs the store or a reply
	Dismissal      time.Duration // one that is judged from memory
	BytesPerSecond int           // of payloads
	BroadcastUnit  int           // the size that counts as one more broadcast
	Burst          time.Duration // how far a party may run ahead
}

// DefaultPrices returns the daemon's prices.
func DefaultPrices() Prices {
	return Prices{
		Lookup: 100 * time.Microsecond, Dismissal: 5 * time.Microsecond,
		BytesPerSecond: 32 << 20, BroadcastUnit: 256 << 10, Burst: 2 * time.Second,
	}
}

// Bytes returns the price of a payload.
func (p Prices) Bytes(size int) time.Duration {
	return time.Duration(size) * time.Second / time.Duration(p.BytesPerSecond)
}

// meter is a debt that time pays off. Unlike a token bucket, it takes charges of
// any size, and refunds.
type meter struct{ paidAt time.Duration }

func (m *meter) charge(now, cost time.Duration) { m.paidAt = max(m.paidAt, now) + cost }
func (m *meter) refund(cost time.Duration)      { m.paidAt -= cost }

// withinAt returns when the debt is down to an allowance.
func (m *meter) withinAt(allowance time.Duration) time.Duration { return m.paidAt - allowance }
