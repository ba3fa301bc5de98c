package rpc

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/identity"
)

const (
	maxHandshakes = 512
	// maxHandshakeBytes is several times what a caller needs. TLS itself would
	// buffer 256 KiB of certificates.
	maxHandshakeBytes = 32 << 10
)

var errLongHandshake = errors.New("the TLS handshake is longer than 32 KiB; show only the key's own certificate")

// caller is the other end of an admitted connection.
type caller struct {
	credentials.TLSInfo
	key  identity.PublicKey
	conn *holdingConn

	activity *Activity
}

func callerOf(ctx context.Context) (c caller, ok bool) {
	if p, found := peer.FromContext(ctx); found {
		c, ok = p.AuthInfo.(caller)
	}
	return c, ok
}

// Caller returns the key that made the call of a handler's ctx.
func Caller(ctx context.Context) (identity.PublicKey, error) {
	if c, ok := callerOf(ctx); ok {
		return c.key, nil
	}
	return identity.PublicKey{}, status.Error(codes.Unauthenticated, "the call did not come over TLS")
}

// HangUp closes the connection of a handler's ctx, which frees all that waits for it.
func HangUp(ctx context.Context) {
	if c, ok := callerOf(ctx); ok {
		c.conn.Close()
	}
}

// connLimiter is a server's TLS, with bounds on the connections before and after the
// handshake. At a bound it closes an old connection rather than refuse a new one,
// because refusing would let whoever came first lock everyone out.
type connLimiter struct {
	credentials.TransportCredentials
	perKey  int
	refused func(remote string, err error)

	mu         sync.Mutex
	handshakes map[netip.Prefix][]net.Conn // oldest first
	inProgress int
	admitted   map[identity.PublicKey][]net.Conn // oldest first
}

func newConnLimiter(tls credentials.TransportCredentials, perKey int, refused func(string, error)) *connLimiter {
	return &connLimiter{
		TransportCredentials: tls, perKey: perKey, refused: refused,
		handshakes: map[netip.Prefix][]net.Conn{}, admitted: map[identity.PublicKey][]net.Conn{},
	}
}

func (l *connLimiter) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	host := hostOf(raw.RemoteAddr())
	l.begin(host, raw)
	metered := &meteredConn{Conn: raw, left: maxHandshakeBytes}
	wire := &heardConn{Conn: metered}
	under := &holdingConn{Conn: wire}
	conn, info, err := l.TransportCredentials.ServerHandshake(under)
	l.end(host, raw)
	var key identity.PublicKey
	if err == nil {
		key, err = identity.PeerKey(info.(credentials.TLSInfo).State)
	}
	if err != nil {
		// A port probe, or a caller that is stopping, left by itself.
		if l.refused != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
			l.refused(raw.RemoteAddr().String(), err)
		}
		return nil, nil, err
	}
	metered.trusted = true
	l.admit(key, raw)
	live := newLiveConn(batchingConn{conn, under}, wire, NewActivity(), false)
	return &admittedConn{Conn: live, raw: raw, limiter: l, key: key}, caller{info.(credentials.TLSInfo), key, under, live.activity}, nil
}

// begin makes room at the cost of the host with the most handshakes.
func (l *connLimiter) begin(host netip.Prefix, raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inProgress == maxHandshakes {
		busiest := host
		for other, conns := range l.handshakes {
			if len(conns) > len(l.handshakes[busiest]) {
				busiest = other
			}
		}
		oldest := l.handshakes[busiest][0]
		oldest.Close()
		l.inProgress -= remove(l.handshakes, busiest, oldest)
	}
	l.handshakes[host] = append(l.handshakes[host], raw)
	l.inProgress++
}

func (l *connLimiter) end(host netip.Prefix, raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inProgress -= remove(l.handshakes, host, raw)
}

func (l *connLimiter) admit(key identity.PublicKey, raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if conns := l.admitted[key]; len(conns) == l.perKey {
		conns[0].Close()
		remove(l.admitted, key, conns[0])
	}
	l.admitted[key] = append(l.admitted[key], raw)
}

// remove returns how many connections it removed: 0 or 1.
func remove[K comparable](groups map[K][]net.Conn, group K, conn net.Conn) int {
	i := slices.Index(groups[group], conn)
	if i < 0 {
		return 0
	}
	if groups[group] = slices.Delete(groups[group], i, i+1); len(groups[group]) == 0 {
		delete(groups, group)
	}
	return 1
}

// hostOf returns the addresses that one machine can be assumed to hold.
func hostOf(remote net.Addr) netip.Prefix {
	tcp, ok := remote.(*net.TCPAddr)
	if !ok {
		return netip.Prefix{}
	}
	address := tcp.AddrPort().Addr().Unmap()
	return netip.PrefixFrom(address, min(address.BitLen(), 64)).Masked()
}

// meteredConn limits what is read before the other end has proved its key.
type meteredConn struct {
	net.Conn
	left    int
	trusted bool
}

func (c *meteredConn) Read(p []byte) (int, error) {
	if c.trusted {
		return c.Conn.Read(p)
	}
	if c.left == 0 {
		return 0, errLongHandshake
	}
	n, err := c.Conn.Read(p[:min(len(p), c.left)])
	c.left -= n
	return n, err
}

type admittedConn struct {
	net.Conn
	raw     net.Conn
	limiter *connLimiter
	key     identity.PublicKey
}

func (c *admittedConn) Close() error {
	c.limiter.mu.Lock()
	remove(c.limiter.admitted, c.key, c.raw)
	c.limiter.mu.Unlock()
	return c.Conn.Close()
}
