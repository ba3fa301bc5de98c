package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const firstRetry = 50 * time.Millisecond

// session is the sending direction of a link: two streams, which start and end
// together. Its connections are never reused, so each attempt resolves the
// address again and reports its own error.
type session struct {
	link  *link
	setup *setup               // when it began
	key   *identity.PrivateKey // that this node proves
	ctx   context.Context
	end   context.CancelCauseFunc
	conns []*grpc.ClientConn

	client       coolv1.PeerServiceClient // on the signal stream's connection
	signal, bulk grpc.ClientStream
	hello        *coolv1.Hello // the peer's first
	incarnation  uint64        // the peer's
	features     features      // the peer's
	began        time.Time

	frames, payloads transit
}

// keepDialing runs sessions, one after another, until the link ends.
func (l *link) keepDialing() {
	select {
	case l.dialing <- struct{}{}:
		defer func() { <-l.dialing }()
	case <-l.ctx.Done():
		return
	}
	// Slower than the peer lets streams be opened, however often it prompts.
	pace := rate.NewLimiter(streamRate-1, streamBurst-2)
	for retry := firstRetry; pace.Wait(l.ctx) == nil; retry = min(2*retry, l.t.timeouts.retry) {
		began := time.Now()
		if l.runSession() && time.Since(began) > time.Second {
			retry = firstRetry
		}
		select {
		case <-time.After(retry - rand.N(retry/4)):
		case <-l.dialNow:
		case <-l.ctx.Done():
		}
	}
}

// runSession reports whether the session came up.
func (l *link) runSession() bool {
	s := &session{link: l, setup: l.t.setup.Load(), began: time.Now()}
	s.key = l.keyToProve(s.setup.node.Keyring())
	s.ctx, s.end = context.WithCancelCause(l.ctx)
	defer s.close()
	if err := s.connect(); err != nil {
		s.end(err)
		l.tryOtherKey(s)
		l.failed(context.Cause(s.ctx))
		return false
	}
	l.setExpects(s.key.Public())
	l.outbox.open(s.features)
	var running sync.WaitGroup
	// A failed send is explained by the stream's watcher.
	running.Go(s.sendSignals)
	running.Go(s.sendBulk)
	running.Go(s.followSetup)
	running.Go(func() { s.watch(s.signal, &s.frames, new(coolv1.SignalResponse)) })
	running.Go(func() { s.watch(s.bulk, &s.payloads, new(coolv1.BulkResponse)) })
	l.setSession(s, nil)
	running.Wait()
	l.outbox.close()
	l.setSession(nil, context.Cause(s.ctx))
	return true
}

func (s *session) address() string { return s.setup.node.Dial[s.link.id] }

func (s *session) close() {
	s.end(nil)
	for _, conn := range s.conns {
		conn.Close()
	}
}

func (s *session) connect() (err error) {
	limit, hello := s.link.t.timeouts.hello, s.setup.hello
	timer := time.AfterFunc(limit, func() { s.end(fmt.Errorf("no answer within %v; check that the node is running", limit)) })
	defer timer.Stop()

	if s.client, err = s.dial(); err != nil {
		return err
	}
	if s.signal, err = s.client.Signal(s.ctx); err != nil {
		return explain(err)
	}
	signal, bulk := new(coolv1.SignalResponse), new(coolv1.BulkResponse)
	if err := s.greet(s.signal, &coolv1.SignalRequest{Hello: hello, WantsReceipts: true}, signal); err != nil {
		return err
	}
	second, err := s.dial()
	if err != nil {
		return err
	}
	if s.bulk, err = second.Bulk(s.ctx); err != nil {
		return explain(err)
	}
	err = s.greet(s.bulk, &coolv1.BulkRequest{Hello: hello, WantsReceipts: true}, bulk)
	s.frames.confirms, s.payloads.confirms = signal.GetGivesReceipts(), bulk.GetGivesReceipts()
	return err
}

func (s *session) dial() (coolv1.PeerServiceClient, error) {
	t := s.link.t
	conn, err := rpc.Dial(s.address(), s.key, s.link.key,
		grpc.WithDisableRetry(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxRequest)),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			conn, err := t.options.Dial(ctx, address)
			if err != nil {
				s.end(fmt.Errorf("%w; check that the node is running, and its address", err))
				return nil, err
			}
			return t.wire(s.ctx, conn), nil
		}))
	if err != nil {
		return nil, err
	}
	s.conns = append(s.conns, conn)
	return coolv1.NewPeerServiceClient(conn), nil
}

// greeting is the first message of a stream, in either direction.
type greeting interface{ GetHello() *coolv1.Hello }

func (s *session) greet(stream grpc.ClientStream, request, response greeting) error {
	// With io.EOF, the reason comes from RecvMsg.
	if err := stream.SendMsg(request); err != nil && !errors.Is(err, io.EOF) {
		return explain(err)
	}
	if err := stream.RecvMsg(response); err != nil {
		return explain(err)
	}
	s.hello = response.GetHello()
	s.incarnation, s.features = s.hello.GetIncarnation(), featuresOf(s.hello)
	return s.link.judge(s.hello, s.setup.hello)
}
