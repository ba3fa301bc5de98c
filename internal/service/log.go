package service

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/entry"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// maxQueryError is how much of a state machine's error a client is told.
const maxQueryError = 4 << 10

type logService struct {
	coolv1.UnimplementedLogServiceServer
	*Service
}

// LogService returns the service of the ordered log, which shares this one's guard and limits.
func (s *Service) LogService() coolv1.LogServiceServer { return logService{Service: s} }

// awaitMove waits until the log has moved on from a tip.
func awaitMove(ctx context.Context, log *engine.Log, tip *engine.Tip) error {
	select {
	case <-tip.Moved:
		return nil
	case <-log.Stopped():
		return log.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Read implements [coolv1.LogServiceServer]. It reads from the store as fast as its client
// takes the entries, so a slow one holds up nobody.
func (l logService) Read(req *coolv1.ReadRequest, stream coolv1.LogService_ReadServer) error {
	ctx, log := stream.Context(), l.Log()
	if err := log.Err(); err != nil {
		return err
	}
	start := log.Tip()
	next, last, end := cmp.Or(req.GetFrom(), start.First), uint64(math.MaxUint64-1), start.Index
	if !req.GetFollow() {
		last = end
	}
	if limit := req.GetLimit(); limit > 0 && next <= last && limit <= last-next {
		last = next + limit - 1
	}
	first, err := log.FirstFor(next)
	if err != nil {
		return err
	} else if first > next {
		return l.refuseExpired(stream, &engine.ExpiredError{Index: next, First: first}, end)
	}
	if err := stream.Send(&coolv1.ReadResponse{LastIndex: end, FirstIndex: first}); err != nil {
		return err
	}
	var unsent []entry.Entry
	for size := 0; next <= last; {
		tip := log.Tip()
		entries, err := log.Entries(ctx, l.clientOf(ctx), next)
		expired, overtaken := errors.AsType[*engine.ExpiredError](err)
		if err != nil && !overtaken {
			return err
		}
		entries = entries[:min(uint64(len(entries)), last-next+1)]
		unsent, next = append(unsent, entries...), next+uint64(len(entries))
		// Small batches share a response. Each entry keeps its whole batch in memory, so count generously.
		if size += responseTarget / 16; len(entries) == 0 || next > last || size >= responseTarget || fitting(unsent, entrySize) < len(unsent) {
			if err := sendEntries(stream, unsent, tip); err != nil {
				return err
			}
			unsent, size = nil, 0
		}
		if overtaken {
			return l.refuseExpired(stream, expired, tip.Index)
		} else if len(entries) == 0 {
			if err := awaitMove(ctx, log, tip); err != nil {
				return err
			}
		}
	}
	return nil
}

// refuseExpired ends a call with an error too, so that a client which knows nothing of expiry fails.
func (l logService) refuseExpired(stream coolv1.LogService_ReadServer, expired *engine.ExpiredError, lastIndex uint64) error {
	if err := stream.Send(&coolv1.ReadResponse{LastIndex: lastIndex, FirstIndex: expired.First}); err != nil {
		return err
	}
	return status.Errorf(codes.OutOfRange, "at node %d, %v", l.self, expired)
}

func entrySize(e entry.Entry) int { return 32 + len(e.ID) + len(e.Value) }

func sendEntries(stream coolv1.LogService_ReadServer, entries []entry.Entry, tip *engine.Tip) error {
	for len(entries) > 0 {
		count := fitting(entries, entrySize)
		response := &coolv1.ReadResponse{LastIndex: max(tip.Index, entries[count-1].Index), FirstIndex: min(tip.First, entries[0].Index)}
		response.Entries = convert(entries[:count], func(e entry.Entry) *coolv1.LogEntry {
			return &coolv1.LogEntry{Index: e.Index, Round: e.Round, Member: uint32(e.Member), Id: e.ID, Value: e.Value}
		})
		if err := stream.Send(response); err != nil {
			return err
		}
		entries = entries[count:]
	}
	return nil
}

// Query implements [coolv1.LogServiceServer].
func (l logService) Query(req *coolv1.QueryRequest, stream coolv1.LogService_QueryServer) error {
	if req.Query != nil && !l.Machine.AnswersQueries() {
		return status.Errorf(codes.FailedPrecondition, "node %d has no state machine that answers queries", l.self)
	}
	log, turn := l.Log(), l.allowanceOf(stream.Context()).queries
	now, err := log.Status()
	if err != nil {
		return err
	}
	for least, first := now.Horizon, true; ; first = false {
		tip := log.Tip()
		answer, answered := engine.Answer{Round: tip.Round, Index: tip.Index}, tip.Round >= least
		if answered && req.Query != nil {
			if err := turn.Acquire(stream.Context(), 1); err != nil {
				return err
			}
			answer, answered = l.Machine.Query(req.GetQuery(), least)
			turn.Release(1)
		}
		response := &coolv1.QueryResponse{Horizon: now.Horizon}
		if answered {
			response.Answered, response.Round, response.Index, response.Result = true, answer.Round, answer.Index, answer.Result
			if least = answer.Round + 1; answer.Err != nil {
				text := answer.Err.Error()
				response.Error = new(strings.ToValidUTF8(text[:min(len(text), maxQueryError)], "?"))
			}
		}
		if answered || first {
			if err := stream.Send(response); err != nil {
				return err
			}
		}
		if err := awaitMove(stream.Context(), log, tip); err != nil {
			return err
		}
	}
}
