// Package core runs many instances of COOL at one node, and makes every decision
// about them: which are in memory, what is kept of early messages, who pays for
// which work, what is fetched, and when clients are answered.
//
// A [Core] is a pure state machine, and not safe for concurrent use. It has no
// goroutine, lock, clock or random source, and never iterates over a map. Package
// engine runs it in the daemon, and package sim in the simulator. The caller must:
//
//   - give every call a time that never decreases;
//   - call [Core.Step] at [Core.WakeAt], which any event may bring forward;
//   - carry out the [Duties] in their order, and then call [Core.Committed]. Events
//     may come meanwhile, but no other Step;
//   - collect [Core.Replies] after every call;
//   - read a peer's stream no sooner than [Core.ReadAt] or [Core.PayloadAt];
//   - report each change of a link with [Core.Offered] and [Core.LinkChanged];
//   - after a failed write, drop the core and make a new one.
//
// Everything that others can make a core hold is bounded, and the answer to a
// bound is always the same: forget, and ask again when it is needed.
//
// Each concern has a package beside this one, whose type owns its state. They never
// call each other, and only the Core connects them. docs/architecture.md has the map.
package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/catchup"
	"github.com/cool-bft/cool/internal/engine/download"
	"github.com/cool-bft/cool/internal/engine/early"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/engine/pace"
	"github.com/cool-bft/cool/internal/engine/repair"
	"github.com/cool-bft/cool/internal/engine/waiting"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Core is one node's part in all instances.
type Core struct {
	Config
	members, faults int
	up              []bool // by node: a message to it can be sent
	reachable       func(node int) bool
	offers          []bool // by node: its handshake offers the fast path
	fast            bool
	fastPath        func() bool
	now             time.Duration

	active     instances
	parked     parked
	finished   finished
	decoders   decoders
	sweep      sweep
	lateInputs lateInputs
	expiries   expiries
	oversize   oversize

	memory     *admission.Memory[*Request]
	early      *early.Buffer[*absent]
	received   *budget.Received
	inquiries  *budget.Inquiries
	broadcasts *budget.Broadcasts
	tracker    *catchup.Tracker
	peers      *catchup.Peers
	downloads  *download.Scheduler
	repairs    *repair.List
	pacer      *pace.Pacer[*instance]
	clients    *waiting.Clients[*Request]
	claims     *expiry.Claims
	answers    *expiry.Claims   // those for values that this node seeks, which the others must not push out
	expiry     *expiry.Schedule // nil if nothing expires

	out        output
	relievedAt time.Duration
}

// New returns a core with no link up, whose time starts at 0.
func New(config Config) *Core {
	members, last, tuning := config.Protocol.Members(), config.LastPeer(), config.Tuning
	c := &Core{
		Config: config, members: members, faults: config.Protocol.Config().Faults,
		up: make([]bool, last+1), offers: make([]bool, last+1),
		active:     newInstances(members),
		parked:     newParked(),
		finished:   finished{limit: tuning.Finished},
		sweep:      sweep{at: coolcore.Never},
		lateInputs: lateInputs{limit: config.RequestLimit(), byID: map[names.ID]lateDigest{}},
		expiries:   expiries{writing: map[names.ID]*Expiry{}},
		oversize:   make(oversize, members+1),

		memory: admission.New[*Request](config.poolLimit(), members),
		early:  early.New[*absent](config.EarlyLimits(), last, config.Observer.Dropped),

		received:   budget.NewReceived(tuning.Prices, last),
		inquiries:  budget.NewInquiries(tuning.Prices, config.InquiryLimit()),
		broadcasts: budget.NewBroadcasts(tuning.Prices, config.broadcastLimits(), members),

		peers:   catchup.NewPeers(tuning.CatchUp),
		repairs: repair.NewList(tuning.Repair),
		pacer:   pace.New[*instance](tuning.Pace, config.Protocol.Config().RoundTimeout),
		clients: waiting.New[*Request](config.waitingLimits()),
		claims:  expiry.NewClaims(members, config.Protocol.Config().Faults, 2*tuning.Expiry.Window),
		answers: expiry.NewClaims(members, config.Protocol.Config().Faults, max(2*tuning.Expiry.Window, members*tuning.CatchUp.Window)),
		out:     output{next: new(Duties), taken: new(Duties)},
	}
	c.reachable = func(node int) bool { return node < len(c.up) && c.up[node] }
	c.fastPath = c.FastPath
	c.reviewFastPath()
	cursors := make([]peermsg.Cursor, members+1)
	for member := 1; member <= members; member++ {
		cursors[member] = config.Store.Cursor(member)
	}
	c.tracker = catchup.NewTracker(tuning.CatchUp, trackedNode{c}, cursors)
	c.downloads = download.New(config.Downloads(), downloadingNode{c})
	c.expiry = c.newSchedule()
	if c.quorum(c.reachable) {
		c.sweep.soon(0)
	}
	return c
}

// LinkChanged says that either direction of a link came up or went down, and whether
// this node can now send on it. The core makes up for what the link may have lost.
func (c *Core) LinkChanged(now time.Duration, node int, up bool) {
	c.now, c.up[node] = now, up
	c.reviewFastPath()
	for _, in := range c.active.all {
		in.protocol.Sync(node)
		c.active.touch(in)
	}
	if !c.isMember(node) {
		return
	}
	if !c.NoLists {
		c.tracker.LinkChanged(now, node, up)
	}
	c.downloads.LinkChanged(now, node, up)
	if !up {
		return
	}
	if c.sweep.soon(now); c.expiry != nil {
		c.expiry.LinkUp(now)
	}
	for id := range c.tracker.AllMissed {
		c.inquiries.Add(budget.Cause{Source: budget.Member, Index: node}, budget.Inquiry{ID: id, Kind: budget.Fetch, Only: node})
	}
}

func (c *Core) isMember(node int) bool { return 1 <= node && node <= c.members }

// quorum reports whether m − t members, this node included, meet a condition.
func (c *Core) quorum(meets func(member int) bool) bool {
	count := 0
	for member := 1; member <= c.members; member++ {
		if member == c.Self || meets(member) {
			count++
		}
	}
	return count >= c.members-c.faults
}

// ledByPeer reports whether an instance is another member's broadcast.
func (c *Core) ledByPeer(id names.ID) bool { return id.Leader != 0 && id.Leader != c.Self }

// symbolsPerLink returns how many symbols a member sends another in Phase 1.
func (c *Core) symbolsPerLink() int {
	if c.Protocol.Config().Profile == coolcore.Paper {
		return 2
	}
	return 1
}
