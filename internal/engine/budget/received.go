package budget

import (
	"time"

	"github.com/cool-bft/cool/internal/peermsg"
)

// Cost is work that has been charged, by stream.
type Cost [peermsg.Streams]time.Duration

// Received measures the work that each peer's messages cause.
//
// Useless speech pauses the stream that it came on. Requests are measured apart,
// and dropped when there are too many, so that no vote waits behind one. So is what a
// member relays in another's broadcasts, at the price of [Broadcasts.Relayed].
type Received struct {
	prices Prices
	peers  []peerMeters
	// Payloads of broadcasts sent again. A leader can make an honest peer ask for many, so each has its own.
	repeats map[peerAndLeader]meter
}

type peerAndLeader struct{ peer, leader int }

type peerMeters struct {
	streams  [peermsg.Streams]meter
	relayed  [peermsg.Streams]meter
	requests meter
	answers  meter // reads of finished instances, and agreements' payloads sent again
}

// NewReceived returns the meters of the peers 1 to last.
func NewReceived(prices Prices, last int) *Received {
	return &Received{prices: prices, peers: make([]peerMeters, last+1), repeats: map[peerAndLeader]meter{}}
}

// AddPeers makes room for more peers after the last.
func (r *Received) AddPeers(more int) { r.peers = append(r.peers, make([]peerMeters, more)...) }

// ReadAt returns when a peer's stream may next be read. A refund can bring it forward.
func (r *Received) ReadAt(peer int, s peermsg.Stream) time.Duration {
	// A leader may run two bursts and one value ahead, and is relayed at three quarters of that.
	m := &r.peers[peer]
	return max(m.streams[s].withinAt(r.prices.Burst), m.relayed[s].withinAt(r.prices.Burst*5/2))
}

// Charge adds work that is useless, or not yet known to be of use.
func (r *Received) Charge(now time.Duration, peer int, s peermsg.Stream, cost time.Duration) {
	r.peers[peer].streams[s].charge(now, cost)
}

// Refund takes back work that has turned out to be of use.
func (r *Received) Refund(peer int, cost Cost) {
	for s := range cost {
		r.peers[peer].streams[s].refund(cost[s])
	}
}

// ChargeRelayed is Charge for a message in another member's broadcast.
func (r *Received) ChargeRelayed(now time.Duration, peer int, s peermsg.Stream, cost time.Duration) {
	r.peers[peer].relayed[s].charge(now, cost)
}

// RefundRelayed is Refund for what [Received.ChargeRelayed] has charged.
func (r *Received) RefundRelayed(peer int, cost Cost) {
	for s := range cost {
		r.peers[peer].relayed[s].refund(cost[s])
	}
}

// TakeRequest reports whether a peer may have one more request served. An honest
// peer sends at most five eighths of that, so only a flood is refused, and slowed.
func (r *Received) TakeRequest(now time.Duration, peer int) bool {
	return r.take(now, peer, r.prices.Lookup*5/4)
}

// TakeClaimRequest is TakeRequest at the price of a [Claim].
func (r *Received) TakeClaimRequest(now time.Duration, peer int) bool {
	return r.take(now, peer, r.prices.Lookup*5/8)
}

func (r *Received) take(now time.Duration, peer int, price time.Duration) bool {
	m := &r.peers[peer]
	if m.requests.withinAt(r.prices.Burst) > now {
		m.streams[peermsg.Signal].charge(now, 4*r.prices.Lookup)
		return false
	}
	m.requests.charge(now, price)
	return true
}

// MayRepeat reports whether a peer may be sent an active instance's payloads again.
// Agreements share the allowance of answers, and go first.
func (r *Received) MayRepeat(now time.Duration, peer, leader int) bool {
	if leader == 0 {
		return r.peers[peer].answers.withinAt(2*r.prices.Burst) <= now
	}
	m := r.repeats[peerAndLeader{peer, leader}]
	return m.withinAt(r.prices.Burst) <= now
}

// Repeated charges a peer for a payload that it asked for again.
func (r *Received) Repeated(now time.Duration, peer, leader, size int) {
	if leader == 0 {
		r.peers[peer].answers.charge(now, r.prices.Bytes(size))
		return
	}
	m := r.repeats[peerAndLeader{peer, leader}]
	m.charge(now, r.prices.Bytes(size))
	r.repeats[peerAndLeader{peer, leader}] = m
}

// AnswerAt returns when a peer may next be answered from the store.
func (r *Received) AnswerAt(peer int) time.Duration {
	return r.peers[peer].answers.withinAt(r.prices.Burst)
}

// Answered charges a peer for an answer that read a value of the given size.
func (r *Received) Answered(now time.Duration, peer, size int) {
	r.peers[peer].answers.charge(now, r.prices.Lookup+r.prices.Bytes(size)/2)
}
