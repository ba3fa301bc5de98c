package client

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// NodeStatus is what one node reports of itself and its links. No other node confirms it. Its
// text has no terminal escapes, so it is safe to print.
type NodeStatus struct {
	Node    int
	Address string // at which this client looks for it
	Err     error  // why there is no answer; the fields below are then zero

	Version    string
	Ready      bool   // it has a working store, room for its values and links to a quorum
	Problem    string // why it is not ready
	StartedAt  time.Time
	Outcomes   int64
	Active     int64 // instances in memory
	Unfinished int64 // stored instances that are not finished
	Waiting    int64 // proposals that wait for room
	Links      []Link
	FastPath   bool // it has links to all members, and all offer the fast path

	// DamagedValues counts the stored values that the node knows to be damaged, and has
	// yet to fetch again from the members. Damaged names up to 16 of them.
	DamagedValues int64
	Damaged       []DamagedValue

	// CaughtUp says whether the node has caught up with every other member; see
	// [Link]. Until then, a node that lost its data or was restored counts as faulty
	// for every name that it ever spoke in. It is nil if the node does not say, as
	// those of the first release do not.
	CaughtUp *bool

	// Log is nil if the node runs a release without the log.
	Log *LogStatus
	// Retention is nil if it runs a release that deletes nothing.
	Retention *RetentionStatus

	// Configuration is nil if the node runs a release that cannot reload.
	Configuration *Configuration
}

// LogStatus is what one node reports of its copy of the log.
type LogStatus struct {
	LastIndex, Round uint64 // the last entry and round that it has applied
	Lag              uint64 // how many entries it lacks of those that t+1 members say they have
	Pending          uint64 // entries of clients that wait for a round, or for the state machine
	Excluded         []int  // members whose batches are left out at present
	WithoutLog       []int  // members that are in its reach, and run a release without the log
	Application      string // from its cluster.toml

	CheckpointIndex uint64 // the last entry of its latest agreed checkpoint, or 0
	Missing         uint64 // earlier entries that it skipped by a checkpoint, and is still fetching
	// Divergences counts how often since its start its state has differed from an agreed
	// checkpoint. Repairing means that the state is still being replaced.
	Divergences uint64
	Repairing   bool
	// Nondeterministic means that the last checkpoint failed because the members' states differed.
	Nondeterministic bool
}

// DamagedValue names the instance of a stored value that is damaged.
type DamagedValue struct {
	Name   string
	Leader int // 0 unless it is a broadcast
}

// maxDamaged is how many damaged values a status may name.
const maxDamaged = 16

// Link is a node's view of one of its peers.
type Link struct {
	Peer        int
	Up          bool
	Problem     string    // why it is down
	Since       time.Time // when it last came up or went down
	QueuedBytes int64
	Behind      int64  // how many fewer outcomes the peer says it has
	Faults      int64  // messages from the peer that no honest node sends
	LastFault   string // the last of them
	Duplicated  bool   // two processes have lately used the peer's key at the same time

	// CaughtUp says whether the node, since it started, has read the peer's list of
	// outcomes to the end and has every outcome that was in it. It is nil if the peer
	// is a learner, or the node does not say.
	CaughtUp *bool
}

// Status asks every node about itself, and returns the answers in the order of the
// nodes. If none answers, it returns their errors along with [ErrUnavailable].
func (c *Client) Status(ctx context.Context) ([]NodeStatus, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	p := survey(ctx, c, c.nodes, func(ctx context.Context, n *node) (NodeStatus, error) {
		response, err := askStatus(ctx, n)
		if err != nil {
			return NodeStatus{}, err
		}
		return c.statusOf(n, response)
	})
	problems := p.missing()
	statuses := make([]NodeStatus, len(c.nodes))
	for i, n := range c.nodes {
		statuses[i] = p.got[n.id]
		statuses[i].Node, statuses[i].Address, statuses[i].Err = n.id, n.address, problems[n.id]
	}
	if len(p.got) == 0 {
		return statuses, failed(ctx, c.noQuorum(c.quorum(), problems))
	}
	return statuses, nil
}

// survey wants every node's own answer, so it gives the slowest at least a second.
func survey[T any](ctx context.Context, c *Client, nodes []*node, question func(context.Context, *node) (T, error)) *poll[T] {
	enough := max(len(nodes)-c.cluster.Faults, 1)
	return gather(ctx, c, nodes, question, func(p *poll[T]) time.Duration {
		switch {
		case p.expected() == 0 && len(p.got) >= enough:
			return 0
		case p.expected() == 0:
			return patience
		case len(p.got) >= enough:
			return max(p.afterGrace(enough), p.arrivals[enough-1]+time.Second)
		}
		return answerLimit
	})
}

