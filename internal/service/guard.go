package service

import (
	"context"
	"slices"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// probesPerKey bounds the calls that ask how a node is. They have limits of their
// own, since an overloaded node must still be able to say so.
const probesPerKey = 64

// allowance is the calls that one key may have open.
type allowance struct {
	client        int // the key's number, for the engine's own limits
	calls, probes *semaphore.Weighted
}

// allowances gives each reader an equal share, so that none can shut another key out.
func allowances(node *config.LocalNode) map[identity.PublicKey]allowance {
	byKey := map[identity.PublicKey]allowance{}
	for i, key := range slices.Concat(node.Clients, node.Readers) {
		calls := node.Cluster.Limits.ClientStreams
		if !node.AdmitsWriter(key) {
			calls = max(calls/(len(node.Readers)+1), 1)
		}
		byKey[key] = allowance{i, semaphore.NewWeighted(int64(calls)), semaphore.NewWeighted(probesPerKey)}
	}
	return byKey
}

// Guard is the [rpc.Guard] of the client port.
func (s *Service) Guard(ctx context.Context, method string, run func() error) error {
	limits, err := s.limitsFor(ctx, method)
	if err != nil {
		return s.statusOf(err).Err()
	}
	for _, limit := range limits {
		if !limit.TryAcquire(1) {
			return s.statusOf(status.Errorf(codes.ResourceExhausted,
				"node %d has too many client calls open; try again, or raise limits.client_streams", s.Node.ID)).Err()
		}
		defer limit.Release(1)
	}
	return s.statusOf(run()).Err()
}

// limitsFor returns the limits that a call counts against, if its key may make it.
func (s *Service) limitsFor(ctx context.Context, method string) ([]*semaphore.Weighted, error) {
	key, err := rpc.Caller(ctx)
	own, admitted := s.allowances[key]
	if err != nil || !admitted {
		return nil, status.Errorf(codes.Unauthenticated, "node %d does not admit this key", s.Node.ID)
	}
	switch method {
	case coolv1.CoolService_Status_FullMethodName, grpc_health_v1.Health_Check_FullMethodName:
		return []*semaphore.Weighted{own.probes}, nil
	case coolv1.CoolService_Propose_FullMethodName, coolv1.CoolService_Expect_FullMethodName:
		if !s.Node.AdmitsWriter(key) {
			return nil, status.Errorf(codes.PermissionDenied,
				"node %d lets this key read only; choose your own node, or have its operator add the key to clients in node.toml",
				s.Node.ID)
		}
	}
	return []*semaphore.Weighted{own.calls, s.streams}, nil
}

// clientOf returns the number of the key of a call that has passed the guard.
func (s *Service) clientOf(ctx context.Context) int {
	key, _ := rpc.Caller(ctx)
	return s.allowances[key].client
}
