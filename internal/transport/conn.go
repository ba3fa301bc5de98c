package transport

import (
	"context"
	"net"

	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/rpc"
)

// wireConn counts the bytes under TLS.
type wireConn struct {
	net.Conn
	metrics *metrics.Metrics
}

// wire returns conn, counted, and closed when ctx ends.
func (t *Transport) wire(ctx context.Context, conn net.Conn) net.Conn {
	return &wireConn{Conn: rpc.CloseWith(ctx, conn), metrics: t.options.Metrics}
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
