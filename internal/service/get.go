package service

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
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
	first := &coolv1.GetResponse{Outcome: outcomeOf(result.Outcome), Size: uint64(result.Size)}
	switch {
	case result.Outcome != coolcore.Value || req.GetPart() == coolv1.Part_PART_NOTHING:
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
		return s.Protocol.Code().Symbol(value, s.Node.ID)
	}
	return value
}

// download sends part of a large value, once there is memory to load it.
func (s *Service) download(stream coolv1.CoolService_GetServer, q engine.Query, part coolv1.Part, first *coolv1.GetResponse) error {
	// A value stored under a higher limit must stay readable.
	weight := int64(min(q.ValueUpTo, s.limits.InstanceBytes))
	if err := s.downloads.Acquire(stream.Context(), weight); err != nil {
		return err
	}
	defer s.downloads.Release(weight)
	stalled, sent := make(chan struct{}, 1), make(chan error, 1)
	stall := rpc.NewAlarm(stream.Context(), rpc.Sending, stallLimit, func() { signal(stalled) })
	s.helpers.Go(func() {
		sent <- s.sendChunks(stream.Context(), q, part, first, func(chunk *rpc.Bulk) error {
			return stall.During(func() error { return stream.SendMsg(chunk) })
		})
	})
	select {
	case err := <-sent:
		rpc.Flush(stream.Context()) // the last chunks keep the whole value in memory
		return err
	case <-stalled:
		rpc.HangUp(stream.Context())
		return errStalled
	}
}

func (s *Service) sendChunks(ctx context.Context, q engine.Query, part coolv1.Part,
	next *coolv1.GetResponse, send func(*rpc.Bulk) error,
) error {
	result, err := s.Engine().Get(ctx, q)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(s.partOf(result.Value, part), chunkSize) {
		if err := send(rpc.Lend(next, chunk)); err != nil {
			return err
		}
		next = new(coolv1.GetResponse)
	}
	return nil
}
