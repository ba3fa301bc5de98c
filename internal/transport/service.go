package transport

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// refusalDelay keeps a refused call in one of its connection's few places, which
// paces a peer that calls again at once.
const refusalDelay = 200 * time.Millisecond

var (
	errTooOften = status.Error(codes.ResourceExhausted, "calls are being made too often; check that only one process has this key")
	errNoHello  = status.Error(codes.DeadlineExceeded, "the stream had no hello in time")
)

// service is the receiving direction of every link.
type service struct {
	coolv1.UnimplementedPeerServiceServer
	t *Transport
}

func (s service) caller(ctx context.Context) (*link, error) {
	key, err := rpc.Caller(ctx)
	if err != nil {
		return nil, err
	}
	if l := s.t.setup.Load().byKey[key]; l != nil {
		return l, nil
	}
	return nil, status.Errorf(codes.PermissionDenied, "key %s is not a peer's", key)
}

func (s service) Signal(stream coolv1.PeerService_SignalServer) error {
	l, err := s.caller(stream.Context())
	if err != nil {
		return err
	}
	request, setup := new(coolv1.SignalRequest), s.t.setup.Load()
	return l.serve(setup, stream, l.signal, request, &coolv1.SignalResponse{Hello: setup.hello, GivesReceipts: true},
		func(in *inbound) error { return in.readFrames(request) })
}

func (s service) Bulk(stream coolv1.PeerService_BulkServer) error {
	l, err := s.caller(stream.Context())
	if err != nil {
		return err
	}
	request, setup := new(coolv1.BulkRequest), s.t.setup.Load()
	return l.serve(setup, stream, l.bulk, request, &coolv1.BulkResponse{Hello: setup.hello, GivesReceipts: true},
		func(in *inbound) error { return in.readPayloads(request.GetWantsReceipts()) })
}

// inbound is a stream from a peer.
type inbound struct {
	link   *link
	setup  *setup // when the stream began
	stream grpc.ServerStream
	ctx    context.Context
	end    context.CancelCauseFunc

	answering sync.Mutex // receipts and later hellos are sent by two goroutines
}

// serve runs a stream. Only returning from gRPC's handler interrupts a read, so
// another goroutine reads, and this one waits for a reason to end.
func (l *link) serve(setup *setup, stream grpc.ServerStream, limit *callLimit, request, response greeting, read func(*inbound) error) error {
	if !limit.rate.Allow() {
		sleep(l.t.ctx, refusalDelay)
		return errTooOften
	}
	in := &inbound{link: l, setup: setup, stream: stream}
	// Not the stream's context, which a failed read cancels before its cause is known.
	in.ctx, in.end = context.WithCancelCause(l.ctx)
	l.t.goroutines.Go(func() { in.end(in.run(limit, request, response, read)) })
	select {
	case <-in.ctx.Done():
	case <-stream.Context().Done():
		in.end(stream.Context().Err())
	}
	switch err := context.Cause(in.ctx); {
	case errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, coolcore.ErrFaulty):
		return status.Error(codes.InvalidArgument, err.Error())
	default:
		return err
	}
}

func (in *inbound) run(limit *callLimit, request, response greeting, read func(*inbound) error) error {
	l := in.link
	timer := time.AfterFunc(l.t.timeouts.hello, func() { in.end(errNoHello) })
	err := in.receive(request)
	if timer.Stop(); err != nil {
		return err
	}
	if request.GetHello() == nil {
		return in.fault(faulty("a stream that does not start with a hello"))
	}
	if err := l.judge(request.GetHello(), in.setup.hello); err != nil {
		l.failed(err)
		// The answer lets the peer name the difference in its own log.
		_ = in.stream.SendMsg(response)
		return status.Errorf(codes.FailedPrecondition, "as node %d sees it, %v", l.t.self, err)
	}
	l.setExpects(rpc.Shown(in.stream.Context()))
	if err := l.greeted(request.GetHello().GetIncarnation(), in.remote()); err != nil {
		return err
	}
	if err := limit.enter(in.ctx, in.end); err != nil {
		return err
	}
	defer limit.leave()
	if err := context.Cause(in.ctx); err != nil {
		return err
	}
	l.noteOffer(featuresOf(request.GetHello()))
	if err := in.stream.SendMsg(response); err != nil {
		return err
	}
	return read(in)
}

func (in *inbound) remote() string {
	if p, ok := peer.FromContext(in.stream.Context()); ok {
		return p.Addr.String()
	}
	return ""
}

// receive reads a message, and blames the peer for one that gRPC cannot take.
func (in *inbound) receive(message any) error {
	if err := context.Cause(in.ctx); err != nil {
		return err
	}
	err := in.stream.RecvMsg(message)
	if code := status.Code(err); code == codes.Internal || code == codes.ResourceExhausted {
		return in.fault(faulty("an unreadable message: %w", explain(err)))
	}
	return err
}

// answer sends a further response on a signal stream. If that fails, the reader does too.
func (in *inbound) answer(response *coolv1.SignalResponse) {
	in.answering.Lock()
	defer in.answering.Unlock()
	_ = in.stream.SendMsg(response)
}

func (in *inbound) fault(err error) error {
	in.link.blame(err)
	return err
}

func (in *inbound) readFrames(request *coolv1.SignalRequest) error {
	l, o := in.link, in.link.t.options
	frames := &frameReader{protocol: in.setup.protocol, logProtocol: in.setup.logProtocol, from: l.id, to: l.t.self, blame: l.blame}
	err := in.receive(frames)
	if err != nil {
		return err
	}
	l.setHearing(true)
	defer l.setHearing(false)
	read := func([]Packet) {}
	if request.GetWantsReceipts() {
		read = in.confirmFrames()
	}
	l.t.goroutines.Go(func() { in.followSetup(request.GetHello()) })
	for ; err == nil; err = in.receive(frames) {
		read(frames.packets)
		if len(frames.packets) > 0 {
			o.Handler.Deliver(in.ctx, l.id, frames.packets)
			frames.release()
		}
		l.slowDown(in.ctx)
	}
	return err
}

func (in *inbound) readPayloads(receipts bool) error {
	l, o := in.link, in.link.t.options
	chunks := newChunkReader(in.receive, l.t.timeouts.stall, func() { in.end(errStalled) })
	defer chunks.close()
	chunks.protocol, chunks.logProtocol, chunks.from, chunks.to, chunks.blame = in.setup.protocol, in.setup.logProtocol, l.id, l.t.self, l.blame
	chunks.arrived = rpc.ActivityOf(in.stream.Context()).Received
	for received := uint64(1); ; received++ {
		payload, err := chunks.nextPayload()
		if err != nil {
			return err
		}
		o.Handler.Receive(in.ctx, l.id, payload)
		if err := payload.skip(); err != nil {
			return err
		}
		if receipts {
			if err := in.stream.SendMsg(&coolv1.BulkResponse{Received: received}); err != nil {
				return err
			}
		}
		l.slowDown(in.ctx)
	}
}
