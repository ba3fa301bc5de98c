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
	key, shown identity.PublicKey
	conn       *holdingConn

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

// Shown returns the key that the server has proved to the caller of a handler's ctx.
func Shown(ctx context.Context) identity.PublicKey {
	c, _ := callerOf(ctx)
	return c.shown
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
	access  *Access
	perKey  int
	refused func(remote string, err error)

	mu         sync.Mutex
	handshakes map[netip.Prefix][]net.Conn // oldest first
	inProgress int
}

func newConnLimiter(access *Access, perKey int, refused func(string, error)) *connLimiter {
	return &connLimiter{
		TransportCredentials: credentials.NewTLS(nil), // only to describe itself: each handshake has its own
		access:               access, perKey: perKey, refused: refused, handshakes: map[netip.Prefix][]net.Conn{},
	}
}

func (l *connLimiter) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	host := hostOf(raw.RemoteAddr())
	l.begin(host, raw)
	metered := &meteredConn{Conn: raw, left: maxHandshakeBytes}
	wire := &heardConn{Conn: metered}
	under := &holdingConn{Conn: wire}
	entry := &connection{raw: raw}
	keys, admit := l.access.current()
	conn, info, err := credentials.NewTLS(keys.ServerTLS(admit, func(key identity.PublicKey) { entry.shown = key })).ServerHandshake(under)
	l.end(host, raw)
	if err == nil {
		entry.key, err = identity.PeerKey(info.(credentials.TLSInfo).State)
	}
	if err == nil {
		err = l.access.enter(entry, l.perKey)
	}
	if err != nil {
		// A port probe, or a caller that is stopping, left by itself.
		if l.refused != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
			l.refused(raw.RemoteAddr().String(), err)
		}
		return nil, nil, err
	}
	metered.trusted = true
	live := newLiveConn(batchingConn{conn, under}, wire, NewActivity(), false)
	return &admittedConn{live, l.access, entry}, caller{info.(credentials.TLSInfo), entry.key, entry.shown, under, live.activity}, nil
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

// remove returns how many connections it removed: 0 or 1.
func remove[K, C comparable](groups map[K][]C, group K, conn C) int {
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
