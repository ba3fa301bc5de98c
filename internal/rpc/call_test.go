package rpc

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/test/bufconn"

	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// talker's answer is larger than a stream's window.
type talker struct {
	coolv1.UnimplementedCoolServiceServer
}

func (talker) Status(context.Context, *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	return &coolv1.StatusResponse{Problem: strings.Repeat("x", 2*StreamWindow)}, nil
}

func TestACallIsGuardedFromBeforeItsRequestUntilItsAnswerIsGone(t *testing.T) {
	ends := map[string]func(t *testing.T, call grpc.ClientStream, cancel func()){
		"read": func(t *testing.T, call grpc.ClientStream, _ func()) {
			var response coolv1.StatusResponse
			if err := call.RecvMsg(&response); err != nil || len(response.Problem) != 2*StreamWindow {
				t.Errorf("got %d bytes and %v", len(response.Problem), err)
			}
		},
		"cancelled": func(_ *testing.T, _ grpc.ClientStream, cancel func()) { cancel() },
		"unread": func(t *testing.T, call grpc.ClientStream, _ func()) {
			time.Sleep(flushLimit + time.Second)
			if call.RecvMsg(new(coolv1.StatusResponse)) == nil {
				t.Error("the answer was kept")
			}
		},
	}
	for name, end := range ends {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var open atomic.Int64
				wantOpen := func(when string, want int64) {
					if synctest.Wait(); open.Load() != want {
						t.Errorf("%s, the guard has %d calls", when, open.Load())
					}
				}
				conn := dialGuarded(t, func(_ context.Context, _ string, run func() error) error {
					open.Add(1)
					defer open.Add(-1)
					return run()
				})
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				call := must(conn.NewStream(ctx, &grpc.StreamDesc{}, coolv1.CoolService_Status_FullMethodName, grpc.MaxCallRecvMsgSize(3*StreamWindow)))
				wantOpen("before the request", 1)
				must(0, call.SendMsg(new(coolv1.StatusRequest)))
				wantOpen("with the answer unread", 1)
				end(t, call, cancel)
				wantOpen("at the end", 0)
			})
		})
	}
}

func dialGuarded(t *testing.T, guard Guard) *grpc.ClientConn {
	key, l := must(identity.Generate()), bufconn.Listen(1<<16)
	server := Guarded{NewServer(key, func(identity.PublicKey) bool { return true }, nil), guard}
	coolv1.RegisterCoolServiceServer(server, talker{})
	go func() { _ = server.Serve(l) }()
	conn := must(Dial("node.test:1", key, key.Public(), through(l)))
	t.Cleanup(func() { conn.Close(); server.Stop() })
	return conn
}

// stuckConn is a connection whose writes wait for an end that does not read.
type stuckConn struct {
	net.Conn
	writing, resume chan struct{}
}

func (c stuckConn) Write(p []byte) (int, error) {
	close(c.writing)
	<-c.resume
	return len(p), nil
}

func TestACancelledCallIsFlushedOnlyOnceItsConnectionMoves(t *testing.T) {
	stuck := stuckConn{writing: make(chan struct{}), resume: make(chan struct{})}
	conn, c := &holdingConn{Conn: stuck}, new(call)
	c.queued.Add(1)
	go func() { _, _ = conn.Write(nil) }()
	<-stuck.writing
	ctx, cancel := context.WithCancel(peer.NewContext(t.Context(), &peer.Peer{AuthInfo: caller{conn: conn}}))
	cancel()

	var resumed atomic.Bool
	go func() {
		resumed.Store(true)
		close(stuck.resume)
	}()
	if c.awaitSent(ctx); !resumed.Load() {
		t.Error("the call ended while gRPC held its answer")
	}
}
