package node

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/service"
	"github.com/cool-bft/cool/internal/version"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Ready returns nil if the node has a working store and links to a quorum of
// members, and otherwise the reason.
func (n *Node) Ready() error {
	if err := n.engine.Load().Err(); err != nil {
		return err
	}
	members := n.protocol.Members()
	var down []int
	for member := 1; member <= members; member++ {
		if member != n.local.ID && !n.transport.Link(member).Up {
			down = append(down, member)
		}
	}
	if faults := n.local.Cluster.Faults; len(down) > faults {
		return fmt.Errorf("no quorum: %d of the %d members are needed, and there is no link to %v",
			members-faults, members, down)
	}
	return nil
}

// WaitReady waits until [Node.Ready] returns nil. If ctx ends or the node is
// closed first, the error says what was lacking.
func (n *Node) WaitReady(ctx context.Context) error {
	for {
		changed, over := n.health.next()
		err := n.Ready()
		if err == nil || over {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", ctx.Err(), err)
		}
	}
}

// readiness tells those who wait that the result of Ready may have changed.
type readiness struct {
	grpc  *health.Server
	stale chan struct{}

	mu      sync.Mutex
	changed chan struct{}
	over    bool
}

func newReadiness() *readiness {
	r := &readiness{grpc: health.NewServer(), stale: make(chan struct{}, 1), changed: make(chan struct{})}
	r.publish(false, false)
	return r
}

func (r *readiness) recheck() {
	select {
	case r.stale <- struct{}{}:
	default:
	}
}

func (r *readiness) next() (changed <-chan struct{}, over bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.changed, r.over
}

func (r *readiness) publish(ready, over bool) {
	status := grpc_health_v1.HealthCheckResponse_NOT_SERVING
	if ready {
		status = grpc_health_v1.HealthCheckResponse_SERVING
	}
	r.grpc.SetServingStatus("", status)
	r.grpc.SetServingStatus(coolv1.CoolService_ServiceDesc.ServiceName, status)

	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.changed)
	r.changed, r.over = make(chan struct{}), over
}

func (n *Node) watchReadiness(ctx context.Context) {
	defer n.health.publish(false, true)
	for was := false; ; {
		err := n.Ready()
		if ready := err == nil; ready && !was {
			n.logger.Info("ready")
		} else if !ready && was && ctx.Err() == nil {
			n.logger.Warn("not ready", "reason", err)
		}
		was = err == nil
		n.health.publish(was, false)
		select {
		case <-n.health.stale:
		case <-ctx.Done():
			return
		}
	}
}

func (n *Node) status() *coolv1.StatusResponse {
	load, _ := n.engine.Load().Load() // Ready reports the error
	status := &coolv1.StatusResponse{
		Node: uint32(n.local.ID), ClusterId: n.local.Cluster.ID, Version: version.String(), Ready: true,
		StartedAt: service.Timestamp(n.started), Outcomes: load.Outcomes,
		Active: uint64(load.Active), Unfinished: uint64(load.Unfinished), Waiting: uint64(load.Waiting),
		CaughtUp: new(n.membersToCatchUp(load) == 0),
	}
	if err := n.Ready(); err != nil {
		status.Ready, status.Problem = false, err.Error()
	}
	for _, peer := range slices.Sorted(maps.Keys(n.metrics.Peers)) {
		link := n.transport.Link(peer)
		var caughtUp *bool
		if peer <= n.protocol.Members() {
			caughtUp = new(load.Peers[peer].CaughtUp)
		}
		status.Peers = append(status.Peers, &coolv1.PeerStatus{
			Node: uint32(peer), Up: link.Up, Problem: link.Problem, Since: service.Timestamp(link.Since),
			QueuedBytes: uint64(link.QueuedBytes), Behind: load.Peers[peer].Behind,
			Faults: link.Faults, LastFault: link.LastFault, CaughtUp: caughtUp,
		})
	}
	return status
}

// membersToCatchUp counts all that are left, and not only those beyond t, since one
// honest member may be the only one with an outcome.
func (n *Node) membersToCatchUp(load engine.Load) (count int) {
	for member := 1; member <= n.protocol.Members(); member++ {
		if member != n.local.ID && !load.Peers[member].CaughtUp {
			count++
		}
	}
	return count
}

// refreshGauges brings the metrics that are not counted as they happen up to date.
func (n *Node) refreshGauges() {
	m := n.metrics
	load, err := n.engine.Load().Load()
	m.StoreUp.Set(oneIfNil(err))
	m.Ready.Set(oneIfNil(n.Ready()))
	m.MembersToCatchUp.Set(float64(n.membersToCatchUp(load)))
	m.Active.Set(float64(load.Active))
	m.Unfinished.Set(float64(load.Unfinished))
	m.Waiting.Set(float64(load.Waiting))
	for peer, series := range m.Peers {
		series.Behind.Set(float64(load.Peers[peer].Behind))
		series.KeptBytes.Set(float64(load.Peers[peer].Kept.Bytes))
	}
}

func oneIfNil(err error) float64 {
	if err != nil {
		return 0
	}
	return 1
}