func askStatus(ctx context.Context, n *node) (*coolv1.StatusResponse, error) {
	return n.api.Status(ctx, &coolv1.StatusRequest{Checksum: n.checksum})
}

func (c *Client) statusOf(n *node, r *coolv1.StatusResponse) (NodeStatus, error) {
	if r.GetClusterId() != c.cluster.ID || int(r.GetNode()) != n.id {
		return NodeStatus{}, fmt.Errorf("it says it is node %d of cluster %s; use the same cluster.toml everywhere",
			r.GetNode(), words.Untrusted(r.GetClusterId()))
	}
	s := NodeStatus{
		Version: words.Untrusted(r.GetVersion()), Ready: r.GetReady(), Problem: words.Untrusted(r.GetProblem()),
		StartedAt: timeOf(r.GetStartedAt()), Outcomes: countOf(r.GetOutcomes()), Active: countOf(r.GetActive()),
		Unfinished: countOf(r.GetUnfinished()), Waiting: countOf(r.GetWaiting()), CaughtUp: r.CaughtUp,
		DamagedValues: countOf(r.GetDamagedValues()), FastPath: r.GetFastPath(), Retention: retentionOf(r), Configuration: c.configurationOf(r.GetConfiguration()),
	}
	for _, damaged := range r.GetDamaged()[:min(len(r.GetDamaged()), maxDamaged)] {
		if damaged.GetLeader() > uint32(len(c.members)) {
			return NodeStatus{}, errNonsense
		}
		s.Damaged = append(s.Damaged, DamagedValue{words.Untrusted(damaged.GetName()), int(damaged.GetLeader())})
	}
	seen := map[int]bool{n.id: true}
	for _, peer := range r.GetPeers() {
		id := int(peer.GetNode())
		if id < 1 || seen[id] {
			return NodeStatus{}, errNonsense
		}
		if c.node(id) == nil {
			continue // a learner that is being added or removed
		}
		seen[id] = true
		s.Links = append(s.Links, Link{
			Peer: id, Up: peer.GetUp(), Problem: words.Untrusted(peer.GetProblem()), Since: timeOf(peer.GetSince()),
			QueuedBytes: countOf(peer.GetQueuedBytes()), Behind: countOf(peer.GetBehind()),
			Faults: countOf(peer.GetFaults()), LastFault: words.Untrusted(peer.GetLastFault()), CaughtUp: peer.CaughtUp,
			Duplicated: peer.GetDuplicated(),
		})
	}
	var err error
	if s.Log, err = c.logStatusOf(r.GetLog()); err != nil {
		return NodeStatus{}, err
	}
	return s, nil
}

func (c *Client) logStatusOf(r *coolv1.LogStatus) (*LogStatus, error) {
	if r == nil {
		return nil, nil
	}
	excluded, badExcluded := c.membersOf(r.GetExcluded())
	without, badWithout := c.membersOf(r.GetWithoutLog())
	return &LogStatus{
		LastIndex: r.GetLastIndex(), Round: r.GetRound(), Lag: r.GetLag(), Pending: r.GetPending(),
		Excluded: excluded, WithoutLog: without, Application: words.Untrusted(r.GetApplication()),
		CheckpointIndex: r.GetCheckpointIndex(), Missing: r.GetMissing(), Divergences: r.GetDivergences(),
		Repairing: r.GetRepairing(), Nondeterministic: r.GetNondeterministic(),
	}, cmp.Or(badExcluded, badWithout)
}

// membersOf returns a node's list of members in order, and once each.
func (c *Client) membersOf(listed []uint32) (ids []int, err error) {
	for _, id := range slices.Compact(slices.Sorted(slices.Values(listed))) {
		if id < 1 || id > uint32(len(c.members)) {
			return nil, errNonsense
		}
		ids = append(ids, int(id))
	}
	return ids, nil
}

func countOf(n uint64) int64 { return int64(min(n, math.MaxInt64)) }

// timeOf returns the zero time for one that is unset or out of range.
func timeOf(t *timestamppb.Timestamp) time.Time {
	if !t.IsValid() {
		return time.Time{}
	}
	return t.AsTime()
}
