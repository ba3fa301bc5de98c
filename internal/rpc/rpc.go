// Package rpc holds the gRPC settings that the peer and client services share:
// pinned TLS, timers, bounds, and a codec.
//
// The codec writes plain protobuf, and the generated Send and Recv work as
// usual. To move a large bytes field without copying it, see [Bulk].
package rpc

import (
	"context"
	"net"
	"net/url"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/keepalive"

	"github.com/cool-bft/cool/internal/identity"
)

const (
	// MaxMessage is the size of the largest message that is received. It has room for
	// the largest entry of the log.
	MaxMessage = 1<<20 + 64<<10
	// StreamWindow is what the other end can make an unread stream hold. A link
	// of 100 Mbit/s with a round trip of 50 ms has 625 kB in flight.
	StreamWindow = 1 << 20
	// WideWindow is for an end that has few streams, or reads them all. gRPC keeps at
	// least three quarters of it open, which is more than the 4 MiB that Linux lets TCP
	// have in flight.
	WideWindow = 8 << 20

	// gRPC returns this window on receipt, so it bounds no memory. A large one needs
	// few updates.
	connectionWindow = 64 * StreamWindow
	maxHeaderBytes   = 16 << 10

	// Pings keep an idle connection from being silent. It is [liveConn] that ends a
	// dead one.
	pingAfter   = 10 * time.Second
	pingTimeout = 24 * time.Hour

	// A busy machine can have thousands of handshakes in progress. If they time out
	// and start again, none ever ends.
	handshakeTimeout = 20 * time.Second
	connectTimeout   = 30 * time.Second
	redialAfter      = time.Second

	defaultConnectionsPerKey = 256
)

// Dial returns a connection, made on first use, on which key talks to the
// holder of want. The address is resolved afresh at each attempt, and no proxy
// is used. Options in extra override the settings.
func Dial(address string, key *identity.PrivateKey, want identity.PublicKey, extra ...grpc.DialOption) (*grpc.ClientConn, error) {
	activity := NewActivity()
	for _, option := range extra {
		if given, ok := option.(*Activity); ok {
			activity = given
		}
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(clientCredentials{credentials.NewTLS(identity.ClientTLS(key, want)), activity}),
		grpc.WithNoProxy(),
		grpc.WithContextDialer(DialTCP),
		grpc.WithDisableServiceConfig(),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 800 * time.Millisecond},
			MinConnectTimeout: connectTimeout,
		}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingAfter, Timeout: pingTimeout, PermitWithoutStream: true}),
		grpc.WithIdleTimeout(0),
		grpc.WithStaticStreamWindowSize(StreamWindow),
		grpc.WithStaticConnWindowSize(connectionWindow),
		grpc.WithWriteBufferSize(writeBuffer),
		grpc.WithReadBufferSize(0), // TLS has one
		grpc.WithMaxHeaderListSize(maxHeaderBytes),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(MaxMessage)),
		experimental.WithBufferPool(Buffers),
	}
	target := url.URL{Scheme: "passthrough", Path: "/" + address}
	return grpc.NewClient(target.String(), append(options, extra...)...)
}

// NewServer returns a server that is key, and serves the keys for which admit
// is true. It calls refused, which may be nil, concurrently for each failed
// handshake. Options in extra override the settings.
//
// A key may have 256 connections. Bound their calls with [Guarded], which refuses
// where gRPC's own limit would leave the caller waiting. Stop waits for the handlers,
// and for stalled handshakes unless [CloseWith] ends them.
func NewServer(key *identity.PrivateKey, admit func(identity.PublicKey) bool, refused func(remote string, err error), extra ...grpc.ServerOption) *grpc.Server {
	return NewAccess(identity.Keyring{Current: key}, admit).NewServer(refused, extra...)
}

// NewServer is [NewServer] for keys that can change.
func (a *Access) NewServer(refused func(remote string, err error), extra ...grpc.ServerOption) *grpc.Server {
	perKey := defaultConnectionsPerKey
	for _, option := range extra {
		if limit, ok := option.(connectionsPerKey); ok {
			perKey = limit.most
		}
	}
	options := []grpc.ServerOption{
		grpc.Creds(newConnLimiter(a, perKey, refused)),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: pingAfter / 2, PermitWithoutStream: true}),
		grpc.StaticStreamWindowSize(StreamWindow),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.WriteBufferSize(writeBuffer),
		grpc.ReadBufferSize(0),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxRecvMsgSize(MaxMessage),
		grpc.ForceServerCodecV2(codec{}),
		grpc.WaitForHandlers(true),
		experimental.BufferPool(Buffers),
	}
	return grpc.NewServer(append(options, extra...)...)
}

// ConnectionsPerKey is an option of [NewServer]. One connection more closes the
// key's oldest, so that dead ones never keep a restarted caller out.
func ConnectionsPerKey(most int) grpc.ServerOption { return connectionsPerKey{most: max(most, 1)} }

type connectionsPerKey struct {
	grpc.EmptyServerOption
	most int
}

// clientCredentials give up on a server that accepts and then says nothing.
type clientCredentials struct {
	credentials.TransportCredentials
	activity *Activity
}

func (c clientCredentials) ClientHandshake(ctx context.Context, authority string, raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	wire := &heardConn{Conn: raw}
	under := &holdingConn{Conn: wire}
	conn, info, err := c.TransportCredentials.ClientHandshake(ctx, authority, under)
	if err != nil {
		return nil, nil, err
	}
	return newLiveConn(batchingConn{conn, under}, wire, c.activity, true), info, nil
}

// DialTCP is the dialer of [Dial]. While an attempt has no answer it starts
// another each second: TCP's own retries slow down, and never resolve the name
// again.
func DialTCP(ctx context.Context, address string) (net.Conn, error) {
	return redial(ctx, func(ctx context.Context) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		return unannounced(conn), err
	})
}

// redial returns the result of the first attempt that ends.
func redial(ctx context.Context, dial func(context.Context) (net.Conn, error)) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type result struct {
		conn net.Conn
		err  error
	}
	first := make(chan result)
	for {
		go func() {
			conn, err := dial(ctx)
			select {
			case first <- result{conn, err}:
			case <-ctx.Done():
				if err == nil {
					conn.Close()
				}
			}
		}()
		select {
		case r := <-first:
			return r.conn, r.err
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(redialAfter):
		}
	}
}
