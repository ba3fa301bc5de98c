// Package relay puts a slow or broken network between loopback TCP ports, for
// tests and benchmarks.
//
// A [Relay] stands before one port, and a [Mesh] between every two nodes of a
// cluster. The caller routes traffic through them with the [dial] tables of
// node.toml and client.toml, and must close them.
//
// It serves the project's own tests and benchmarks, and is not a public API.
package relay

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Direction is one way of a connection.
type Direction int

// The directions.
const (
	Forward Direction = iota // from the dialer to the target
	Back
)

// Shape is what the network does to the bytes of one direction. The zero value
// passes them at once.
type Shape struct {
	Delay time.Duration
	Limit *Limit // nil for none
	// Hold keeps back every byte, and the news that a connection has ended, as a
	// network does that drops packets silently. Nothing is lost.
	Hold bool
}

// Relay forwards connections to one target. It is safe for concurrent use.
type Relay struct {
	target   string
	listener net.Listener
	running  sync.WaitGroup

	mu             sync.Mutex
	shapes         [2]Shape
	reshaped       chan struct{} // closed and replaced at each change
	refusing       bool
	inFlight, peak [2]int
	era            context.Context // of the connections since the last reset
	reset          context.CancelFunc
}

// New starts a relay on a free port. The target must be a loopback IP and port.
func New(target string) (*Relay, error) {
	if at, err := netip.ParseAddrPort(target); err != nil || !at.Addr().IsLoopback() {
		return nil, fmt.Errorf("relay: the target %q is not a loopback address such as 127.0.0.1:7410", target)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("relay: %w", err)
	}
	r := &Relay{target: target, listener: listener, reshaped: make(chan struct{})}
	r.era, r.reset = context.WithCancel(context.Background())
	r.running.Go(r.accept)
	return r, nil
}

// Address returns what to dial in place of the target.
func (r *Relay) Address() string { return r.listener.Addr().String() }

// SetShape changes one direction, for open connections too.
func (r *Relay) SetShape(d Direction, s Shape) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.shapes[d] = s
	close(r.reshaped)
	r.reshaped = make(chan struct{})
}

// SetRefusing with true resets every connection, and each new one until it is
// called with false.
func (r *Relay) SetRefusing(refusing bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.refusing = refusing; refusing {
		r.reset()
		r.era, r.reset = context.WithCancel(context.Background())
	}
}

// Peak returns the most bytes that have been on their way at once in one direction.
func (r *Relay) Peak(d Direction) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.peak[d]
}

func (r *Relay) count(d Direction, bytes int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inFlight[d] += bytes
	r.peak[d] = max(r.peak[d], r.inFlight[d])
}

// Close resets every connection, and waits for the relay to end.
func (r *Relay) Close() {
	r.listener.Close()
	r.SetRefusing(true)
	r.running.Wait()
}

// passage waits while d is held, and returns its shape.
func (r *Relay) passage(ctx context.Context, d Direction) (Shape, error) {
	for {
		r.mu.Lock()
		shape, reshaped := r.shapes[d], r.reshaped
		r.mu.Unlock()
		if !shape.Hold {
			return shape, ctx.Err()
		}
		select {
		case <-reshaped:
		case <-ctx.Done():
			return shape, ctx.Err()
		}
	}
}

func (r *Relay) accept() {
	for {
		conn, err := r.listener.Accept()
		if err != nil {
			return
		}
		r.mu.Lock()
		era, refusing := r.era, r.refusing
		r.mu.Unlock()
		if refusing {
			abort(conn.(*net.TCPConn))
		} else {
			r.running.Go(func() { r.serve(era, conn.(*net.TCPConn)) })
		}
	}
}

func (r *Relay) serve(ctx context.Context, near *net.TCPConn) {
	defer near.Close()
	defer context.AfterFunc(ctx, func() { abort(near) })()
	if _, err := r.passage(ctx, Forward); err != nil {
		return
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", r.target)
	if err != nil {
		_, _ = r.passage(ctx, Back) // the refusal is news too
		abort(near)
		return
	}
	far := conn.(*net.TCPConn)
	defer far.Close()
	defer context.AfterFunc(ctx, func() { abort(far) })()

	var pipes sync.WaitGroup
	pipes.Go(func() { newPipe(r, Forward, near, far).run(ctx) })
	pipes.Go(func() { newPipe(r, Back, far, near).run(ctx) })
	pipes.Wait()
}

// abort closes with a reset.
func abort(conn *net.TCPConn) {
	_ = conn.SetLinger(0) // it may be closed already
	conn.Close()
}
