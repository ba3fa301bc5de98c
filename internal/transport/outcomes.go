package transport

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// PageSize is the most instances that a Page may have.
const PageSize = 512

// ListOutcomes returns the member's answer from [Handler.Outcomes]. While the
// link is down it waits, and if the link breaks it fails. The page is well
// formed but only the member's word, and a faulty member may always answer at
// once: the caller must pace itself.
func (t *Transport) ListOutcomes(ctx context.Context, member int, after Cursor, have uint64) (Page, error) {
	l := t.link(member)
	if l == nil {
		return Page{}, noLink(member)
	}
	s, err := l.awaitSession(ctx)
	if err != nil {
		return Page{}, err
	}
	response, err := s.client.Outcomes(ctx, &coolv1.OutcomesRequest{Epoch: after.Epoch, Position: after.Position, Have: have})
	if err != nil {
		if ctx.Err() != nil {
			return Page{}, ctx.Err()
		}
		return Page{}, fmt.Errorf("list the outcomes of node %d: %w", member, explain(err))
	}
	if len(response.Instances) > PageSize {
		err := faulty("a page of %d outcomes", len(response.Instances))
		l.blame(err)
		return Page{}, err
	}
	setup := t.setup.Load()
	page, skipped := readPage(setup.protocol, setup.node.Cluster.Limits.MaxValue, response)
	if skipped != nil {
		l.blame(skipped)
	}
	return page, nil
}

// readPage leaves out a bad entry, which must not hide the others, and says why. A size over
// maxValue may be true, but one member's word must not make this node set more aside.
func readPage(protocol *coolcore.Protocol, maxValue int, response *coolv1.OutcomesResponse) (page Page, skipped error) {
	page = Page{Next: Cursor{Epoch: response.Epoch, Position: response.Position}, More: response.More}
	for _, instance := range response.Instances {
		id, err := readID(protocol, false, instance.Name, uint64(instance.Leader))
		if err != nil {
			skipped = err
			continue
		}
		if page.IDs = append(page.IDs, id); instance.Size != nil {
			page.Sizes = append(page.Sizes, int(min(*instance.Size, uint64(maxValue))))
		}
	}
	if len(page.Sizes) < len(page.IDs) {
		page.Sizes = nil
	}
	return page, skipped
}

func (s service) Outcomes(ctx context.Context, request *coolv1.OutcomesRequest) (*coolv1.OutcomesResponse, error) {
	l, err := s.caller(ctx)
	if err != nil {
		return nil, err
	}
	if !l.signal.occupied() {
		sleep(s.t.ctx, refusalDelay)
		return nil, status.Error(codes.FailedPrecondition, "open a Signal stream first")
	}
	if err := l.pacePolls(); err != nil {
		return nil, err
	}
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	defer context.AfterFunc(l.ctx, func() { end(ErrLinkDown) })()
	if err := l.poll.enter(ctx, end); err != nil {
		return nil, err
	}
	defer l.poll.leave()
	page, err := s.t.options.Handler.Outcomes(ctx, l.id, Cursor{Epoch: request.Epoch, Position: request.Position}, request.Have)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, status.Error(codes.Unavailable, err.Error())
	case len(page.IDs) > PageSize:
		return nil, status.Errorf(codes.Internal, "the page has %d outcomes and the limit is %d", len(page.IDs), PageSize)
	}
	response := &coolv1.OutcomesResponse{Epoch: page.Next.Epoch, Position: page.Next.Position, More: page.More}
	for i, id := range page.IDs {
		instance := &coolv1.PeerInstance{Name: []byte(id.Name), Leader: uint32(id.Leader)}
		if page.Sizes != nil {
			instance.Size = new(uint64(page.Sizes[i]))
		}
		response.Instances = append(response.Instances, instance)
	}
	return response, nil
}

// pacePolls delays a peer that lists too often. It ignores the call's context,
// so that cancelling is no way round it.
func (l *link) pacePolls() error {
	turn := l.poll.rate.Reserve()
	if wait := turn.Delay(); wait <= refusalDelay {
		sleep(l.t.ctx, wait)
		return nil
	}
	turn.Cancel()
	sleep(l.t.ctx, refusalDelay)
	return errTooOften
}
