package service

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// ServerOptions returns the checks that come before every call.
func (s *Service) ServerOptions() []grpc.ServerOption {
	unary := func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (resp any, err error) {
		err = s.guard(ctx, info.FullMethod, func() (err error) {
			resp, err = handle(ctx, req)
			return err
		})
		return resp, err
	}
	stream := func(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		return s.guard(stream.Context(), info.FullMethod, func() error { return handle(server, stream) })
	}
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(unary), grpc.ChainStreamInterceptor(stream)}
}

func (s *Service) guard(ctx context.Context, method string, handle func() error) error {
	switch method {
	case coolv1.CoolService_Status_FullMethodName, grpc_health_v1.Health_Check_FullMethodName:
		return handle() // an overloaded node must still be able to say so
	case coolv1.CoolService_Propose_FullMethodName, coolv1.CoolService_Expect_FullMethodName:
		if err := s.mayWrite(ctx); err != nil {
			return s.statusOf(err).Err()
		}
	}
	if !s.streams.TryAcquire(1) {
		return s.statusOf(status.Errorf(codes.ResourceExhausted,
			"node %d has %d client calls open; try again, or raise limits.client_streams",
			s.Node.ID, s.limits.ClientStreams)).Err()
	}
	defer s.streams.Release(1)
	return s.statusOf(handle()).Err()
}

func (s *Service) mayWrite(ctx context.Context) error {
	key, err := rpc.Caller(ctx)
	if err != nil || !s.Node.AdmitsWriter(key) {
		return status.Errorf(codes.PermissionDenied,
			"node %d lets this key read only; choose your own node, or have its operator add the key to clients in node.toml",
			s.Node.ID)
	}
	return nil
}
