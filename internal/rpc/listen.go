package rpc

import (
	"context"
	"net"
)

// CloseWith returns conn, closed when ctx ends. gRPC's own closing waits for an
// end that does not read or does not finish its handshake.
func CloseWith(ctx context.Context, conn net.Conn) net.Conn {
	return &boundConn{Conn: conn, forget: context.AfterFunc(ctx, func() { conn.Close() })}
}

type boundConn struct {
	net.Conn
	forget func() bool
}

func (c *boundConn) Close() error {
	c.forget()
	return c.Conn.Close()
}

// WrapListener passes each accepted connection through wrap.
func WrapListener(l net.Listener, wrap func(net.Conn) net.Conn) net.Listener {
	return wrappingListener{l, wrap}
}

type wrappingListener struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l wrappingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(unannounced(conn)), nil
}
