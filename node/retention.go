package node

import (
	"context"
	"time"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// retentionInterval is how soon each engine learns what the other keeps, and of a reload.
const retentionInterval = 200 * time.Millisecond

// shareRetention gives the two engines their shares of the retention, until ctx ends.
func (n *Node) shareRetention(ctx context.Context) {
	var log int64
	for ticks := time.Tick(retentionInterval); ; {
		if e := n.engines.Load(); e != nil {
			policy := n.config().Cluster.Retention
			log = e.log.Retain(policy.Beside(e.named.RetainBeside(policy, log)))
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
	}
}

func (n *Node) retentionStatus(load load) *coolv1.RetentionStatus {
	policy := n.config().Cluster.Retention
	return &coolv1.RetentionStatus{
		AgeNanos: int64(policy.Age), Size: uint64(policy.Size),
		KeptBytes: uint64(load.Expiry.KeptBytes), Expired: load.Expiry.Expired, Overdue: uint64(load.Expiry.Overdue),
	}
}

func (n *Node) refreshRetentionGauges(load load) {
	m, policy := &n.metrics.Retention, n.config().Cluster.Retention
	m.Age.Set(policy.Age.Seconds())
	m.Size.Set(float64(policy.Size))
	m.KeptValueBytes.Set(float64(load.Expiry.KeptBytes))
	m.KeptLogBytes.Set(float64(load.log.Kept))
	m.Overdue.Set(float64(load.Expiry.Overdue))
}
