package node

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/cool-bft/cool/internal/config"
)

// ports are the node's three listeners.
type ports struct{ peer, client, http port }

// port is a listener whose address can change. The connections that it has accepted stay.
type port struct {
	mu       sync.Mutex
	address  string
	listener net.Listener
	replaced chan struct{} // closed when there is another listener, or the port is closed
	closed   bool
}

// move is a port's way to another address.
type move struct {
	port     *port
	whom, to string
}

// listenAt opens or moves the ports. If it fails, all are where they were.
func (ps *ports) listenAt(at config.Addresses) error {
	moves := slices.DeleteFunc([]move{{&ps.peer, "peers", at.Peer}, {&ps.client, "clients", at.Client}, {&ps.http, "HTTP", at.HTTP}},
		func(m move) bool { return m.port.at() == m.to })
	// A port may be in the way of itself, if only its host changes, or of another.
	var back []move
	for _, m := range moves {
		if from := m.port.at(); slices.ContainsFunc(moves, func(other move) bool { return samePort(from, other.to) }) {
			back = append(back, move{m.port, m.whom, from})
			m.port.vacate()
		}
	}
	err := makeMoves(moves)
	if err != nil {
		for _, m := range back {
			err = errors.Join(err, makeMoves([]move{m}))
		}
	}
	return err
}

func samePort(a, b string) bool {
	_, portA, errA := net.SplitHostPort(a)
	_, portB, errB := net.SplitHostPort(b)
	return errA == nil && errB == nil && portA == portB
}

// makeMoves makes all of them or none.
func makeMoves(moves []move) error {
	var opened []net.Listener
	for _, m := range moves {
		listener, err := listen(m.whom, m.to)
		if err != nil {
			for _, unused := range opened {
				_ = unused.Close() // nothing was served on it
			}
			return err
		}
		opened = append(opened, listener)
	}
	for i, m := range moves {
		m.port.replace(m.to, opened[i])
	}
	return nil
}

func listen(whom, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen for %s: %s is already in use; stop what uses it, "+
			"or choose other ports (coolctl init --base-port, or cluster.toml)", whom, address)
	case err != nil:
		return nil, fmt.Errorf("cannot listen for %s: %w; set an address of this machine under [listen] in node.toml", whom, err)
	}
	return listener, nil
}

func (ps *ports) close() {
	for _, p := range []*port{&ps.peer, &ps.client, &ps.http} {
		_ = p.Close() // nothing was served on it
	}
}

func (p *port) at() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.address
}

// vacate frees the address. Accept waits for the next one.
func (p *port) vacate() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.address = ""
	_ = p.listener.Close() // it can only be closed already
}

func (p *port) replace(address string, listener net.Listener) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		_ = listener.Close() // nothing was served on it
		return
	}
	p.release()
	p.address, p.listener, p.replaced = address, listener, make(chan struct{})
}

// release needs p.mu.
func (p *port) release() {
	if p.listener != nil {
		_ = p.listener.Close() // it can only be closed already
		close(p.replaced)
	}
}

// Accept implements [net.Listener].
func (p *port) Accept() (net.Conn, error) {
	for {
		p.mu.Lock()
		listener, replaced, closed := p.listener, p.replaced, p.closed
		p.mu.Unlock()
		if conn, err := listener.Accept(); closed || !errors.Is(err, net.ErrClosed) {
			return conn, err
		}
		<-replaced
	}
}

// Close implements [net.Listener].
func (p *port) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.closed = true
		p.release()
	}
	return nil
}

// Addr implements [net.Listener].
func (p *port) Addr() net.Addr {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.listener.Addr()
}
