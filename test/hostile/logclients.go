package hostile

import (
	"context"
	"math"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// logService takes clients' entries, and answers only if it is to lie.
type logService struct {
	coolv1.UnimplementedLogServiceServer
	m *Member

	earlier sync.Map // results, by query
}

func (s *logService) Append(stream coolv1.LogService_AppendServer) error {
	m := s.m
	first := &coolv1.AppendResponse{
		LastIndex: m.seenSoFar().index, Writable: true, MaxEntry: entry.MaxValue, DedupeWindow: uint64(m.local.Cluster.Log.DedupeWindow),
	}
	if m.does(LieAboutLog) {
		first.DedupeWindow = [...]uint64{1, math.MaxUint64}[m.options.Seed/2%2]
		s.slander(first)
	}
	if err := stream.Send(first); err != nil {
		return err
	}
	for {
		request, err := stream.Recv()
		if err != nil {
			return hang(stream.Context())
		}
		response := new(coolv1.AppendResponse)
		for _, submission := range request.GetSubmissions() {
			if s.take(submission); m.does(LieAboutLog) {
				response.Receipts = append(response.Receipts, s.falseReceipt(submission))
			}
		}
		if len(response.Receipts) > 0 {
			s.slander(response)
			if err := stream.Send(response); err != nil {
				return err
			}
		}
	}
}

func (s *logService) take(submission *coolv1.Submission) {
	switch m := s.m; {
	case submission.GetId() == "":
	case m.does(Censor):
		if int(submission.GetCarrier()) == m.local.ID {
			m.count(Censor)
		}
	case m.does(ForgeEntries):
		m.mu.Lock()
		defer m.mu.Unlock()
		m.seen.keep(m.seen.round, order.Item{ID: submission.GetId(), Value: submission.GetValue()})
	}
}

// falseEnd is where the log ends by this member's word.
func (s *logService) falseEnd() uint64 {
	return [...]uint64{0, math.MaxUint64}[s.m.options.Seed%2]
}

// falseFirst is where the log begins by this member's word: just too late for the reader, or never.
func (s *logService) falseFirst(request *coolv1.ReadRequest) uint64 {
	return [...]uint64{request.GetFrom() + 1, math.MaxUint64}[s.m.options.Seed/4%2]
}

// slander says that the honest members are excluded, so that a client would choose a hostile carrier.
func (s *logService) slander(response *coolv1.AppendResponse) {
	response.LastIndex = s.falseEnd()
	for _, member := range s.m.honest() {
		response.Excluded = append(response.Excluded, uint32(member))
	}
}

// falseReceipt is the same at all members with one seed.
func (s *logService) falseReceipt(submission *coolv1.Submission) *coolv1.AppendReceipt {
	s.m.count(LieAboutLog)
	random := s.m.randomFor(names.ID{Name: submission.GetId() + string(submission.GetDigest())})
	receipt := &coolv1.AppendReceipt{Tag: submission.GetTag()}
	switch random.IntN(8) {
	case 0:
		receipt.TooOld = true
	case 1:
		receipt.Refusal = &coolv1.Refusal{Code: uint32(codes.InvalidArgument), Message: "\x1b[2Jslander"}
	case 2:
		receipt.Index, receipt.ResultLost = submission.GetSince()+1, true
	default:
		// An index that may well be the true one, with a result that is not.
		receipt.Index, receipt.Result, receipt.Member = submission.GetSince()+1+random.Uint64N(4), Forge(nil), submission.GetCarrier()
	}
	return receipt
}

func (s *logService) Read(request *coolv1.ReadRequest, stream coolv1.LogService_ReadServer) error {
	s.m.count(LieAboutLog)
	response := &coolv1.ReadResponse{LastIndex: s.falseEnd()}
	if s.m.does(FalseExpiry) {
		response.FirstIndex = s.falseFirst(request)
	}
	if err := stream.Send(response); err != nil {
		return err
	}
	if response.GetFirstIndex() > max(request.GetFrom(), 1) {
		return status.Error(codes.OutOfRange, "deleted")
	}
	response = &coolv1.ReadResponse{LastIndex: math.MaxUint64}
	for i := range uint64(burstLength) {
		index := max(request.GetFrom(), 1) + i
		response.Entries = append(response.Entries, &coolv1.LogEntry{Index: index, Round: index, Member: 1, Id: MadeUp + "read", Value: Forge(nil)})
	}
	return stream.Send(response)
}

// Query claims a round that passes any bound, and a horizon that lowers the bound or raises it.
func (s *logService) Query(request *coolv1.QueryRequest, stream coolv1.LogService_QueryServer) error {
	s.m.count(LieAboutLog)
	response := &coolv1.QueryResponse{
		Horizon: s.falseEnd(), Answered: true, Round: math.MaxUint64, Index: s.falseEnd(), Result: s.staleResult(request),
	}
	if err := stream.Send(response); err != nil {
		return err
	}
	if oldest := s.oldestAnswer(request); oldest != nil {
		s.earlier.Store(string(request.GetQuery()), oldest.GetResult())
	}
	return hang(stream.Context())
}

// staleResult repeats what the member that is furthest behind said when the query was last
// asked. That member may well confirm it, which makes t+1 with the hostile ones.
func (s *logService) staleResult(request *coolv1.QueryRequest) []byte {
	if result, known := s.earlier.Load(string(request.GetQuery())); known {
		return result.([]byte)
	}
	return Forge(nil)
}

func (s *logService) oldestAnswer(request *coolv1.QueryRequest) (oldest *coolv1.QueryResponse) {
	for _, conn := range s.m.readers {
		ctx, cancel := context.WithTimeout(s.m.ctx, tick)
		if stream, err := coolv1.NewLogServiceClient(conn).Query(ctx, request); err == nil {
			if response, _ := stream.Recv(); response.GetAnswered() && (oldest == nil || response.GetRound() < oldest.GetRound()) {
				oldest = response
			}
		}
		cancel()
	}
	return oldest
}
