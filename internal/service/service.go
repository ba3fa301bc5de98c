// Package service is the gRPC service that a node gives its clients. It checks
// requests, bounds what they hold, and translates between them and the engine.
package service

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	// smallValue is the largest value that travels in one piece.
	smallValue = 64 << 10
	chunkSize  = 256 << 10
	pageSize   = 1000
	// stallLimit is how long a transfer may stand still while it holds memory.
	stallLimit = 30 * time.Second
)

// Options are all required.
type Options struct {
	Protocol *coolcore.Protocol // for the committee and its code, which never change
	Metrics  *metrics.Metrics
	Engine   func() *engine.Engine // the current one, which may have stopped
	Log      func() *engine.Log    // likewise
	Machine  *engine.Machine
	Status   func(*coolv1.StatusRequest) *coolv1.StatusResponse
}

// Service implements [coolv1.CoolServiceServer].
type Service struct {
	coolv1.UnimplementedCoolServiceServer

	Options
	self     int
	rules    atomic.Pointer[rules]
	accounts int // made so far
	calls    openCalls
	uploads  *uploads // shared by all keys, since one key may have many users
	helpers  sync.WaitGroup

	downloadsWaiting atomic.Int64 // for memory
}

// New makes the service of node. Its server needs [Service.Guard].
func New(node *config.LocalNode, o Options) *Service {
	s := &Service{Options: o, self: node.ID, uploads: newUploads(node)}
	s.rules.Store(new(rules))
	s.Reconfigure(node)
	return s
}

// Wait returns once all work for the calls of a stopped server has ended.
func (s *Service) Wait() { s.helpers.Wait() }

// Status implements [coolv1.CoolServiceServer].
func (s *Service) Status(_ context.Context, request *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	response := s.Options.Status(request)
	response.Settings = s.settings()
	return response, nil
}

func (s *Service) settings() *coolv1.Settings {
	cluster := s.config().Cluster
	return &coolv1.Settings{
		Nodes: uint32(len(cluster.Nodes)), Faults: uint32(cluster.Faults), Profile: cluster.Profile.String(),
		MaxValue: uint64(cluster.Limits.MaxValue), InputWaitNanos: int64(cluster.InputWait),
		MemberKeys: convert(cluster.Nodes[:s.Protocol.Members()], func(n config.Node) []byte { return n.Key[:] }),
	}
}

// Expect implements [coolv1.CoolServiceServer].
func (s *Service) Expect(ctx context.Context, req *coolv1.ExpectRequest) (*coolv1.ExpectResponse, error) {
	id, err := s.usableID(ctx, req.GetInstance())
	if err != nil {
		return nil, err
	}
	if err := s.mustBeMember(); err != nil {
		return nil, err
	}
	return &coolv1.ExpectResponse{}, s.Engine().Expect(ctx, id)
}

func (s *Service) idOf(instance *coolv1.Instance) (names.ID, error) {
	if err := names.Check(instance.GetName()); err != nil {
		return names.ID{}, status.Error(codes.InvalidArgument, err.Error())
	}
	if leader, members := instance.GetLeader(), s.Protocol.Members(); leader > uint32(members) {
		return names.ID{}, status.Errorf(codes.InvalidArgument,
			"node %d cannot lead a broadcast; choose a member, from 1 to %d", leader, members)
	}
	return names.ID{Name: instance.GetName(), Leader: int(instance.GetLeader())}, nil
}

// usableID is idOf for a call that may begin an instance. A name that is in use stays
// usable, whatever Unicode tables this build has.
func (s *Service) usableID(ctx context.Context, instance *coolv1.Instance) (names.ID, error) {
	id, err := s.idOf(instance)
	if err != nil {
		return id, err
	}
	objection := names.CheckNew(id.Name)
	if objection == nil {
		return id, nil
	}
	report, err := s.Engine().Inspect(ctx, id)
	if err == nil && !report.Known {
		err = status.Error(codes.InvalidArgument, objection.Error())
	}
	return id, err
}

func (s *Service) mustBeMember() error {
	if s.self > s.Protocol.Members() {
		return status.Errorf(codes.FailedPrecondition,
			"node %d is a learner; ask a member, from 1 to %d", s.self, s.Protocol.Members())
	}
	return nil
}

// statusOf gives an error the code that tells a client whether to try again.
func (s *Service) statusOf(err error) *status.Status {
	st, ok := status.FromError(err)
	switch {
	case ok:
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		st = status.FromContextError(err)
	case errors.Is(err, engine.ErrBusy):
		st = status.New(codes.ResourceExhausted, err.Error())
	case errors.Is(err, store.ErrDamaged) && !errors.Is(err, engine.ErrStopped):
		st = status.New(codes.DataLoss, err.Error())
	default:
		st = status.New(codes.Unavailable, err.Error())
	}
	switch st.Code() {
	case codes.InvalidArgument, codes.ResourceExhausted, codes.PermissionDenied:
		s.Metrics.ClientRefusals.Inc()
	default:
	}
	return st
}

func (s *Service) refusalOf(err error) *coolv1.Refusal {
	st := s.statusOf(err)
	return &coolv1.Refusal{Code: uint32(st.Code()), Message: st.Message()}
}

var errStalled = status.Errorf(codes.Unavailable, "the transfer stood still for %v; try again", stallLimit)
