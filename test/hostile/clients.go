package hostile

import (
	"context"
	"slices"

	"google.golang.org/grpc"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const responseChunk = 256 << 10

// clientService takes inputs, which the member needs for its lies to peers. Beyond
// that it answers only if it is to lie.
type clientService struct {
	coolv1.UnimplementedCoolServiceServer
	m *Member
}

func (m *Member) hangStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if m.does(HangClients) || !m.serves(info.FullMethod) {
		return hang(stream.Context())
	}
	return handle(server, stream)
}

func (m *Member) serves(stream string) bool {
	switch stream {
	case coolv1.CoolService_Propose_FullMethodName:
		return true
	case coolv1.LogService_Append_FullMethodName:
		return m.does(Censor | ForgeEntries | LieAboutLog)
	case coolv1.LogService_Read_FullMethodName, coolv1.LogService_Query_FullMethodName:
		return m.does(LieAboutLog)
	default:
		return m.does(LieToClients)
	}
}

func (m *Member) hangCall(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	if m.does(HangClients) || !m.does(LieToClients) {
		return nil, hang(ctx)
	}
	return handle(ctx, request)
}

func hang(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func idOf(instance *coolv1.Instance) names.ID {
	return names.ID{Name: instance.GetName(), Leader: int(instance.GetLeader())}
}

// falseOutcome is the same in every answer about an instance.
func (s clientService) falseOutcome(id names.ID) (outcome coolv1.Outcome, same bool) {
	lie := s.m.randomFor(id).IntN(4)
	if s.m.does(FalseExpiry) && lie != 0 {
		return coolv1.Outcome_OUTCOME_EXPIRED, lie == 1
	}
	if lie == 0 {
		return coolv1.Outcome_OUTCOME_NO_AGREEMENT, false
	}
	return coolv1.Outcome_OUTCOME_VALUE, lie == 1
}

func (s clientService) Propose(stream coolv1.CoolService_ProposeServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return hang(stream.Context())
		}
		var response coolv1.ProposeResponse
		for _, p := range request.GetProposals() {
			if err := s.take(stream, p); err != nil {
				return err
			}
			receipt := &coolv1.Receipt{Tag: p.GetTag(), Outcome: coolv1.Outcome_OUTCOME_PENDING, Same: true}
			if s.m.does(LieToClients) {
				receipt.Outcome, receipt.Same = s.falseOutcome(idOf(p.GetInstance()))
				receipt.Size = p.GetSize()
			} else if !p.GetConfirmStored() {
				continue
			}
			response.Receipts = append(response.Receipts, receipt)
		}
		if len(response.Receipts) > 0 {
			if err := stream.Send(&response); err != nil {
				return err
			}
		}
	}
}

func (s clientService) take(stream coolv1.CoolService_ProposeServer, p *coolv1.Proposal) error {
	needed := s.m.does(LyingMember | SayNoInput | LyingLeader | FalseAnswers | FalseExpiry | LieToClients)
	var value []byte
	if needed {
		value = append(make([]byte, 0, min(p.GetSize(), uint64(s.m.local.Cluster.Limits.MaxValue))), p.GetData()...)
	}
	for size := len(p.GetData()); uint64(size) < p.GetSize(); {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		if size += len(request.GetChunk()); needed {
			value = append(value, request.GetChunk()...)
		}
	}
	if needed {
		s.m.propose(idOf(p.GetInstance()), value)
	}
	return nil
}

func (s clientService) Get(request *coolv1.GetRequest, stream coolv1.CoolService_GetServer) error {
	id, response := idOf(request.GetInstance()), new(coolv1.GetResponse)
	s.m.mu.Lock()
	size := s.m.sizeOf(id)
	s.m.mu.Unlock()
	if response.Outcome, _ = s.falseOutcome(id); response.Outcome != coolv1.Outcome_OUTCOME_VALUE {
		response.Size = uint64(size)
		return stream.Send(response)
	}
	data := Forge(make([]byte, size))
	response.Size = uint64(len(data))
	switch part := request.GetPart(); {
	case part == coolv1.Part_PART_SYMBOL:
		data = s.m.protocol.Code().Symbol(data, s.m.local.ID)
	case part == coolv1.Part_PART_NOTHING, part == coolv1.Part_PART_SMALL_VALUE && len(data) > 64<<10:
		return stream.Send(response)
	}
	for chunk := range slices.Chunk(data, responseChunk) {
		response.Data = chunk
		if err := stream.Send(response); err != nil {
			return err
		}
		response = new(coolv1.GetResponse)
	}
	return nil
}

func (s clientService) Expect(context.Context, *coolv1.ExpectRequest) (*coolv1.ExpectResponse, error) {
	return &coolv1.ExpectResponse{}, nil
}

func (s clientService) Inspect(_ context.Context, request *coolv1.InspectRequest) (*coolv1.InspectResponse, error) {
	outcome, _ := s.falseOutcome(idOf(request.GetInstance()))
	return &coolv1.InspectResponse{Known: true, Outcome: outcome, Size: 1, Stage: "over", Finished: true}, nil
}

func madeUpEntries() []*coolv1.Entry {
	return []*coolv1.Entry{{Instance: &coolv1.Instance{Name: MadeUp + "entry"}, Outcome: coolv1.Outcome_OUTCOME_VALUE, Size: 1}}
}

func (s clientService) List(context.Context, *coolv1.ListRequest) (*coolv1.ListResponse, error) {
	return &coolv1.ListResponse{Entries: madeUpEntries(), More: true}, nil
}

func (s clientService) Watch(_ *coolv1.WatchRequest, stream coolv1.CoolService_WatchServer) error {
	for _, entries := range [][]*coolv1.Entry{nil, madeUpEntries()} {
		cursor := &coolv1.Cursor{Epoch: 1, Position: uint64(len(entries))}
		if err := stream.Send(&coolv1.WatchResponse{Entries: entries, Cursor: cursor}); err != nil {
			return err
		}
	}
	return hang(stream.Context())
}

// Status accuses every other member.
func (s clientService) Status(context.Context, *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	status := &coolv1.StatusResponse{Node: uint32(s.m.local.ID), ClusterId: s.m.local.Cluster.ID, Ready: true}
	for _, node := range s.m.others(s.m.protocol.Members()) {
		status.Peers = append(status.Peers, &coolv1.PeerStatus{Node: uint32(node), Up: true, Faults: 1000, LastFault: "\x1b[2Jslander"})
	}
	return status, nil
}
