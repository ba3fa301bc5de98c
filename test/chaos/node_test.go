//go:build unix

package chaos

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// remote is one node's own word. Package client would hide an honest node that is
// wrong, as it hides a hostile one.
type remote struct {
	coolv1.CoolServiceClient
	log  coolv1.LogServiceClient
	conn *grpc.ClientConn
}

func instanceOf(id names.ID) *coolv1.Instance {
	return &coolv1.Instance{Name: id.Name, Leader: uint32(id.Leader)}
}

// answer is a node's message about an outcome.
type answer interface {
	GetOutcome() coolv1.Outcome
	GetSize() uint64
}

func verdictOf(a answer, value []byte) verdict {
	switch a.GetOutcome() {
	case coolv1.Outcome_OUTCOME_EXPIRED:
		return expiredValue(int(a.GetSize()))
	case coolv1.Outcome_OUTCOME_VALUE:
		return decided(value)
	case coolv1.Outcome_OUTCOME_NO_AGREEMENT:
		return noAgreement
	default:
		return verdict{}
	}
}

// propose gives the node an input, and passes on each receipt.
func (r remote) propose(ctx context.Context, id names.ID, value []byte, receipt func(verdict)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := r.Propose(ctx)
	if err != nil {
		return err
	}
	sendProposal(stream, id, value)
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		for _, got := range response.GetReceipts() {
			if refusal := got.GetRefusal(); refusal != nil {
				return status.Error(codes.Code(refusal.GetCode()), refusal.GetMessage())
			}
			v := verdictOf(got, value)
			v.other = got.GetOutcome() == coolv1.Outcome_OUTCOME_VALUE && !got.GetSame()
			if receipt(v); !v.pending() {
				return nil
			}
		}
	}
}

// sendProposal leaves errors to Recv, which alone knows their cause.
func sendProposal(stream coolv1.CoolService_ProposeClient, id names.ID, value []byte) {
	const small = 64 << 10
	first := min(len(value), small)
	_ = stream.Send(&coolv1.ProposeRequest{Proposals: []*coolv1.Proposal{
		{Instance: instanceOf(id), Size: uint64(len(value)), Data: value[:first], ConfirmStored: true},
	}})
	for chunk := range slices.Chunk(value[first:], 4*small) {
		_ = stream.Send(&coolv1.ProposeRequest{Chunk: chunk})
	}
}

// get waits for the node and for the outcome.
func (r remote) get(ctx context.Context, id names.ID) (verdict, error) {
	ctx, cancel := context.WithTimeout(ctx, clustertest.Patience)
	defer cancel()
	return r.read(ctx, &coolv1.GetRequest{Instance: instanceOf(id), Wait: true})
}

func (r remote) read(ctx context.Context, request *coolv1.GetRequest) (verdict, error) {
	stream, err := r.Get(ctx, request, grpc.WaitForReady(true))
	if err != nil {
		return verdict{}, err
	}
	var first *coolv1.GetResponse
	var value []byte
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return verdictOf(first, value), nil
		} else if err != nil {
			return verdict{}, err
		}
		first, value = cmp.Or(first, response), append(value, response.GetData()...)
	}
}

// list returns the stored instances without their values. Unlike get, it does not
// prompt the node to fetch what it lacks.
func (r remote) list(ctx context.Context) (map[names.ID]verdict, error) {
	stored, request := map[names.ID]verdict{}, new(coolv1.ListRequest)
	for more := true; more; {
		page, err := r.List(ctx, request)
		if err != nil {
			return nil, err
		}
		for _, entry := range page.GetEntries() {
			request.After = entry.GetInstance()
			id := names.ID{Name: request.After.GetName(), Leader: int(request.After.GetLeader())}
			if stored[id] = verdictOf(entry, nil); entry.GetExpired() {
				stored[id] = expiredValue(int(entry.GetSize()))
			}
		}
		more = page.GetMore()
	}
	return stored, nil
}

// query returns the first answer of the node's state machine.
func (r remote) query(ctx context.Context, query []byte) ([]byte, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := r.log.Query(ctx, &coolv1.QueryRequest{Query: query})
	for err == nil {
		var response *coolv1.QueryResponse
		if response, err = stream.Recv(); response.GetAnswered() {
			return response.GetResult(), nil
		}
	}
	return nil, err
}
