package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// peers is what the other nodes have said of their logs.
type peers struct {
	self, members, faults int
	all                   []peer // by node
	// Position is the furthest that t+1 members say they have come, in each field that tells of progress.
	Position
	sorted []uint64
}

type peer struct {
	up        bool
	suspended bool // see [Sequencer.suspendSilent]
	heardAt   time.Duration
	said      Notice
	pin       *Position // the last that it has said, which outlasts its link

	told     Notice // the last that it was sent
	owed     bool   // it is to be sent one, even if nothing has changed
	toldAt   time.Duration
	repeatIn time.Duration
}

func newPeers(self int, protocol *coolcore.Protocol) peers {
	members, last := protocol.Members(), protocol.Config().Nodes
	if self > members {
		last = members // a learner has no link to another
	}
	return peers{self: self, members: members, faults: protocol.Config().Faults, all: make([]peer, last+1)}
}

func (p *peer) inReach() bool { return p.up && !p.suspended }

// hear reports whether the peer was suspended until now.
func (p *peer) hear(now time.Duration) (resumed bool) {
	resumed, p.suspended, p.heardAt = p.suspended, false, now
	return resumed
}

// linkChanged keeps what a peer has said when its link comes up, since one direction may
// have been first.
func (ps *peers) linkChanged(now time.Duration, node int, up bool) {
	p := &ps.all[node]
	if p.up, p.suspended, p.heardAt, p.owed = up, false, now, up; !up {
		p.said = Notice{}
		ps.review()
	}
}

// opened notes a member's batch, and reports whether t+1 members have now opened a later round.
func (ps *peers) opened(member int, round uint64) bool {
	before, said := ps.Opened, &ps.all[member].said
	if round > said.Opened {
		said.Opened = round
		ps.Opened = ps.backed(func(n *Notice) uint64 { return n.Opened })
	}
	return ps.Opened > before
}

func (ps *peers) review() {
	ps.Position = Position{
		Opened:     ps.backed(func(n *Notice) uint64 { return n.Opened }),
		Ordered:    ps.backed(func(n *Notice) uint64 { return n.Ordered }),
		Index:      ps.backed(func(n *Notice) uint64 { return n.Index }),
		Checkpoint: ps.backed(func(n *Notice) uint64 { return n.Checkpoint }),
		Deleted:    ps.backed(func(n *Notice) uint64 { return n.Deleted }),
	}
}

// claims returns what the members say of one field, in rising order, without the t highest.
// An honest member has reached each of them. The result is valid until the next call.
func (ps *peers) claims(field func(*Notice) uint64) []uint64 {
	ps.sorted = ps.sorted[:0]
	for member := 1; member <= ps.members; member++ {
		ps.sorted = append(ps.sorted, field(&ps.all[member].said)) // this node's own is 0
	}
	slices.Sort(ps.sorted)
	return ps.sorted[:ps.members-ps.faults]
}

func (ps *peers) backed(field func(*Notice) uint64) uint64 { return slices.Max(ps.claims(field)) }

// holders counts the members that have a checkpoint or a later one, given that this node does.
func (ps *peers) holders(checkpoint uint64) (count int) {
	for member := 1; member <= ps.members; member++ {
		if member == ps.self || ps.all[member].said.Checkpoint >= checkpoint {
			count++
		}
	}
	return count
}

// excludeSelf reports whether t+1 members say that this one is excluded.
func (ps *peers) excludeSelf() bool {
	count := 0
	for member := 1; member <= ps.members; member++ {
		if ps.all[member].said.Excluded {
			count++
		}
	}
	return count > ps.faults
}
