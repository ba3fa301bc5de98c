package transport

import (
	"context"
	"net"

	"github.com/cool-bft/cool/internal/metrics"
)

// wireConn counts the bytes under TLS.
type wireConn struct {
	net.Conn
	metrics *metrics.Metrics
	forget  func() bool
}

// wire returns conn, counted, and closed when ctx ends. gRPC's own closing waits
// for seconds on a peer that does not read or does not finish its handshake.
func (t *Transport) wire(ctx context.Context, conn net.Conn) net.Conn {
	return &wireConn{Conn: conn, metrics: t.options.Metrics, forget: context.AfterFunc(ctx, func() { conn.Close() })}
}

func (c *wireConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.metrics.WireReceived.Add(float64(max(n, 0)))
	return n, err
}

func (c *wireConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.metrics.WireSent.Add(float64(max(n, 0)))
	return n, err
}

func (c *wireConn) Close() error {
	c.forget()
	return c.Conn.Close()
}

type listener struct {
	net.Listener
	t *Transport
}

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.t.wire(l.t.ctx, conn), nil
}
