package transport

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/relay"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	patience     = 30 * time.Second
	largeSize    = 10 << 20 // more than the buffers of a link hold
	testMaxValue = 2 * largeSize
)

// world is a cluster in which a test starts the nodes that it needs. Addresses
// are names that only the world resolves.
type world struct {
	testing.TB
	cluster  *config.Cluster
	protocol *coolcore.Protocol
	keys     []*identity.PrivateKey // by id
	rate     int                    // of each new connection in memory, if it is slow
	inMemory bool                   // needed under synctest, and loopback otherwise

	mu        sync.Mutex
	listeners map[string]net.Listener
	wires     []*cuttable
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newWorld(tb testing.TB, nodes, faults int) *world {
	w := &world{TB: tb, keys: make([]*identity.PrivateKey, nodes+1), listeners: map[string]net.Listener{}}
	var public []identity.PublicKey
	for id := 1; id <= nodes; id++ {
		w.keys[id] = must(identity.Generate())
		public = append(public, w.keys[id].Public())
	}
	w.cluster = must(config.NewCluster(config.InitOptions{Faults: &faults, Limits: config.Limits{MaxValue: testMaxValue, PeerQueueBytes: 4 * largeSize}}, public))
	w.protocol = must(w.cluster.Protocol())
	return w
}

func newMemoryWorld(tb testing.TB) *world {
	w := newWorld(tb, 4, 1)
	w.inMemory = true
	return w
}

func addressOf(id int) string { return fmt.Sprintf("node%d.test:1", id) }

// listen gives a node's name a new address.
func (w *world) listen(id int) (l net.Listener) {
	if w.inMemory {
		l = bufconn.Listen(256 << 10)
	} else {
		l = must(net.Listen("tcp", "127.0.0.1:0"))
	}
	w.Cleanup(func() { l.Close() })
	w.mu.Lock()
	defer w.mu.Unlock()
	w.listeners[addressOf(id)] = l
	return l
}

func (w *world) dial(ctx context.Context, address string) (_ net.Conn, err error) {
	var conn net.Conn
	w.mu.Lock()
	l := w.listeners[address]
	w.mu.Unlock()
	switch l := l.(type) {
	case nil:
		err = fmt.Errorf("lookup %s: no such host", address)
	case *bufconn.Listener:
		if conn, err = l.DialContext(ctx); err == nil && w.rate > 0 {
			conn = relay.Slow(conn, w.rate)
		}
	default:
		conn, err = rpc.DialTCP(ctx, l.Addr().String())
	}
	if err != nil {
		return nil, err
	}
	wire := &cuttable{Conn: conn, closed: make(chan struct{})}
	w.Cleanup(func() { conn.Close() })
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wires = append(w.wires, wire)
	return wire, nil
}

// cut makes every present connection lose all that is sent, its closing too.
func (w *world) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, wire := range w.wires {
		wire.isCut.Store(true)
	}
}

type cuttable struct {
	net.Conn
	isCut  atomic.Bool
	once   sync.Once
	closed chan struct{}
}

func (c *cuttable) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.isCut.Load() {
		<-c.closed
		return 0, net.ErrClosed
	}
	return n, err
}

func (c *cuttable) Write(p []byte) (int, error) {
	if c.isCut.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *cuttable) Close() error {
	c.once.Do(func() { close(c.closed) })
	if c.isCut.Load() {
		return c.SetReadDeadline(time.Now())
	}
	return c.Conn.Close()
}

// node is a transport with a handler that records, unless a hook replaces it.
type node struct {
	*Transport
	metrics *metrics.Metrics
	logs    lockedBuffer
	changes atomic.Int64
	got     chan arrival

	deliver  func(context.Context, int, []Packet)
	receive  func(context.Context, int, *Incoming)
	outcomes func(context.Context, int, Cursor, uint64) (Page, error)
}

type arrival struct {
	from int
	Packet
	err error
}

func (n *node) LinkChanged(int) { n.changes.Add(1) }

func (n *node) Deliver(ctx context.Context, from int, packets []Packet) {
	if n.deliver != nil {
		n.deliver(ctx, from, packets)
		return
	}
	for _, p := range packets {
		n.got <- arrival{from: from, Packet: p}
	}
}

func (n *node) Receive(ctx context.Context, from int, in *Incoming) {
	if n.receive != nil {
		n.receive(ctx, from, in)
		return
	}
	data, err := in.Read()
	n.got <- arrival{from, Packet{ID: in.ID, Message: coolcore.Message{Kind: in.Kind, Payload: coolcore.NewPayload(data)}}, err}
}

func (n *node) Outcomes(ctx context.Context, from int, after Cursor, have uint64) (Page, error) {
	return n.outcomes(ctx, from, after, have)
}

