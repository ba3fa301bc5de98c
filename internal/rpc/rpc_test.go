package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/test/bufconn"

	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

func TestMain(m *testing.M) {
	// Go reads these once. Nothing listens at that port.
	if err := errors.Join(os.Setenv("HTTPS_PROXY", "http://127.0.0.1:1"), os.Unsetenv("NO_PROXY"), os.Unsetenv("no_proxy")); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture is a server that admits one key, and tells callers who they are.
type fixture struct {
	coolv1.UnimplementedCoolServiceServer
	t              *testing.T
	server, client *identity.PrivateKey
	refusals       chan error
}

func (*fixture) Status(ctx context.Context, _ *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	key, err := Caller(ctx)
	return &coolv1.StatusResponse{Problem: key.String()}, err
}

func serve(t *testing.T, l net.Listener, extra ...grpc.ServerOption) *fixture {
	f := &fixture{t: t, server: must(identity.Generate()), client: must(identity.Generate()), refusals: make(chan error, 4*maxHandshakes)}
	server := NewServer(f.server, func(key identity.PublicKey) bool { return key == f.client.Public() },
		func(_ string, err error) { f.refusals <- err }, extra...)
	coolv1.RegisterCoolServiceServer(server, f)
	go func() { _ = server.Serve(l) }()
	t.Cleanup(server.Stop)
	return f
}

func (f *fixture) call(address string, key *identity.PrivateKey, extra ...grpc.DialOption) (*grpc.ClientConn, error) {
	conn := must(Dial(address, key, f.server.Public(), extra...))
	f.t.Cleanup(func() { conn.Close() })
	response, err := coolv1.NewCoolServiceClient(conn).Status(f.t.Context(), &coolv1.StatusRequest{})
	if err == nil && response.Problem != key.Public().String() {
		f.t.Errorf("the caller is %s, want %s", response.Problem, key.Public())
	}
	return conn, err
}

func through(l *bufconn.Listener) grpc.DialOption {
	return grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.DialContext(ctx) })
}

func TestOnlyAdmittedKeysAreServed(t *testing.T) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	f := serve(t, l)
	must(f.call(l.Addr().String(), f.client))
	stranger := must(identity.Generate())
	if _, err := f.call(l.Addr().String(), stranger); err == nil {
		t.Fatal("a stranger was served")
	}
	if refusal, ok := errors.AsType[*identity.RefusedError](<-f.refusals); !ok || refusal.Key != stranger.Public() {
		t.Errorf("the refusal is %v", refusal)
	}
	if _, err := Caller(t.Context()); err == nil {
		t.Error("a context with no connection has a caller")
	}
}

func TestNothingGoesToAProxy(t *testing.T) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	f := serve(t, l)
	// This reaches loopback too, but Go does not exempt it from proxies.
	address := strings.Replace(l.Addr().String(), "127.0.0.1", "0.0.0.0", 1)
	if must(http.ProxyFromEnvironment(&http.Request{URL: &url.URL{Scheme: "https", Host: address}})) == nil {
		t.Fatal("no proxy applies, so the test shows nothing")
	}
	must(f.call(address, f.client))
}

func TestAddressReachesTheDialerUnresolved(t *testing.T) {
	l := bufconn.Listen(1 << 16)
	f := serve(t, l)
	for _, address := range []string{"node.test:1", "[fe80::1%eth0]:1"} {
		must(f.call(address, f.client, grpc.WithContextDialer(func(ctx context.Context, got string) (net.Conn, error) {
			if got != address {
				t.Errorf("dialled %q, want %q", got, address)
			}
			return l.DialContext(ctx)
		})))
	}
}

func TestBackoffStaysUnderASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, last, attempts := must(identity.Generate()), time.Now(), 0
		conn := must(Dial("node.test:1", key, key.Public(), grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if time.Since(last) > time.Second {
				t.Errorf("waited %v", time.Since(last))
			}
			last, attempts = time.Now(), attempts+1
			return nil, errors.New("down")
		})))
		conn.Connect()
		time.Sleep(5 * time.Minute)
		synctest.Wait()
		if conn.Close(); attempts < 300 || attempts > 600 {
			t.Errorf("%d attempts in 5 minutes", attempts)
		}
	})
}

func TestUnansweredDialIsRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reachable := time.Now().Add(4500 * time.Millisecond)
		conn, err := redial(t.Context(), func(ctx context.Context) (net.Conn, error) {
			if time.Now().Before(reachable) {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return new(net.TCPConn), nil
		})
		if conn == nil || time.Since(reachable) > time.Second {
			t.Errorf("got %v, %v after the host came up", err, time.Since(reachable))
		}
	})
}

func TestIdleConnectionStaysUntilItsKeyHasTooMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := bufconn.Listen(1 << 16)
		f := serve(t, l, ConnectionsPerKey(2))
		oldest := must(f.call("node.test:1", f.client, through(l)))
		must(f.call("node.test:1", f.client, through(l))).Close()
		synctest.Wait()
		second := must(f.call("node.test:1", f.client, through(l)))
		if time.Sleep(time.Hour); oldest.GetState() != connectivity.Ready {
			t.Fatalf("after an idle hour the connection is %v", oldest.GetState())
		}
		must(f.call("node.test:1", f.client, through(l)))
		if synctest.Wait(); oldest.GetState() == connectivity.Ready || second.GetState() != connectivity.Ready {
			t.Errorf("the oldest is %v and the second %v", oldest.GetState(), second.GetState())
		}
	})
}

func TestSilentConnectionsLockNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := bufconn.Listen(1 << 12)
		f := serve(t, l)
		for range maxHandshakes + 10 {
			must(l.Dial())
		}
		if synctest.Wait(); len(f.refusals) != 10 {
			t.Errorf("%d were closed, want 10", len(f.refusals))
		}
		must(f.call("node.test:1", f.client, through(l)))
		time.Sleep(handshakeTimeout)
		if synctest.Wait(); len(f.refusals) != maxHandshakes+10 {
			t.Errorf("%d were closed in time, want all", len(f.refusals))
		}
	})
}

type closeRecorder struct {
	net.Conn
	closed bool
}

func (c *closeRecorder) Close() error {
	c.closed = true
	return nil
}

func TestBusiestHostPaysForRoom(t *testing.T) {
	host := func(address string) netip.Prefix {
		return hostOf(net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address)))
	}
	g, honest := newConnLimiter(nil, 1, nil), new(closeRecorder)
	g.begin(host("192.0.2.1:1"), honest)
	for range 3 * maxHandshakes {
		g.begin(host("192.0.2.2:1"), new(closeRecorder))
	}
	if honest.closed || g.inProgress != maxHandshakes {
		t.Errorf("closed %v, with %d in progress", honest.closed, g.inProgress)
	}
	if host("[2001:db8::1]:1") != host("[2001:db8::2]:2") {
		t.Error("one IPv6 network counts as two hosts")
	}
}

func TestLongHandshakeIsCutShort(t *testing.T) {
	l := bufconn.Listen(1 << 20)
	f := serve(t, l)
	config := identity.ClientTLS(f.client, f.server.Public())
	config.NextProtos = []string{"h2"}
	chain := &config.Certificates[0].Certificate
	for range 200 {
		*chain = append(*chain, (*chain)[0])
	}
	conn := tls.Client(must(l.Dial()), config)
	defer conn.Close()
	_ = conn.Handshake()
	if err := <-f.refusals; !errors.Is(err, errLongHandshake) {
		t.Errorf("got %v", err)
	}
}

func TestLoggerEscapesAndFilters(t *testing.T) {
	var out strings.Builder
	l := grpcLogger{hclog.New(&hclog.LoggerOptions{Output: &out, Level: hclog.Debug})}
	l.Infoln("chatter")
	l.Warningf("peer said %s", "\x1b[2J")
	if got := out.String(); strings.Contains(got, "chatter") || !strings.Contains(got, `peer said \x1b[2J`) {
		t.Errorf("logged %q", got)
	}
}
