// Package hostile is a faulty member for this project's tests and benchmarks. It
// holds a real member's key and speaks the real protocol. No released program
// imports it.
//
// It runs in place of coold, from that node's folder, which it only reads. It
// refuses a cluster that is not wholly on loopback. The caller must close it.
//
// It serves the project's own tests and benchmarks, and is not a public API.
package hostile

import (
	"context"
	"fmt"
	"hash/fnv"
	"maps"
	"math/bits"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/transport"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// MadeUp starts the name of every instance that a hostile member invents.
const MadeUp = "made-up/"

// Options say how a member misbehaves.
type Options struct {
	Behaviour Behaviour
	// Seed decides its choices. Members with the same seed tell the same lies.
	Seed uint64
	// Pause comes after each burst of a flood. Without one, a flood goes as fast as
	// its victims read.
	Pause time.Duration
	// Faulty are the hostile members, so that each aims at honest ones.
	Faulty []int
	// Reader is a key that the honest nodes let read. [FloodGets] needs it, and
	// [LieAboutLog] can use it.
	Reader *identity.PrivateKey
	// UnevenSize is the size of the large value of [UnevenBroadcasts], or 0 for 16 MiB.
	UnevenSize int
}

// Member is a running hostile member.
type Member struct {
	options   Options
	local     *config.LocalNode
	protocol  *coolcore.Protocol
	log       sequencer.Protocols
	transport *transport.Transport
	readers   map[int]*grpc.ClientConn // to the honest members, if a behaviour uses them
	clients   *grpc.Server
	origin    time.Time

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	acts    [len(behaviourNames)]atomic.Int64

	mu      sync.Mutex
	playing map[names.ID]*play
	past    memory
	seen    seenLog
}

// Start takes the place of the node whose folder is dir.
func Start(dir string, o Options) (*Member, error) {
	local, err := config.LoadNode(dir)
	if err != nil {
		return nil, err
	}
	if err := onLoopback(local); err != nil {
		return nil, err
	}
	m := &Member{options: o, local: local, origin: time.Now(), playing: map[names.ID]*play{}}
	if m.protocol, err = local.Cluster.Protocol(); err != nil {
		return nil, err
	}
	if m.log, err = sequencer.NewProtocols(m.protocol.Config(), order.NewRules(m.protocol.Members(), local.Cluster.Faults)); err != nil {
		return nil, err
	}
	clientPort, err := net.Listen("tcp", local.Listen.Client)
	if err != nil {
		return nil, err
	}
	if err := m.link(); err != nil {
		clientPort.Close()
		return nil, err
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.clients = rpc.NewServer(local.Key, local.AdmitsClient, nil, grpc.StreamInterceptor(m.hangStream), grpc.UnaryInterceptor(m.hangCall))
	coolv1.RegisterCoolServiceServer(m.clients, clientService{m: m})
	coolv1.RegisterLogServiceServer(m.clients, &logService{m: m})
	if m.does(FloodGets) || m.does(LieAboutLog) && o.Reader != nil {
		if err := m.dialAsReader(); err != nil {
			clientPort.Close()
			m.Close()
			return nil, err
		}
	}
	m.running.Go(func() { _ = m.clients.Serve(clientPort) }) // it ends with Close
	m.running.Go(m.keepTime)
	m.transport.Start()
	m.startFloods()
	if m.does(FloodGets) {
		m.floodGets()
	}
	return m, nil
}

func onLoopback(local *config.LocalNode) error {
	addresses := append(slices.Collect(maps.Values(local.Dial)), local.Listen.Peer, local.Listen.Client)
	for _, node := range local.Cluster.Nodes {
		addresses = append(addresses, node.Client)
	}
	for _, address := range addresses {
		if at, err := netip.ParseAddrPort(address); err != nil || !at.Addr().IsLoopback() {
			return fmt.Errorf("hostile: %s is not a loopback address; use a cluster that the test has made", address)
		}
	}
	return nil
}

func (m *Member) link() error {
	peerPort, err := net.Listen("tcp", m.local.Listen.Peer)
	if err != nil {
		return err
	}
	m.transport, err = transport.New(transport.Options{
		Node: m.local, Protocol: m.protocol, LogProtocol: m.log.Rounds, Listener: peerPort,
		Metrics: metrics.New(m.protocol, m.local.ID), Handler: peerHandler{m},
	})
	if err != nil {
		peerPort.Close()
	}
	return err
}

// Close stops the member and frees its ports.
func (m *Member) Close() {
	m.cancel()
	m.clients.Stop()
	m.transport.Close()
	m.running.Wait()
	for _, conn := range m.readers {
		conn.Close()
	}
}

func (m *Member) does(b Behaviour) bool { return m.options.Behaviour&b != 0 }

// others returns the nodes from 1 to last, without this one.
func (m *Member) others(last int) []int {
	var nodes []int
	for node := 1; node <= last; node++ {
		if node != m.local.ID {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// honest returns the members that are not hostile.
func (m *Member) honest() []int {
	return slices.DeleteFunc(m.others(m.protocol.Members()), func(node int) bool { return slices.Contains(m.options.Faulty, node) })
}

// victim is the honest member that a behaviour singles out. Members with the same
// seed choose the same one.
func (m *Member) victim() int {
	honest := m.honest()
	return honest[m.options.Seed%uint64(len(honest))]
}

// Acts returns how often the member has sent a burst of one flood or a false list,
// flattered, said that it has no input or has deleted a value, or done one of [AgainstLog]. It is 0 for the
// other behaviours.
func (m *Member) Acts(b Behaviour) int64 { return m.acts[bits.TrailingZeros64(uint64(b))].Load() }

func (m *Member) count(b Behaviour) { m.acts[bits.TrailingZeros64(uint64(b))].Add(1) }

// randomFor returns the same choices for an instance each time.
func (m *Member) randomFor(id names.ID) *rand.Rand {
	hash := fnv.New64a()
	hash.Write([]byte(id.Name))
	return rand.New(rand.NewPCG(m.options.Seed+uint64(id.Leader), hash.Sum64()))
}

func (m *Member) send(to int, id names.ID, messages ...coolcore.Message) {
	m.transport.Send(to, packetsOf(id, messages...))
}

func packetsOf(id names.ID, messages ...coolcore.Message) []transport.Packet {
	packets := make([]transport.Packet, len(messages))
	for i, message := range messages {
		packets[i] = transport.Packet{ID: id, Message: message}
	}
	return packets
}

func isMadeUp(id names.ID) bool { return strings.HasPrefix(id.Name, MadeUp) }

// pause reports whether d passed before the member was closed.
func (m *Member) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-m.ctx.Done():
	}
	return m.ctx.Err() == nil
}
