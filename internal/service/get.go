package service

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Get implements [coolv1.CoolServiceServer].
func (s *Service) Get(req *coolv1.GetRequest, stream coolv1.CoolService_GetServer) error {
	id, err := s.idOf(req.GetInstance())
	if err != nil {
		return err
	}
	query := engine.Query{ID: id, Client: s.clientOf(stream.Context()), Wait: req.GetWait(), ValueUpTo: smallValue}
	switch req.GetPart() {
	case coolv1.Part_PART_UNSPECIFIED, coolv1.Part_PART_SMALL_VALUE:
	case coolv1.Part_PART_NOTHING:
		query.ValueUpTo = -1
	case coolv1.Part_PART_SYMBOL:
		if err := s.mustBeMember(); err != nil {
			return err
		}
	default:
		return status.Errorf(codes.InvalidArgument, "unknown part %d", req.GetPart())
	}
	result, err := s.Engine().Get(stream.Context(), query)
	if err != nil {
		return err
	}
	first := &coolv1.GetResponse{Outcome: outcomeOf(result.Outcome, result.Expired), Size: uint64(result.Size)}
	switch {
	case result.Outcome != coolcore.Value || result.Expired || req.GetPart() == coolv1.Part_PART_NOTHING:
	case result.Size <= smallValue:
		first.Data = s.partOf(result.Value, req.GetPart())
	case req.GetPart() != coolv1.Part_PART_SMALL_VALUE:
		query.ValueUpTo = result.Size
		return s.download(stream, query, req.GetPart(), first)
	}
	return stream.Send(first)
}

func (s *Service) partOf(value []byte, part coolv1.Part) []byte {
	if part == coolv1.Part_PART_SYMBOL {
		return s.Protocol.Code().Symbol(value, s.self)
	}
	return value
}

// download sends part of a large value, once there is memory to load it. If it is slow and
// others wait for that memory, it goes on from a file.
func (s *Service) download(stream coolv1.CoolService_GetServer, q engine.Query, part coolv1.Part, first *coolv1.GetResponse) error {
	ctx := stream.Context()
	release, err := s.downloadMemory(ctx, q.ValueUpTo)
	if err != nil {
		return err
	}
	defer release()
	result, err := s.Engine().Get(ctx, q)
	if err != nil {
		return err
	}
	if result.Expired {
		first.Outcome = coolv1.Outcome_OUTCOME_EXPIRED
		return stream.Send(first)
	}
	rest := newRemainder(s.partOf(result.Value, part))
	defer rest.close()
	stalled, sent := make(chan struct{}, 1), make(chan error, 1)
	stall := rpc.NewAlarm(ctx, rpc.Sending, stallLimit, func() { signal(stalled) })
	s.helpers.Go(func() {
		sent <- sendChunks(rest, first, func(chunk *rpc.Bulk) error {
			return stall.During(func() error { return stream.SendMsg(chunk) })
		})
	})
	for ticks := time.Tick(holdLimit); ; {
		select {
		case err := <-sent:
			return err
		case <-stalled:
			rpc.HangUp(ctx)
			return errStalled
		case <-ticks:
			if s.downloadsWaiting.Load() > 0 && rest.moveToFile(s.uploads.spool, s.rules.Load().downloadFiles) {
				release()
			}
		}
	}
}

// downloadMemory waits for room to load a value. The release may be repeated.
func (s *Service) downloadMemory(ctx context.Context, size int) (release func(), err error) {
	// A value stored under a higher limit must stay readable.
	rules := s.rules.Load()
	weight := int64(min(size, rules.node.Cluster.Limits.InstanceBytes))
	s.downloadsWaiting.Add(1)
	defer s.downloadsWaiting.Add(-1)
	if err := rules.downloads.Acquire(ctx, weight); err != nil {
		return nil, err
	}
	return sync.OnceFunc(func() { rules.downloads.Release(weight) }), nil
}

func sendChunks(rest *remainder, next *coolv1.GetResponse, send func(*rpc.Bulk) error) error {
	for ; ; next = new(coolv1.GetResponse) {
		chunk, err := rest.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := send(&rpc.Bulk{Message: next, Data: mem.BufferSlice{chunk}}); err != nil {
			return err
		}
	}
}
