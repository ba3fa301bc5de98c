package service

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// responseTarget is the size at which a response takes no further receipt or entry. One of the
// largest size then still fits in a message.
const responseTarget = 48 << 10

// appending is one Append stream. Its handler sends, and a helper receives.
type appending struct {
	service  *Service
	log      *engine.Log
	stream   coolv1.LogService_AppendServer
	client   int
	writable bool

	news, drained chan struct{}

	mu       sync.Mutex // taken under the log's lock, so never held while calling it
	open     map[uint64]*submission
	receipts []*coolv1.AppendReceipt
}

type submission struct {
	pending.Submission
	from *appending
	tag  uint64
}

// Append implements [coolv1.LogServiceServer].
func (l logService) Append(stream coolv1.LogService_AppendServer) error {
	s, ctx := l.Service, stream.Context()
	if err := s.mustBeMember(); err != nil {
		return err
	}
	a := &appending{
		service: s, log: s.Log(), stream: stream, client: s.clientOf(ctx), writable: s.allowanceOf(ctx).writes,
		news: make(chan struct{}, 1), drained: make(chan struct{}, 1), open: map[uint64]*submission{},
	}
	if err := a.log.Err(); err != nil {
		return err
	}
	received := make(chan error, 1)
	s.helpers.Go(func() {
		received <- a.receive(ctx)
		<-ctx.Done()
		a.withdrawAll()
	})
	return a.send(received)
}

func (s *Service) maxEntry() int { return min(entry.MaxValue, s.limits().MaxValue) }

func responseAt(tip *engine.Tip) *coolv1.AppendResponse {
	return &coolv1.AppendResponse{
		LastIndex: tip.Index, DedupeWindow: tip.Window, Excluded: convert(tip.Excluded, func(member int) uint32 { return uint32(member) }),
	}
}

func (a *appending) send(received <-chan error) error {
	tip := a.log.Tip()
	first := responseAt(tip)
	first.Writable, first.MaxEntry = a.writable, uint64(a.service.maxEntry())
	if err := a.stream.Send(first); err != nil {
		return err
	}
	for closed := false; ; {
		moved := false
		select {
		case <-a.news:
		case <-tip.MovedFar:
			moved = true
		case err := <-received:
			if closed = errors.Is(err, io.EOF); !closed {
				return err
			}
		case <-a.log.Stopped():
			return a.log.Err()
		case <-a.stream.Context().Done():
			return a.stream.Context().Err()
		}
		a.mu.Lock()
		receipts, open := a.receipts, len(a.open)
		a.receipts = nil
		a.mu.Unlock()
		signal(a.drained)
		for ; moved || len(receipts) > 0; moved = false {
			tip = a.log.Tip()
			response, count := responseAt(tip), fitting(receipts, func(r *coolv1.AppendReceipt) int { return 32 + len(r.Result) })
			response.Receipts, receipts = receipts[:count], receipts[count:]
			if err := a.stream.Send(response); err != nil {
				return err
			}
		}
		if closed && open == 0 {
			return nil
		}
	}
}

// fitting returns how many of the first items make a response.
func fitting[T any](items []T, size func(T) int) (count int) {
	for bytes := 0; count < len(items) && bytes < responseTarget; count++ {
		bytes += size(items[count])
	}
	return count
}

func (a *appending) receive(ctx context.Context) error {
	for {
		if err := awaitReader(ctx, a.drained, a.unread); err != nil {
			return err
		}
		request, err := a.stream.Recv()
		if err != nil {
			return err
		}
		if count := len(request.GetSubmissions()); count > entry.MaxSubmissions {
			return status.Errorf(codes.InvalidArgument, "the request has %d submissions and the limit is %d; send them in several", count, entry.MaxSubmissions)
		}
		a.withdraw(request.GetAbandon())
		if err := a.submit(request.GetSubmissions()); err != nil {
			return err
		}
	}
}

func (a *appending) unread() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.receipts)
}

func (a *appending) submit(requested []*coolv1.Submission) error {
	var (
		checked = make([]*submission, 0, len(requested))
		opened  = make([]*pending.Submission, 0, len(requested))
	)
	for _, r := range requested {
		s := &submission{from: a, tag: r.GetTag()}
		if err := a.check(r, &s.Submission); err != nil {
			s.Receive(pending.Receipt{Err: err})
			continue
		}
		s.Owner, checked = s, append(checked, s)
	}
	a.mu.Lock()
	for _, s := range checked {
		if a.open[s.tag] != nil {
			a.mu.Unlock()
			return status.Errorf(codes.InvalidArgument, "tag %d belongs to a submission that is still open", s.tag)
		}
		a.open[s.tag], opened = s, append(opened, &s.Submission)
	}
	a.mu.Unlock()
	return a.log.Submit(opened)
}

func (a *appending) check(r *coolv1.Submission, s *pending.Submission) error {
	self, members := a.service.self, a.service.Protocol.Members()
	s.Client, s.Since = a.client, r.GetSince()
	if digest := r.GetDigest(); len(digest) > 0 {
		if len(digest) != len(s.Digest) || r.GetId() != "" || len(r.GetValue()) > 0 {
			return status.Errorf(codes.InvalidArgument, "give either a digest of %d bytes, or an id and a value", len(s.Digest))
		}
		s.Digest = entry.Digest(digest)
		return nil
	}
	switch err := entry.CheckID(r.GetId()); {
	case !a.writable:
		return a.service.readOnly()
	case err != nil:
		return status.Error(codes.InvalidArgument, err.Error())
	case len(r.GetValue()) > a.service.maxEntry():
		return status.Errorf(codes.InvalidArgument, "the entry has %d bytes and the limit is %s; split it, or agree on it under a name",
			len(r.GetValue()), config.FormatSize(a.service.maxEntry()))
	case r.GetCarrier() > uint32(members):
		return status.Errorf(codes.InvalidArgument, "node %d cannot carry an entry; choose a member, from 1 to %d", r.GetCarrier(), members)
	}
	s.Item, s.Digest = order.Item{ID: r.GetId(), Value: r.GetValue()}, entry.DigestOf(r.GetId(), r.GetValue())
	if s.Carrier = int(r.GetCarrier()); s.Carrier == 0 {
		s.Carrier = self
	}
	return nil
}

// Receive implements [engine.Submitter].
func (s *submission) Receive(r pending.Receipt) {
	a := s.from
	receipt := &coolv1.AppendReceipt{Tag: s.tag, TooOld: r.TooOld, Index: r.Index, Result: r.Result, ResultLost: r.ResultLost, Member: uint32(r.Member)}
	if r.Err != nil {
		receipt.Refusal = a.service.refusalOf(r.Err)
	}
	a.mu.Lock()
	if !r.TooOld && a.open[s.tag] == s {
		delete(a.open, s.tag)
	}
	a.receipts = append(a.receipts, receipt)
	first := len(a.receipts) == 1
	a.mu.Unlock()
	if first {
		signal(a.news)
	}
}

func (a *appending) withdraw(tags []uint64) {
	var submissions []*pending.Submission
	a.mu.Lock()
	for _, tag := range tags {
		if s := a.open[tag]; s != nil {
			submissions = append(submissions, &s.Submission)
			delete(a.open, tag)
		}
	}
	a.mu.Unlock()
	if len(submissions) > 0 {
		a.log.Withdraw(submissions)
	}
}

func (a *appending) withdrawAll() {
	a.mu.Lock()
	tags := slices.Collect(maps.Keys(a.open))
	a.mu.Unlock()
	a.withdraw(tags)
}
