package httpfront

import (
	"container/list"
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// connections is a listener with a limit. A new connection takes the place of the one that
// has been idle for longest, so that callers without the token cannot keep the others out.
type connections struct {
	net.Listener
	limit int
	stall time.Duration

	mu   sync.Mutex
	open int
	idle list.List // of the connections that carry no authorized call, oldest first
}

func limitConnections(listener net.Listener, limit int, stall time.Duration) *connections {
	return &connections{Listener: listener, limit: limit, stall: stall}
}

func (l *connections) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &connection{Conn: accepted, owner: l}
		l.mu.Lock()
		l.open++
		c.place = l.idle.PushBack(c)
		full, oldest := l.open > l.limit, l.idle.Front().Value.(*connection)
		if full {
			_ = oldest.closeLocked() // it is gone in any case
		}
		l.mu.Unlock()
		if !full || oldest != c {
			return c, nil
		}
	}
}

func (l *connections) closeIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.idle.Len() > 0 {
		_ = l.idle.Front().Value.(*connection).closeLocked() // it is gone in any case
	}
}

// connection is a caller's connection, whose writes fail once they stand still.
type connection struct {
	net.Conn
	owner *connections

	// Under the owner's lock.
	place  *list.Element // nil unless idle
	closed bool
}

type connectionKey struct{}

func withConnection(ctx context.Context, c net.Conn) context.Context {
	return context.WithValue(ctx, connectionKey{}, c)
}

func connectionOf(ctx context.Context) *connection { return ctx.Value(connectionKey{}).(*connection) }

func (c *connection) setIdle(idle bool) {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	c.leaveIdle()
	if idle && !c.closed {
		c.place = c.owner.idle.PushBack(c)
	}
}

func (c *connection) leaveIdle() {
	if c.place != nil {
		c.owner.idle.Remove(c.place)
		c.place = nil
	}
}

// Write tries again at intervals. The system wakes a blocked write only when megabytes are
// free, so one deadline would take a slow reader for one that has stopped.
func (c *connection) Write(p []byte) (written int, err error) {
	stall := c.owner.stall
	for moved := time.Now(); ; {
		if err := c.SetWriteDeadline(time.Now().Add(stall / 10)); err != nil {
			return written, err
		}
		n, err := c.Conn.Write(p[written:])
		if written += n; n > 0 {
			moved = time.Now()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(moved) >= stall {
			return written, err
		}
	}
}

// CloseWrite lets net/http deliver an answer to a caller that is still sending.
func (c *connection) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (c *connection) Close() error {
	c.owner.mu.Lock()
	defer c.owner.mu.Unlock()
	return c.closeLocked()
}

func (c *connection) closeLocked() error {
	if c.closed {
		return nil
	}
	c.leaveIdle()
	c.closed = true
	c.owner.open--
	return c.Conn.Close()
}
