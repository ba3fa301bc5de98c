package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/admission"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// The tests run real engines on real stores, with disks and links in memory, in
// the virtual time of a synctest bubble.

const hour = time.Hour // of virtual time: far more than anything needs

type cluster struct {
	t        *testing.T
	protocol *coolcore.Protocol
	limits   config.Limits
	hosts    []*host // by node

	mu     sync.Mutex
	random *rand.Rand
	loss   float64
	cut    func(from, to int) bool
	said   map[utterance]string
	blamed map[int]int
	alter  func(from, to int, m coolcore.Message) (_ coolcore.Message, sent bool)
}

type host struct {
	c           *cluster
	node        int
	disk        *vfs.MemFS
	wrap        func(vfs.FS) vfs.FS
	opened      func()                 // runs between the opening of the store and the making of the engine
	engine      atomic.Pointer[Engine] // nil while it is down
	stop        func()
	older       atomic.Bool                     // the others take it for the first release
	symbolBytes atomic.Int64                    // received
	streams     map[int]*[2]chan peermsg.Packet // by receiver: signals and payloads
}

type setup struct {
	config coolcore.Config
	limits config.Limits
	seed   uint64
}

func run(t *testing.T, s setup, test func(c *cluster)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		if s.config.Nodes == 0 {
			s.config.Nodes, s.config.Faults = 4, 1
		}
		if s.config.InputWait == 0 {
			s.config.InputWait = time.Minute
		}
		s.limits = s.limits.WithDefaults()
		s.config.RoundTimeout, s.config.MaxValue = cmp.Or(s.config.RoundTimeout, 500*time.Millisecond), s.limits.MaxValue
		protocol, err := coolcore.New(s.config)
		if err != nil {
			t.Fatal(err)
		}
		c := &cluster{
			t: t, protocol: protocol, limits: s.limits, hosts: make([]*host, s.config.Nodes+1),
			random: rand.New(rand.NewPCG(s.seed, 1)), said: map[utterance]string{}, blamed: map[int]int{},
		}
		for _, node := range c.all() {
			c.hosts[node] = &host{c: c, node: node, disk: vfs.NewCrashableMem(), streams: map[int]*[2]chan peermsg.Packet{}}
			for _, to := range c.all() {
				c.hosts[node].streams[to] = &[2]chan peermsg.Packet{make(chan peermsg.Packet, 4096), make(chan peermsg.Packet, 256)}
			}
		}
		for _, h := range c.hosts[1:] {
			for to, streams := range h.streams {
				go c.carry(h.node, to, streams[0])
				go c.carry(h.node, to, streams[1])
			}
		}
		defer c.crash(c.all()...)
		c.start(c.all()...)
		test(c)
	})
}

func span(first, last int) (nodes []int) {
	for node := first; node <= last; node++ {
		nodes = append(nodes, node)
	}
	return nodes
}

func (c *cluster) all() []int     { return span(1, c.protocol.Config().Nodes) }
func (c *cluster) members() []int { return span(1, c.protocol.Members()) }

func (c *cluster) engine(node int) *Engine { return c.hosts[node].engine.Load() }

func (c *cluster) start(nodes ...int) {
	for _, node := range nodes {
		h := c.hosts[node]
		var disk vfs.FS = h.disk
		if h.wrap != nil {
			disk = h.wrap(disk)
		}
		data, err := store.Open("data", store.Options{FS: disk, Owner: store.Owner{Cluster: "test", Node: node}})
		if err != nil {
			c.t.Fatal(err)
		}
		if h.opened != nil {
			h.opened()
		}
		e := New(Options{
			Self: node, Protocol: c.protocol, Limits: c.limits, Store: data, Links: h,
			Logger: hclog.NewNullLogger(), Metrics: metrics.New(c.protocol, node),
		})
		ctx, cancel := context.WithCancel(c.t.Context())
		var running sync.WaitGroup
		running.Go(func() { _ = e.Run(ctx) })
		h.stop = func() { cancel(); running.Wait() }
		h.engine.Store(e)
	}
	c.relink()
}

// crash cuts the power: a disk keeps only what was synced.
func (c *cluster) crash(nodes ...int) {
	var stops []func()
	for _, node := range nodes {
		if h := c.hosts[node]; h.engine.Swap(nil) != nil {
			h.disk = h.disk.CrashClone(vfs.CrashCloneCfg{})
			stops = append(stops, h.stop)
		}
	}
	for _, stop := range stops {
		stop()
	}
	c.relink()
}

