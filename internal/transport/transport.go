// Package transport carries protocol messages between the nodes of a cluster.
//
// Each node dials every peer, and sends on two streams, each on a connection of
// its own. The signal stream has bits and small payloads, many to a frame. The
// bulk stream has large payloads, in chunks. Package sendqueue decides their order.
//
// Any message may be lost, when a link goes down or a queue is full. The caller
// must ask again for what it lacks, at the least after [Handler.LinkChanged].
package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// InlineLimit is the largest payload that travels on the signal stream.
const InlineLimit = 16 << 10

// LogInlineLimit is the same for the log. A batch that shares its frame with the bits of
// its round spares the round a third of its writes.
const LogInlineLimit = 128 << 10

// What one peer can make the server hold is the product of these, with a stream
// window added to each request: 132 MiB.
const (
	connectionsPerPeer   = 4
	streamsPerConnection = 4
	maxRequest           = 256 << 10
)

// ErrLinkDown means that the link to a peer cannot send at present.
var ErrLinkDown = errors.New("the link is down")

// What the links carry.
type (
	// Packet is a message of an instance.
	Packet = peermsg.Packet
	// Cursor is a place in one node's list of outcomes.
	Cursor = peermsg.Cursor
	// Page names instances in which a node has an outcome.
	Page = peermsg.Page
)

// Handler takes what peers send. Its methods run concurrently, but Deliver never
// runs twice at once for one peer, nor does Receive or Outcomes. Each must
// return soon after its ctx ends.
type Handler interface {
	// LinkChanged says that either direction of a link came up or went down. It
	// must not block for long.
	LinkChanged(peer int)
	// Deliver takes a frame's packets, whose names are valid, and which but for the log's
	// notices passed Protocol.Check. Blocking holds up that peer alone. The slice is reused
	// afterwards, but the payloads are not.
	Deliver(ctx context.Context, from int, packets []Packet)
	// Receive takes a large payload, whose header has a valid name and passed
	// Protocol.CheckPayload. What is unread on return is skipped.
	Receive(ctx context.Context, from int, in *Incoming)
	// Outcomes answers a peer's [Transport.ListOutcomes] with at most PageSize
	// instances, and may wait for some. The peer's next call cancels ctx.
	Outcomes(ctx context.Context, from int, after Cursor, have uint64) (Page, error)
}

// Options configure a Transport. The first three are replaced by [Transport.Reconfigure].
type Options struct {
	Node     *config.LocalNode
	Protocol *coolcore.Protocol
	// LogProtocol checks the messages of the ordered log. Without it they are faults.
	LogProtocol *coolcore.Protocol
	Listener    net.Listener // closed by Close
	Logger      hclog.Logger // optional
	Metrics     *metrics.Metrics
	Handler     Handler
	// Dial, if set, makes the connections to peers in place of rpc.DialTCP.
	Dial func(ctx context.Context, address string) (net.Conn, error)
}

// Transport is one node's links. It is safe for concurrent use.
type Transport struct {
	options     Options
	log         hclog.Logger
	self        int
	incarnation uint64
	timeouts    timeouts
	born        time.Time
	setup       atomic.Pointer[setup]
	access      *rpc.Access
	server      *grpc.Server

	strangerLog *rate.Limiter

	ctx        context.Context
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	mu      sync.Mutex // orders Start, Reconfigure and Close
	started bool
	latest  map[int]*link // by node id, also of learners that have gone
}

type timeouts struct {
	hello time.Duration // to connect and exchange hellos
	stall time.Duration // to send stallBytes of a payload that has begun
	retry time.Duration // the longest wait between attempts to connect
}

