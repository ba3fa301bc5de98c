package service

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// probesPerKey bounds the calls that ask how a node is. They have limits of their
// own, since an overloaded node must still be able to say so.
const probesPerKey = 64

// Guard is the [rpc.Guard] of the client port.
func (s *Service) Guard(ctx context.Context, method string, run func() error) error {
	return s.statusOf(s.guard(ctx, method, run)).Err()
}

func (s *Service) guard(ctx context.Context, method string, run func() error) error {
	key, err := rpc.Caller(ctx)
	rules := s.rules.Load()
	own, admitted := rules.allowances[key]
	switch {
	case err != nil || !admitted:
		return s.notAdmitted()
	case needsWriter(method) && !own.writes:
		return s.readOnly()
	}
	for _, limit := range s.limitsFor(rules, own, method) {
		if !limit.open.add(limit.most) {
			return s.refusal(rules, own, limit)
		}
		defer limit.open.done()
	}
	lasts := own.admission
	// An Append stream says at its start whether its key may write.
	if needsWriter(method) || method == coolv1.LogService_Append_FullMethodName {
		lasts = own.role
	}
	defer rpc.EndWith(ctx, lasts)()
	if err = run(); err != nil && lasts.Err() != nil {
		return context.Cause(lasts)
	}
	return err
}

// needsWriter reports whether a method is refused to readers.
func needsWriter(method string) bool {
	return method == coolv1.CoolService_Propose_FullMethodName || method == coolv1.CoolService_Expect_FullMethodName ||
		method == coolv1.BackupService_Backup_FullMethodName
}

// callLimit bounds a count of open calls.
type callLimit struct {
	open *openCalls
	most int
}

// limitsFor returns the limits that a call counts against.
func (s *Service) limitsFor(rules *rules, own allowance, method string) []callLimit {
	if method == coolv1.CoolService_Status_FullMethodName || method == grpc_health_v1.Health_Check_FullMethodName {
		return []callLimit{{&own.probes, probesPerKey}}
	}
	return []callLimit{{&own.calls, own.most}, {&s.calls, rules.node.Cluster.Limits.ClientStreams}}
}

// refusal says which limit a call has met. Clients know it by [rpc.TooManyCalls].
func (s *Service) refusal(rules *rules, own allowance, limit callLimit) error {
	most := rules.node.Cluster.Limits.ClientStreams
	text := fmt.Sprintf("; end some, or raise limits.client_streams, which is %d", most)
	switch {
	case limit.open == &own.probes:
		text = fmt.Sprintf(" for its status; a key may have %d at once, so ask less often", probesPerKey)
	case limit.most < most:
		text = fmt.Sprintf(" for this reader, whose share is %d", limit.most) + text
	}
	return status.Errorf(codes.ResourceExhausted, "node %d has %s%s", s.self, rpc.TooManyCalls, text)
}

func (s *Service) notAdmitted() error {
	return status.Errorf(codes.Unauthenticated, "node %d does not admit this key", s.self)
}

func (s *Service) readOnly() error {
	return status.Errorf(codes.PermissionDenied,
		"node %d lets this key read only; choose your own node, or have its operator add the key to clients in node.toml", s.self)
}

// allowanceOf returns the allowance of a call that has passed the guard. If its key has
// been revoked since, the call is ending, and gets one that allows nothing.
func (s *Service) allowanceOf(ctx context.Context) allowance {
	key, _ := rpc.Caller(ctx)
	if own, admitted := s.rules.Load().allowances[key]; admitted {
		return own
	}
	return allowance{account: newAccount(-1)}
}

// clientOf returns the number of the key of a call that has passed the guard.
func (s *Service) clientOf(ctx context.Context) int { return s.allowanceOf(ctx).client }