// wipe loses a node's disk, and with it the duty to stand by what it said.
func (c *cluster) wipe(node int) {
	c.hosts[node].disk = vfs.NewCrashableMem()
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.said, func(u utterance, _ string) bool { return u.from == node })
}

func (c *cluster) relink() {
	for _, node := range c.all() {
		for _, peer := range c.all() {
			if e := c.engine(node); e != nil && e.metrics.Peers()[peer] != nil {
				e.LinkChanged(peer)
			}
		}
	}
}

func (c *cluster) partition(cut func(from, to int) bool) {
	c.mu.Lock()
	c.cut = cut
	c.mu.Unlock()
	c.relink()
}

func (c *cluster) lose(share float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.loss = share
}

func (c *cluster) tamper(alter func(from, to int, m coolcore.Message) (_ coolcore.Message, sent bool)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.alter = alter
}

func (c *cluster) carry(from, to int, stream <-chan peermsg.Packet) {
	ctx := c.t.Context()
	for {
		select {
		case p := <-stream:
			e, m := c.engine(to), p.Message
			c.hosts[to].symbolBytes.Add(int64(m.Payload.Len()))
			switch {
			case e == nil:
			case m.Payload.Len() > transport.InlineLimit:
				e.Receive(ctx, peermsg.Header{From: from, ID: p.ID, Kind: m.Kind, Size: m.Payload.Len()}, incoming(m.Payload.Bytes()))
			default:
				p.Message.Payload = coolcore.NewPayload(bytes.Clone(m.Payload.Bytes()))
				e.Deliver(ctx, from, []peermsg.Packet{p})
			}
		case <-ctx.Done():
			return
		}
	}
}

type incoming []byte

func (in incoming) Read() ([]byte, error) { return bytes.Clone(in), nil }

func (in incoming) Compare(want coolcore.Payload, keep func() bool) (bool, []byte, error) {
	if equal := bytes.Equal(in, want.Bytes()); equal || !keep() {
		return equal, nil, nil
	}
	return false, bytes.Clone(in), nil
}

// utterance is something that a node may say in only one way, even after a crash.
type utterance struct {
	from, to int
	id       names.ID
	kind     coolcore.Kind
	round    int
}

func (c *cluster) record(from, to int, p peermsg.Packet) {
	m := p.Message
	key := utterance{from, to, p.ID, m.Kind, m.Round}
	switch {
	case m.Kind == coolcore.KindNoInput:
		key.kind = coolcore.KindOffer
	case m.Kind == coolcore.KindAux, m.Kind == coolcore.KindDecided, m.Kind.HasPayload():
	case m.Kind == coolcore.KindSuccess && m.Step == 3:
	default:
		return
	}
	data := m.Payload.Bytes()
	word := fmt.Sprintf("%v %v %d %x", m.Kind, m.Bit, len(data), data[:min(len(data), 16)])
	if before, ok := c.said[key]; ok && before != word {
		c.t.Errorf("node %d told node %d %q and then %q in %v", from, to, before, word, p.ID)
	}
	c.said[key] = word
}

func (h *host) Send(to int, packets []peermsg.Packet) {
	c := h.c
	if !h.Reachable(to) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range packets {
		if err := c.protocol.Check(coolcore.Route{From: h.node, To: to, Leader: p.ID.Leader}, p.Message); err != nil {
			c.t.Errorf("node %d sent node %d: %v", h.node, to, err)
		}
		c.record(h.node, to, p)
		if c.alter != nil {
			var sent bool
			if p.Message, sent = c.alter(h.node, to, p.Message); !sent {
				continue
			}
		}
		stream := h.streams[to][0]
		if p.Message.Payload.Len() > transport.InlineLimit {
			stream = h.streams[to][1]
		}
		if c.random.Float64() >= c.loss && len(stream) < cap(stream) {
			stream <- p
		}
	}
}

func (h *host) SendWait(_ context.Context, to int, packets []peermsg.Packet) error {
	h.Send(to, packets)
	return nil
}

func (h *host) Reachable(peer int) bool {
	h.c.mu.Lock()
	defer h.c.mu.Unlock()
	return h.engine.Load() != nil && h.c.engine(peer) != nil && (h.c.cut == nil || !h.c.cut(h.node, peer))
}

func (h *host) OffersFastPath(peer int) bool {
	return h.Reachable(peer) && !h.c.hosts[peer].older.Load()
}

func (h *host) Blame(peer int, _ error) {
	h.c.mu.Lock()
	defer h.c.mu.Unlock()
	h.c.blamed[peer]++
}

