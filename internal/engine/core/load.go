package core

import (
	"time"

	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/early"
)

// Load measures what a core holds.
type Load struct {
	Active        int // instances in memory
	Parked        int // input timers of instances that are not
	Waiting       int // requests that wait for memory
	Proposals     int // that wait for memory or for an outcome
	ProposalBytes int
	Awaited       int // instances that clients wait for
	Fetching      int
	Downloads     int
	Inquiries     int
	Claims        int // values that members have said to be due
}

// Load returns the core's present figures.
func (c *Core) Load() Load {
	proposals, bytes := c.clients.Proposals()
	return Load{
		Active: len(c.active.all), Parked: len(c.parked.byID), Waiting: c.memory.Waiting(),
		Proposals: proposals, ProposalBytes: bytes, Awaited: c.clients.Instances(),
		Fetching: c.tracker.Fetching(), Downloads: c.downloads.Len(), Inquiries: c.inquiries.Len(), Claims: max(c.claims.Len(), c.answers.Len()),
	}
}

// PoolLoad returns what one pool of memory holds.
func (c *Core) PoolLoad(p admission.Pool) admission.Usage { return c.memory.Usage(p) }

// PeerLoad describes one peer.
type PeerLoad struct {
	Kept     early.Usage
	Requests int    // that wait for an answer
	Behind   uint64 // by how many outcomes, on its own word
	CaughtUp bool   // since its start, this node has once had every outcome that the peer listed
}

// PeerLoad returns a peer's present figures.
func (c *Core) PeerLoad(now time.Duration, peer int) PeerLoad {
	return PeerLoad{
		Kept: c.early.Usage(peer), Requests: c.peers.Requests(peer),
		Behind:   c.peers.Behind(now, peer, c.up[peer], c.Store.Outcomes()),
		CaughtUp: c.isMember(peer) && c.tracker.CaughtUp(peer),
	}
}
