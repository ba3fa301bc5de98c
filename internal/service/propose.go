package service

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// maxUnread is how many receipts may wait for a client before its requests do.
const maxUnread = 4096

// session is one Propose stream. Its handler sends, and a helper receives.
type session struct {
	service *Service
	engine  *engine.Engine
	stream  coolv1.CoolService_ProposeServer
	stall   *rpc.Alarm

	news    chan struct{} // there are receipts, or fewer open proposals
	drained chan struct{}
	stalled chan struct{}

	mu       sync.Mutex // taken under the engine's lock, so never held while calling it
	open     map[uint64]*engine.Proposal
	receipts []*coolv1.Receipt
}

// Propose implements [coolv1.CoolServiceServer].
func (s *Service) Propose(stream coolv1.CoolService_ProposeServer) error {
	if err := s.mustBeMember(); err != nil {
		return err
	}
	c := &session{
		service: s, engine: s.Engine(), stream: stream, stalled: make(chan struct{}, 1),
		news: make(chan struct{}, 1), drained: make(chan struct{}, 1), open: map[uint64]*engine.Proposal{},
	}
	c.stall = rpc.NewAlarm(stream.Context(), rpc.Receiving, stallLimit, func() { signal(c.stalled) })
	received := make(chan error, 1)
	s.helpers.Go(func() {
		received <- c.receive(stream.Context())
		<-stream.Context().Done()
		c.abandonAll()
	})
	return c.send(received)
}

func (c *session) send(received <-chan error) error {
	closed := false
	for {
		select {
		case <-c.news:
		case err := <-received:
			if !errors.Is(err, io.EOF) {
				return err
			}
			closed = true
		case <-c.stalled:
			return errStalled
		case <-c.engine.Stopped():
			return c.engine.Err()
		case <-c.stream.Context().Done():
			return c.stream.Context().Err()
		}
		c.mu.Lock()
		receipts, open := c.receipts, len(c.open)
		c.receipts = nil
		c.mu.Unlock()
		signal(c.drained)
		for len(receipts) > 0 {
			n := min(len(receipts), pageSize)
			if err := c.stream.Send(&coolv1.ProposeResponse{Receipts: receipts[:n]}); err != nil {
				return err
			}
			receipts = receipts[n:]
		}
		if closed && open == 0 {
			return nil
		}
	}
}

func (c *session) receive(ctx context.Context) error {
	for {
		if err := awaitReader(ctx, c.drained, c.unread); err != nil {
			return err
		}
		req, err := c.stream.Recv()
		if err != nil {
			return err
		}
		if len(req.GetChunk()) > 0 {
			return status.Error(codes.InvalidArgument, "a chunk came with no incomplete proposal before it")
		}
		c.abandon(req.GetAbandon())
		if err := c.propose(ctx, req.GetProposals()); err != nil {
			return err
		}
	}
}

func (c *session) unread() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.receipts)
}

// awaitReader waits while too many receipts are unread.
func awaitReader(ctx context.Context, drained <-chan struct{}, unread func() int) error {
	for unread() >= maxUnread {
		select {
		case <-drained:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (c *session) propose(ctx context.Context, proposals []*coolv1.Proposal) error {
	batch := make([]*engine.Proposal, 0, len(proposals))
	for i, p := range proposals {
		large := p.GetSize() > smallValue
		if large && i < len(proposals)-1 {
			return status.Error(codes.InvalidArgument, "a proposal of over 64 KiB must be the last in its request")
		}
		proposal, err := c.register(p)
		switch {
		case large && err != nil:
			return err
		case large:
			c.engine.Propose(batch)
			return c.upload(ctx, p, proposal)
		case err != nil:
			c.post(p.GetTag(), nil, engine.Receipt{Err: err})
		default:
			proposal.Value = p.GetData()
			batch = append(batch, proposal)
		}
	}
	if len(batch) > 0 {
		c.engine.Propose(batch)
	}
	return nil
}

// register checks a proposal, and opens its tag.
func (c *session) register(p *coolv1.Proposal) (*engine.Proposal, error) {
	s := c.service
	id, err := s.usableID(c.stream.Context(), p.GetInstance())
	size, sent := p.GetSize(), uint64(len(p.GetData()))
	switch {
	case err != nil:
		return nil, err
	case id.Leader != 0 && id.Leader != s.self:
		return nil, status.Errorf(codes.InvalidArgument,
			"this is node %d; give a broadcast's value to its leader, node %d", s.self, id.Leader)
	case size > uint64(s.limits().MaxValue):
		return nil, status.Errorf(codes.InvalidArgument,
			"the value has %d bytes and the limit is %s; raise limits.max_value on every node",
			size, config.FormatSize(s.limits().MaxValue))
	case sent > size || sent < size && size <= smallValue:
		return nil, status.Errorf(codes.InvalidArgument, "the proposal has size %d and %d bytes of data", size, sent)
	}
	tag := p.GetTag()
	proposal := new(engine.Proposal)
	proposal.ID, proposal.ConfirmStored = id, p.GetConfirmStored()
	proposal.Reply = func(r engine.Receipt) { c.post(tag, proposal, r) }

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[tag] != nil {
		return nil, status.Errorf(codes.InvalidArgument, "tag %d belongs to a proposal that is still open", tag)
	}
	c.open[tag] = proposal
	return proposal, nil
}

// post queues a receipt. proposal is nil if it was refused before it was opened.
func (c *session) post(tag uint64, proposal *engine.Proposal, r engine.Receipt) {
	if errors.Is(r.Err, engine.ErrStopped) {
		return // a refusal would say that nothing was stored; the stream ends instead
	}
	receipt := &coolv1.Receipt{Tag: tag, Outcome: outcomeOf(r.Outcome, r.Expired), Same: r.Same, Size: uint64(r.Size)}
	if r.Err != nil {
		receipt = &coolv1.Receipt{Tag: tag, Refusal: c.service.refusalOf(r.Err)}
	}
	c.mu.Lock()
	if last := r.Err != nil || r.Outcome != coolcore.Pending; last && c.open[tag] == proposal {
		delete(c.open, tag)
	}
	c.receipts = append(c.receipts, receipt)
	c.mu.Unlock()
	signal(c.news)
}

func (c *session) abandon(tags []uint64) {
	var proposals []*engine.Proposal
	c.mu.Lock()
	for _, tag := range tags {
		if p := c.open[tag]; p != nil {
			proposals = append(proposals, p)
			delete(c.open, tag)
		}
	}
	c.mu.Unlock()
	if len(proposals) > 0 {
		c.engine.Abandon(proposals)
	}
}

func (c *session) abandonAll() {
	c.mu.Lock()
	tags := make([]uint64, 0, len(c.open))
	for tag := range c.open {
		tags = append(tags, tag)
	}
	c.mu.Unlock()
	c.abandon(tags)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
