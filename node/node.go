// Package node runs one node of a COOL cluster inside a Go program. It is all
// that coold runs.
//
// A node is made from the folder that coolctl init wrote for it. Programs talk
// to it, and to the other members, through package client.
package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// Options adjust a node. The zero value is valid.
type Options struct {
	Logger hclog.Logger // nil for no log

	fs vfs.FS // tests' disk
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	local    *config.LocalNode
	protocol *coolcore.Protocol
	fs       vfs.FS
	logger   hclog.Logger
	metrics  *metrics.Metrics
	started  time.Time

	transport *transport.Transport
	engine    atomic.Pointer[engine.Engine] // replaced after a failure of the store
	health    *readiness

	running sync.WaitGroup
	close   func() error
}

// Start opens the node whose folder is dir, and serves until [Node.Close]. It
// does not wait for the other nodes: see [Node.WaitReady].
//
// It fails if the folder is invalid, in use, or from another cluster or a newer
// release, or if a port is taken. What is stored is then left as it was.
func Start(dir string, o Options) (*Node, error) {
	local, err := config.LoadNode(dir)
	if err != nil {
		return nil, err
	}
	protocol, err := local.Cluster.Protocol()
	if err != nil {
		return nil, err
	}
	n := &Node{
		local: local, protocol: protocol, fs: o.fs, logger: o.Logger,
		metrics: metrics.New(protocol, local.ID), started: time.Now(), health: newReadiness(),
	}
	if n.logger == nil {
		n.logger = hclog.NewNullLogger()
	}
	// The store comes first, so that a second daemon is told of the first one.
	data, err := n.openStore()
	if err != nil {
		return nil, fmt.Errorf("node %d: %w", local.ID, err)
	}
	if err := n.serve(data); err != nil {
		return nil, errors.Join(fmt.Errorf("node %d: %w", local.ID, err), data.Close())
	}
	return n, nil
}

// ID returns the node's number in cluster.toml.
func (n *Node) ID() int { return n.local.ID }

// Close stops the node and releases its folder and ports. Unfinished instances
// go on when it starts again. Further calls return the same result.
func (n *Node) Close() error { return n.close() }

// listeners are the node's three ports.
type listeners struct{ peer, client, http net.Listener }

func (l *listeners) open(at config.Addresses) (err error) {
	if l.peer, err = listen("peers", at.Peer); err != nil {
		return err
	}
	if l.client, err = listen("clients", at.Client); err != nil {
		return err
	}
	l.http, err = listen("HTTP", at.HTTP)
	return err
}

func (l *listeners) close() {
	for _, listener := range []net.Listener{l.peer, l.client, l.http} {
		if listener != nil {
			_ = listener.Close() // nothing was served on it
		}
	}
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

func (n *Node) serve(data *store.Store) error {
	var ports listeners
	err := ports.open(n.local.Listen)
	if err == nil {
		n.transport, err = transport.New(transport.Options{
			Node: n.local, Protocol: n.protocol, Listener: ports.peer,
			Logger: n.logger.Named("link"), Metrics: n.metrics, Handler: peerHandler{n},
		})
	}
	if err != nil {
		ports.close()
		return err
	}
	n.engine.Store(n.newEngine(data))

	ctx, cancel := context.WithCancel(context.Background())
	var storeErr error
	n.running.Go(func() { storeErr = n.supervise(ctx, data) })
	n.running.Go(func() { n.watchReadiness(ctx) })
	n.transport.Start()
	stopClients := n.serveClients(ports.client)
	stopHTTP := n.serveHTTP(ports.http)
	n.close = sync.OnceValue(func() error {
		cancel()
		stopClients()
		stopHTTP()
		n.transport.Close()
		n.running.Wait()
		n.logger.Info("stopped")
		return storeErr
	})
	n.logger.Info("started", "node", n.local.ID, "n", len(n.local.Cluster.Nodes), "t", n.local.Cluster.Faults,
		"profile", n.local.Cluster.Profile.String(),
		"peer", n.local.Listen.Peer, "client", n.local.Listen.Client, "http", n.local.Listen.HTTP)
	return nil
}
