package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/service"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// Options adjust a node. The zero value is valid.
type Options struct {
	Logger hclog.Logger // gets the node's diagnostics; nil discards them

	// StateMachine is given the entries of the ordered log. Application is its name, which must
	// be the one in cluster.toml. Both are left out in a cluster that names none.
	StateMachine StateMachine
	Application  string

	fs        vfs.FS        // tests' disk
	hangLimit time.Duration // tests' limit, in place of defaultHangLimit
}

// Node is a running node. Its methods are safe for concurrent use.
type Node struct {
	id, members int
	fs          vfs.FS
	logger      hclog.Logger
	metrics     *metrics.Metrics
	started     time.Time

	current   atomic.Pointer[configuration]
	refusal   atomic.Pointer[refusal] // nil unless the last reload was refused
	reloading sync.Mutex              // held while the files are read too
	applying  sync.Mutex              // orders a reload, new engines and closing
	closing   bool

	ports     ports
	clients   *rpc.Access
	api       *service.Service
	machine   *engine.Machine
	transport *transport.Transport
	engines   atomic.Pointer[engines] // nil until the stores have opened, and replaced after one has failed
	loads     loads
	health    *readiness

	disk      store.Monitor
	hangLimit time.Duration
	unopened  atomic.Pointer[error] // why there is no engine yet
	trial     atomic.Pointer[trial] // nil unless the store has been reopened

	running sync.WaitGroup
	close   func() error
	done    chan struct{}
}

// Start opens the node whose folder is dir, and serves until [Node.Close]. It
// does not wait for the other nodes: see [Node.WaitReady].
//
// It fails if the folder is invalid, in use, or from another cluster or a newer
// release, or if a port is taken. What is stored is then left as it was.
//
// If the disk hangs, Start returns after about 10 s with a node that is not ready.
// That node opens its store when it can, and [Node.Ready] gives the reason until then.
func Start(dir string, o Options) (*Node, error) {
	local, err := loadConfiguration(dir, 0)
	if err != nil {
		return nil, err
	}
	n := &Node{
		id: local.ID, members: local.Cluster.Committee(), fs: o.fs, logger: o.Logger,
		metrics: metrics.New(local.protocol, local.ID), started: local.loadedAt, health: newReadiness(),
		hangLimit: cmp.Or(o.hangLimit, defaultHangLimit), done: make(chan struct{}),
	}
	n.current.Store(local)
	n.metrics.SetNodes(local.Cluster.IDs())
	if n.machine, err = newMachine(local.Cluster, o); err != nil {
		return nil, fmt.Errorf("node %d: %w", local.ID, err)
	}
	if n.logger == nil {
		n.logger = hclog.NewNullLogger()
	}
	// The store comes first, so that a second daemon is told of the first one.
	first := n.beginOpening()
	if n.await(first.done, n.hangLimit) && first.err != nil {
		return nil, fmt.Errorf("node %d: %w", local.ID, first.err)
	}
	if err := n.serve(first); err != nil {
		return nil, errors.Join(fmt.Errorf("node %d: %w", local.ID, err), n.unlessDiskHangs(first.abandon))
	}
	return n, nil
}

// ID returns the node's number in cluster.toml.
func (n *Node) ID() int { return n.id }

// Close stops the node and releases its folder and ports. Unfinished instances
// go on when it starts again. Further calls return the same result.
//
// If the disk hangs, Close returns an error after about 3 s. Nothing that the node
// has confirmed is lost, but its folder stays locked until the disk answers or the
// process ends.
func (n *Node) Close() error { return n.close() }

// Done is closed once the node has stopped. That happens after [Node.Close], or by itself if
// the state machine fails. Close then returns the reason.
func (n *Node) Done() <-chan struct{} { return n.done }

func (n *Node) serve(first *opening) error {
	local := n.current.Load()
	err := n.ports.listenAt(local.Listen)
	if err == nil {
		n.transport, err = transport.New(transport.Options{
			Node: local.LocalNode, Protocol: local.protocol, LogProtocol: local.logProtocols.Rounds, Listener: &n.ports.peer,
			Logger: n.logger.Named("link"), Metrics: n.metrics, Handler: peerHandler{n},
		})
	}
	select {
	case <-first.done:
		if err == nil && first.err == nil {
			var e *engines
			e, err = n.newEngines(first.data)
			n.engines.Store(e)
		}
	default:
	}
	if err != nil {
		n.ports.close()
		return err
	}

	ctx, cancel := context.WithCancel(context.Background())
	var storeErr error
	n.running.Go(func() { n.watchReadiness(ctx) })
	n.running.Go(func() { n.shareRetention(ctx) })
	stopClients := n.serveClients(&n.ports.client)
	stopHTTP := n.serveHTTP(&n.ports.http)
	n.close = sync.OnceValue(func() error {
		defer close(n.done)
		n.endReloads()
		cancel()
		stopHTTP()
		return n.unlessDiskHangs(func() error {
			// Each may wait for the disk, which must not keep the other's port open.
			n.running.Go(stopClients)
			n.transport.Close()
			n.running.Wait()
			n.logger.Info("stopped")
			return storeErr
		})
	})
	n.running.Go(func() { storeErr = n.supervise(ctx, first) })
	n.logger.Info("started", "node", n.id, "n", len(local.Cluster.Nodes), "t", local.Cluster.Faults,
		"profile", local.Cluster.Profile.String(),
		"peer", local.Listen.Peer, "client", local.Listen.Client, "http", local.Listen.HTTP)
	return nil
}
