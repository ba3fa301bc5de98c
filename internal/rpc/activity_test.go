package rpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/relay"
)

const (
	testLimit = 30 * time.Second
	testChunk = 256 << 10
)

var testValue = bytes.Repeat([]byte("0123456"), 100_000)

// mover takes and serves testValue under an alarm.
type mover struct {
	coolv1.UnimplementedCoolServiceServer
	ahead  int
	stalls atomic.Int64
}

func (*mover) Status(context.Context, *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	return new(coolv1.StatusResponse), nil
}

func (m *mover) alarm(ctx context.Context, d Direction) *Alarm {
	return NewAlarm(ctx, d, testLimit, func() { m.stalls.Add(1) })
}

func (m *mover) Propose(stream coolv1.CoolService_ProposeServer) error {
	alarm := m.alarm(stream.Context(), Receiving)
	var got []byte
	for len(got) < len(testValue) {
		if err := alarm.During(func() error {
			if err := ReadAhead(stream.Context(), min(m.ahead, len(testValue)-len(got))); err != nil {
				return err
			}
			request, err := stream.Recv()
			got = append(got, request.GetChunk()...)
			return err
		}); err != nil {
			return status.Error(codes.InvalidArgument, err.Error())
		}
	}
	if !bytes.Equal(got, testValue) {
		return errors.New("other bytes came")
	}
	return stream.Send(new(coolv1.ProposeResponse))
}

func (m *mover) Get(_ *coolv1.GetRequest, stream coolv1.CoolService_GetServer) error {
	alarm := m.alarm(stream.Context(), Sending)
	for chunk := range slices.Chunk(slices.Repeat(testValue, 3), testChunk) {
		if err := alarm.During(func() error { return stream.Send(&coolv1.GetResponse{Data: chunk}) }); err != nil {
			return err
		}
	}
	return nil
}

func dialMover(t *testing.T, m *mover, wrap func(net.Conn) net.Conn) coolv1.CoolServiceClient {
	key, l := must(identity.Generate()), bufconn.Listen(1<<16)
	server := Guarded{NewServer(key, func(identity.PublicKey) bool { return true }, nil),
		func(_ context.Context, _ string, run func() error) error { return run() }}
	coolv1.RegisterCoolServiceServer(server, m)
	go func() { _ = server.Serve(l) }()
	conn := must(Dial("node.test:1", key, key.Public(), grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
		return wrap(must(l.DialContext(ctx))), nil
	})))
	t.Cleanup(func() { conn.Close(); server.Stop(); time.Sleep(time.Minute) })
	return coolv1.NewCoolServiceClient(conn)
}

func at(bytesPerSecond int) func(net.Conn) net.Conn {
	return func(conn net.Conn) net.Conn { return relay.Slow(conn, bytesPerSecond) }
}

func upload(ctx context.Context, api coolv1.CoolServiceClient, value []byte, chunkSize int) error {
	stream, err := api.Propose(ctx)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(value, chunkSize) {
		_ = stream.Send(&coolv1.ProposeRequest{Chunk: chunk})
	}
	_ = stream.CloseSend()
	_, err = stream.Recv()
	return err
}

func download(ctx context.Context, api coolv1.CoolServiceClient) error {
	stream, err := api.Get(ctx, new(coolv1.GetRequest))
	for err == nil {
		_, err = stream.Recv()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func TestTransfersThatMoveAreNeverEnded(t *testing.T) {
	for name, c := range map[string]struct{ rate, uploads, downloads int }{
		"an upload":      {500, 1, 0},
		"a download":     {500, 0, 1},
		"many uploads":   {10_000, 24, 0},
		"many downloads": {10_000, 0, 8},
		"both ways":      {10_000, 8, 3},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := new(mover)
				api, errs := dialMover(t, m, at(c.rate)), make([]error, c.uploads+c.downloads)
				var calls sync.WaitGroup
				for i := range errs {
					calls.Go(func() {
						if i < c.uploads {
							errs[i] = upload(t.Context(), api, testValue, testChunk)
						} else {
							errs[i] = download(t.Context(), api)
						}
					})
				}
				calls.Wait()
				if err := errors.Join(errs...); err != nil || m.stalls.Load() > 0 {
					t.Errorf("%d stalls, and %v", m.stalls.Load(), err)
				}
			})
		})
	}
}

func TestTransfersThatStandStillAreEndedBesideOtherCalls(t *testing.T) {
	for name, c := range map[string]struct {
		other func(context.Context, coolv1.CoolServiceClient) error
		times int
	}{
		"small calls": {func(ctx context.Context, api coolv1.CoolServiceClient) error {
			_, err := api.Status(ctx, new(coolv1.StatusRequest))
			return err
		}, 40},
		"transfers": {func(ctx context.Context, api coolv1.CoolServiceClient) error {
			return errors.Join(upload(ctx, api, testValue, testChunk), download(ctx, api))
		}, 100},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := new(mover)
				api := dialMover(t, m, func(conn net.Conn) net.Conn { return conn })
				must(api.Propose(t.Context()))
				must(api.Get(t.Context(), new(coolv1.GetRequest)))
				for range c.times {
					must(0, c.other(t.Context(), api))
					time.Sleep(time.Second)
				}
				if m.stalls.Load() != 2 {
					t.Errorf("%d of 2 stalls were noticed", m.stalls.Load())
				}
			})
		})
	}
}

func TestReadingAheadKeepsEveryMessage(t *testing.T) {
	for _, ahead := range []int{1, 4, 5, 6, 1000, 1008, 1009, 100_000, MaxReadAhead} {
		synctest.Test(t, func(t *testing.T) {
			api := dialMover(t, &mover{ahead: ahead}, func(conn net.Conn) net.Conn { return conn })
			for _, chunkSize := range []int{1000, testChunk} {
				if err := upload(t.Context(), api, testValue, chunkSize); err != nil {
					t.Errorf("%d bytes ahead, in chunks of %d: %v", ahead, chunkSize, err)
				}
			}
			for name, value := range map[string][]byte{"short": testValue[:5000], "oversized": make([]byte, MaxMessage+1)} {
				if err := upload(t.Context(), api, value, len(value)); status.Code(err) != codes.InvalidArgument {
					t.Errorf("%d bytes ahead, a %s value gave %v", ahead, name, err)
				}
			}
		})
	}
}

// callsConn yields the beginning of a call at each read.
type callsConn struct{ stuckConn }

func (callsConn) Read(p []byte) (int, error) { return copy(p, []byte{0, 0, 0, 1, 4, 0, 0, 0, 1}), nil }

func TestACallerThatReadsNoRefusalsIsNotReadEither(t *testing.T) {
	stuck := stuckConn{writing: make(chan struct{}), resume: make(chan struct{})}
	conn := newLiveConn(callsConn{stuck}, new(heardConn), NewActivity(), false)
	defer conn.silence.Stop()
	conn.in.left = 0
	go func() { _, _ = conn.Write(nil) }()
	<-stuck.writing
	for range maxUnanswered {
		must(conn.Read(make([]byte, frameHeader)))
	}
	var resumed atomic.Bool
	go func() {
		resumed.Store(true)
		close(stuck.resume)
	}()
	if must(conn.Read(make([]byte, frameHeader))); !resumed.Load() {
		t.Error("one call more was read while the write was blocked")
	}
}
