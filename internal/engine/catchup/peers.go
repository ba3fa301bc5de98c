package catchup

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// ListWait is how long a request for a list waits for news.
const ListWait = 5 * time.Second

// Peers is the other half of catch-up: how far behind each peer says it is, and
// which finished instances it has asked about.
type Peers struct {
	limit int
	peers map[int]*peer
}

type peer struct {
	order  []names.ID
	wanted map[names.ID]coolcore.Want

	reported   bool
	have, lag  uint64
	reportedAt time.Duration
}

// NewPeers returns a record in which no peer has asked anything.
func NewPeers(tuning Tuning) *Peers { return &Peers{limit: tuning.Answers, peers: map[int]*peer{}} }

func (p *Peers) of(node int) *peer {
	if p.peers[node] == nil {
		p.peers[node] = new(peer)
	}
	return p.peers[node]
}

// Request queues an answer, and returns false if the peer's queue is full.
func (p *Peers) Request(node int, id names.ID, want coolcore.Want) bool {
	q := p.of(node)
	if _, queued := q.wanted[id]; !queued {
		if len(q.order) >= p.limit {
			return false
		}
		q.order = append(q.order, id)
	}
	if q.wanted == nil {
		q.wanted = map[names.ID]coolcore.Want{}
	}
	q.wanted[id] |= want
	return true
}

// Requests returns the number of answers that a peer waits for.
func (p *Peers) Requests(node int) int {
	if q := p.peers[node]; q != nil {
		return len(q.order)
	}
	return 0
}

// First returns the instance of a peer's oldest request. There must be one.
func (p *Peers) First(node int) names.ID { return p.peers[node].order[0] }

// Take removes a peer's oldest request, and returns the symbols that it needs.
func (p *Peers) Take(node int) coolcore.Want {
	q := p.peers[node]
	id := q.order[0]
	want := q.wanted[id]
	delete(q.wanted, id)
	if q.order = q.order[1:]; len(q.order) == 0 {
		q.order, q.wanted = nil, nil // a burst's memory is not kept
	}
	return want
}

// Reported notes how many outcomes a peer says it has, while this node has head.
func (p *Peers) Reported(now time.Duration, node int, have, head uint64) {
	q := p.of(node)
	q.reported, q.have, q.lag, q.reportedAt = true, have, head-min(have, head), now
}

// Behind returns how many fewer outcomes a peer has than this node's head.
func (p *Peers) Behind(now time.Duration, node int, up bool, head uint64) uint64 {
	switch q := p.peers[node]; {
	case q == nil || !q.reported:
		return 0
	case up && now-q.reportedAt < 2*ListWait:
		return q.lag // it would have asked again if it had fallen back
	default:
		return head - min(q.have, head)
	}
}