func (h *host) ListOutcomes(ctx context.Context, member int, after peermsg.Cursor, have uint64) (peermsg.Page, error) {
	e := h.c.engine(member)
	if e == nil || !h.c.hosts[member].Reachable(h.node) {
		return peermsg.Page{}, errors.New("no link")
	}
	return e.Outcomes(ctx, h.node, after, have, transport.PageSize)
}

// propose gives a value to a member as a client would, trying again until the
// member has stored it, and returns the first receipt.
func (c *cluster) propose(node int, id names.ID, value []byte) Receipt {
	for deadline := time.Now().Add(hour); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if r := c.proposeOnce(node, id, value); r.Err == nil {
			return r
		}
	}
	c.t.Errorf("node %d never took %v", node, id)
	return Receipt{}
}

func (c *cluster) proposeOnce(node int, id names.ID, value []byte) Receipt {
	e := c.engine(node)
	if e == nil {
		return Receipt{Err: ErrStopped}
	}
	receipts := make(chan Receipt, 2)
	p := &Proposal{Request: core.Request{ID: id, ConfirmStored: true}, Reply: func(r Receipt) { receipts <- r }}
	if len(value) <= 64<<10 {
		p.Value = value
		e.Propose([]*Proposal{p})
	} else if err := e.Upload(c.t.Context(), p, len(value), func() ([]byte, error) { return value, nil }); err != nil {
		return Receipt{Err: err}
	}
	defer e.Abandon([]*Proposal{p})
	select {
	case r := <-receipts:
		return r
	case <-e.Stopped():
		return Receipt{Err: e.Err()}
	case <-time.After(hour):
		return Receipt{Err: context.DeadlineExceeded}
	}
}

func (c *cluster) proposeAt(nodes []int, id names.ID, value []byte) {
	var group sync.WaitGroup
	for _, node := range nodes {
		group.Go(func() { c.propose(node, id, value) })
	}
	group.Wait()
}

// await waits for an outcome without asking for it, which would hide a node that
// does not get there by itself.
func (c *cluster) await(node int, id names.ID) (coolcore.Outcome, []byte) {
	c.t.Helper()
	for wait, deadline := time.Millisecond, time.Now().Add(hour); time.Now().Before(deadline); wait = min(2*wait, time.Second) {
		result, err := c.engine(node).disk.readOutcome(id, math.MaxInt)
		if err != nil {
			c.t.Fatal(err)
		}
		if result.Outcome != coolcore.Pending {
			return result.Outcome, result.Value
		}
		time.Sleep(wait)
	}
	for _, node := range c.all() {
		if e := c.engine(node); e != nil {
			report, _ := e.Inspect(c.t.Context(), id)
			c.t.Logf("node %d: in %v, input %d, heard %v, %d active", node, report.State.Stage(), report.State.Input, report.Heard, c.load(node).Active)
		}
	}
	c.t.Fatalf("%v is still pending at node %d", id, node)
	return coolcore.Pending, nil
}

func (c *cluster) wantValue(nodes []int, id names.ID, want []byte) {
	c.t.Helper()
	for _, node := range nodes {
		if outcome, value := c.await(node, id); outcome != coolcore.Value || !bytes.Equal(value, want) {
			c.t.Fatalf("%v at node %d: %v of %d bytes, want the value of %d", id, node, outcome, len(value), len(want))
		}
	}
}

func (c *cluster) load(node int) Load {
	load, err := c.engine(node).Load()
	if err != nil {
		c.t.Fatal(err)
	}
	return load
}

// wantRest checks that a cluster with nothing to do has given back all it took.
func (c *cluster) wantRest() {
	c.t.Helper()
	time.Sleep(3 * time.Minute)
	synctest.Wait()
	for _, node := range c.all() {
		load := c.load(node)
		if load.Load != (core.Load{}) || load.Unfinished != 0 {
			c.t.Errorf("node %d still has %+v", node, load)
		}
		for peer, p := range load.Peers {
			if p.Kept.Held != 0 || p.Kept.Names == 0 && p.Kept.Bytes != 0 {
				c.t.Errorf("node %d still keeps %+v for node %d", node, p.Kept, peer)
			}
		}
		e := c.engine(node)
		_ = e.do(func(time.Duration) {
			for pool := range admission.Pools(c.protocol.Members()) {
				if used := e.core.PoolLoad(pool); used != (admission.Usage{}) {
					c.t.Errorf("node %d still has %+v in pool %d", node, used, pool)
				}
			}
		})
	}
	if len(c.blamed) > 0 {
		c.t.Errorf("honest nodes were blamed: %v", c.blamed)
	}
}

func name(i int) names.ID { return names.ID{Name: fmt.Sprint("instance-", i)} }

func valueOf(seed, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(value)
	return value
}
