package service

import (
	"context"
	"fmt"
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

// allowance is what one key's calls may use.
type allowance struct {
	client        int // the key's number, for the engine's own limits
	most          int // of calls
	calls, probes *semaphore.Weighted
	queries       *semaphore.Weighted // one at a time, since the state machine applies no entry meanwhile
	uploads       *uploads            // shared by all keys, since one key may have many users
}

// allowances gives each reader an equal share, so that none can shut another key out.
func allowances(node *config.LocalNode) map[identity.PublicKey]allowance {
	byKey, shared := map[identity.PublicKey]allowance{}, newUploads(node)
	for i, key := range slices.Concat(node.Clients, node.Readers) {
		calls := node.Cluster.Limits.ClientStreams
		if !node.AdmitsWriter(key) {
			calls = max(calls/(len(node.Readers)+1), 1)
		}
		byKey[key] = allowance{i, calls, semaphore.NewWeighted(int64(calls)), semaphore.NewWeighted(probesPerKey), semaphore.NewWeighted(1), shared}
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
			return s.statusOf(s.refusal(ctx, limit)).Err()
		}
		defer limit.Release(1)
	}
	return s.statusOf(run()).Err()
}

// refusal says which limit a call has met. Clients know it by [rpc.TooManyCalls].
func (s *Service) refusal(ctx context.Context, limit *semaphore.Weighted) error {
	own, most := s.allowanceOf(ctx), s.limits.ClientStreams
	text := fmt.Sprintf("; end some, or raise limits.client_streams, which is %d", most)
	switch {
	case limit == own.probes:
		text = fmt.Sprintf(" for its status; a key may have %d at once, so ask less often", probesPerKey)
	case limit == own.calls && own.most < most:
		text = fmt.Sprintf(" for this reader, whose share is %d", own.most) + text
	}
	return status.Errorf(codes.ResourceExhausted, "node %d has %s%s", s.Node.ID, rpc.TooManyCalls, text)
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
			return nil, s.readOnly()
		}
	}
	return []*semaphore.Weighted{own.calls, s.streams}, nil
}

func (s *Service) readOnly() error {
	return status.Errorf(codes.PermissionDenied,
		"node %d lets this key read only; choose your own node, or have its operator add the key to clients in node.toml", s.Node.ID)
}

// allowanceOf returns the allowance of a call whose key is admitted.
func (s *Service) allowanceOf(ctx context.Context) allowance {
	key, _ := rpc.Caller(ctx)
	return s.allowances[key]
}

// clientOf returns the number of the key of a call that has passed the guard.
func (s *Service) clientOf(ctx context.Context) int { return s.allowanceOf(ctx).client }