// New returns a transport that does nothing until Start.
func New(o Options) (*Transport, error) {
	if o.Node == nil || o.Protocol == nil || o.Listener == nil || o.Metrics == nil || o.Handler == nil {
		return nil, errors.New("transport: the options need a node, a protocol, a listener, metrics and a handler")
	}
	if o.Logger == nil {
		o.Logger = hclog.NewNullLogger()
	}
	if o.Dial == nil {
		o.Dial = rpc.DialTCP
	}
	t := &Transport{
		options:     o,
		log:         o.Logger,
		self:        o.Node.ID,
		incarnation: rand.Uint64(),
		timeouts:    timeouts{hello: 30 * time.Second, stall: 20 * time.Second, retry: time.Second},
		born:        time.Now(),
		latest:      map[int]*link{},
		strangerLog: newLogLimiter(),
	}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	first := t.newSetup(o.Node, o.Protocol, o.LogProtocol)
	for _, l := range first.byKey {
		if o.Node.Dial[l.id] == "" || o.Metrics.Peers()[l.id] == nil {
			t.cancel()
			return nil, fmt.Errorf("transport: the options have no address or no metrics for node %d", l.id)
		}
	}
	t.setup.Store(first)
	t.access = rpc.NewAccess(o.Node.Keyring(), first.admits)
	t.server = t.access.NewServer(t.refused,
		rpc.ConnectionsPerKey(connectionsPerPeer), grpc.MaxConcurrentStreams(streamsPerConnection), grpc.MaxRecvMsgSize(maxRequest),
		grpc.StaticStreamWindowSize(streamWindow(o.Protocol.Members())))
	coolv1.RegisterPeerServiceServer(t.server, service{t: t})
	return t, nil
}

// streamWindow shares three wide windows among the members. They all send at once, over
// this node's one link, and what they send before its input has come fills the windows.
func streamWindow(members int) int32 {
	return int32(max(3*rpc.WideWindow/max(members-1, 3), rpc.StreamWindow))
}

// Start begins to serve and to dial. The handler may be called before it returns.
func (t *Transport) Start() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.started || t.ctx.Err() != nil {
		return
	}
	t.started = true
	t.goroutines.Go(func() {
		if err := t.server.Serve(rpc.WrapListener(t.options.Listener, func(conn net.Conn) net.Conn { return t.wire(t.ctx, conn) })); t.ctx.Err() == nil {
			t.log.Error("stopped accepting peers; restart the node", "error", err)
		}
	})
	t.startLinks()
}

// Close drops what is queued, cancels the handler's calls and waits for them.
// It waits for no peer.
func (t *Transport) Close() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.server.Stop()
	t.options.Listener.Close()
	t.goroutines.Wait()
}

// Send queues packets for a peer, and never blocks. It drops and counts them if
// the link is down or its queue is full. The slice may be reused afterwards.
func (t *Transport) Send(to int, packets []Packet) {
	if l := t.link(to); l != nil {
		l.outbox.add(packets)
	}
}

// SendWait queues each packet once little is ahead of it, so that it is
// neither dropped nor in the way of what Send is given. It fails with
// [ErrLinkDown] or ctx's error, and may have queued some of the packets by then.
func (t *Transport) SendWait(ctx context.Context, to int, packets []Packet) error {
	l := t.link(to)
	if l == nil {
		return noLink(to)
	}
	return l.outbox.addWhenIdle(ctx, packets)
}

// Reachable reports whether this node can send to peer. It takes no lock.
func (t *Transport) Reachable(peer int) bool {
	l := t.link(peer)
	return l != nil && l.outbox.isOpen.Load()
}

// OffersFastPath reports whether a peer's link is up, and its handshakes offer the fast path.
func (t *Transport) OffersFastPath(peer int) bool {
	l := t.link(peer)
	return l != nil && l.offers().fastPath
}

// OffersLog reports whether this node can send to a peer, and that peer has the ordered log.
func (t *Transport) OffersLog(peer int) bool {
	l := t.link(peer)
	return l != nil && l.outbox.takesLog()
}

// Link describes the link to peer.
func (t *Transport) Link(peer int) Link {
	l := t.link(peer)
	if l == nil {
		return Link{Problem: noLink(peer).Error()}
	}
	return l.describe()
}

// Blame records that peer sent a message that no honest node could have sent.
// A peer that keeps doing so is read more slowly.
func (t *Transport) Blame(peer int, err error) {
	if l := t.link(peer); l != nil {
		l.blame(err)
	}
}

func (t *Transport) link(peer int) *link {
	if links := t.setup.Load().links; 0 <= peer && peer < len(links) {
		return links[peer]
	}
	return nil
}

func noLink(peer int) error {
	return fmt.Errorf("%w: node %d is not a peer of this node", ErrLinkDown, peer)
}

func (t *Transport) refused(remote string, err error) {
	if t.ctx.Err() != nil {
		return
	}
	t.options.Metrics.Strangers.Inc()
	if t.strangerLog.Allow() {
		t.log.Warn("refused a connection to the peer port", "remote", remote, "error", cut(err.Error(), maxErrorText))
	}
}

// sleep waits for d, or until ctx ends.
func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