// start runs a node, after each setup has changed it.
func (w *world) start(id int, setups ...func(*node)) *node { return w.startAt(id, id, setups...) }

// startAt runs a node at the address of place.
func (w *world) startAt(id, place int, setups ...func(*node)) *node {
	local := &config.LocalNode{ID: id, Cluster: w.cluster, Key: w.keys[id], Dial: map[int]string{}}
	for _, other := range w.cluster.Nodes {
		local.Dial[other.ID] = addressOf(other.ID)
	}
	n := &node{metrics: metrics.New(w.protocol, id), got: make(chan arrival, 1<<13)}
	n.Transport = must(New(Options{
		Node: local, Protocol: w.protocol, LogProtocol: w.protocol, Listener: w.listen(place), Metrics: n.metrics, Handler: n, Dial: w.dial,
		Logger: hclog.New(&hclog.LoggerOptions{Output: &n.logs}),
	}))
	for _, setup := range setups {
		setup(n)
	}
	w.Cleanup(n.Close)
	n.Start()
	return n
}

// pair starts nodes 1 and 2 and waits for their link. The setups are node 2's.
func (w *world) pair(setups ...func(*node)) (one, two *node) {
	one, two = w.start(1), w.start(2, setups...)
	w.linked(one, two)
	return one, two
}

func (w *world) linked(a, b *node) {
	w.Helper()
	w.await("the link", func() bool { return a.Link(b.self).Up && b.Link(a.self).Up })
}

// await returns how long the condition took to hold.
func (w *world) await(what string, condition func() bool) time.Duration {
	w.Helper()
	began := time.Now()
	for !condition() {
		if time.Since(began) > patience {
			w.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
	return time.Since(began)
}

func take[T any](tb testing.TB, c <-chan T) T {
	tb.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(patience):
		tb.Fatal("nothing arrived")
		panic("unreachable")
	}
}

// expect requires the next arrivals to be the packets.
func (w *world) expect(n *node, from int, packets ...Packet) {
	w.Helper()
	for i, want := range packets {
		if got := take(w, n.got); got.err != nil || got.from != from || !samePacket(got.Packet, want) {
			w.Fatalf("packet %d: got %v of %v with %d bytes from node %d (error %v), want %v of %v with %d bytes from node %d", i,
				got.Message.Kind, got.ID, got.Message.Payload.Len(), got.from, got.err, want.Message.Kind, want.ID, want.Message.Payload.Len(), from)
		}
	}
}

func samePacket(p, q Packet) bool {
	a, b := p.Message, q.Message
	return p.ID == q.ID && a.Kind == b.Kind && a.Bit == b.Bit && a.Want == b.Want && a.Round == b.Round && a.Step == b.Step &&
		bytes.Equal(a.Payload.Bytes(), b.Payload.Bytes())
}

// stub returns a generated client that talks to a node as key.
func (w *world) stub(key *identity.PrivateKey, to int) coolv1.PeerServiceClient {
	conn := must(rpc.Dial(addressOf(to), key, w.keys[to].Public(), grpc.WithContextDialer(w.dial)))
	w.Cleanup(func() { conn.Close() })
	return coolv1.NewPeerServiceClient(conn)
}

func (w *world) openSignal(client coolv1.PeerServiceClient) (coolv1.PeerService_SignalClient, error) {
	stream, err := client.Signal(w.Context())
	if err != nil {
		return nil, err
	}
	_ = stream.Send(&coolv1.SignalRequest{Hello: Hello(w.cluster, w.protocol)})
	_, err = stream.Recv()
	return stream, err
}

func (w *world) openBulk(client coolv1.PeerServiceClient) coolv1.PeerService_BulkClient {
	stream := must(client.Bulk(w.Context()))
	_ = stream.Send(&coolv1.BulkRequest{Hello: Hello(w.cluster, w.protocol)})
	must(stream.Recv())
	return stream
}

func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	return data
}

func bit(name string) Packet {
	return Packet{ID: names.ID{Name: name}, Message: coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.One}}
}

func offer(name string, data []byte) Packet {
	return Packet{ID: names.ID{Name: name}, Message: coolcore.Message{Kind: coolcore.KindOffer, Payload: coolcore.NewPayload(data)}}
}

// symbol returns a payload that is computed on demand, if value is large.
func symbol(p *coolcore.Protocol, value []byte, point int) coolcore.Payload {
	return p.Answer(point, 1, coolcore.WantShare, coolcore.Value, value)[1].Payload
}

func count(c prometheus.Collector) float64 { return testutil.ToFloat64(c) }

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) count(part string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), part)
}
