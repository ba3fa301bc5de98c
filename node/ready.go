package node

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// recheckInterval is how soon a change that no event announces is published, such as a hang.
const recheckInterval = time.Second

// Ready returns nil if the node can do its work, and otherwise the reason why it cannot. A
// ready node has links to a quorum of members, and a working store with room for its values and
// no damaged record. Ready never waits for the disk.
func (n *Node) Ready() error {
	if err := cmp.Or(n.storeProblem(), n.shortage(), n.damage(), n.trial.Load().problem(time.Now())); err != nil {
		return err
	}
	members := n.members
	var down []int
	for member := 1; member <= members; member++ {
		if member != n.id && !n.transport.Link(member).Up {
			down = append(down, member)
		}
	}
	if faults := n.config().Cluster.Faults; len(down) > faults {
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
	ticker := time.NewTicker(recheckInterval)
	defer ticker.Stop()
	for was, hung := false, false; ; {
		hang := n.diskHang(n.hangLimit)
		if hang != nil && !hung {
			n.logger.Error("the disk hangs; the node goes on when it answers", "error", hang)
		} else if hang == nil && hung {
			n.logger.Info("the disk answers again")
		}
		hung = hang != nil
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
		case <-ticker.C:
			n.loads.refresh(n.engines.Load()) // for when the engine stops answering
		case <-ctx.Done():
			return
		}
	}
}
