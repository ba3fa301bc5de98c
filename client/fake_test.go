package client

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// behaviour is how a scripted member behaves.
type behaviour string

const (
	honest     behaviour = "honest"
	lying      behaviour = "lying"      // at once, and in concert with the other liars
	hanging    behaviour = "hanging"    // takes every call, and neither reads nor answers
	overloaded behaviour = "overloaded" // always busy
	dead       behaviour = "dead"
)

var faults = []behaviour{lying, hanging, overloaded, dead}

// fakeCluster is scripted members behind real gRPC and TLS. It decides a value once a
// quorum has been given an input, or when the test says so.
type fakeCluster struct {
	t       *testing.T
	client  *Client
	members []*fakeMember
	dir     string

	mu      sync.Mutex
	changed chan struct{}
	values  map[names.ID][]byte
	ordered fakeLog
}

type fakeMember struct {
	coolv1.UnimplementedCoolServiceServer

	cluster   *fakeCluster
	local     *config.LocalNode
	behaviour behaviour
	server    *grpc.Server

	// before runs ahead of each call, and may block or fail it.
	before                       atomic.Pointer[func(ctx context.Context, method string) error]
	refusals                     atomic.Int64 // proposals still to be refused as busy
	streams, requests, abandoned atomic.Int64
	lags                         atomic.Bool // the next Get finds no outcome
	gets, served                 atomic.Int64

	// Under the cluster's lock.
	inputs   map[names.ID][]byte
	expected map[names.ID]bool
	deleted  bool    // it says that every decided value has expired
	entries  []claim // its list, sorted
	log      []claim
	epoch    uint64
	logScript
}

// newFakes starts n members. The first ones have the given behaviours, and the rest are honest.
func newFakes(t *testing.T, n int, behaviours ...behaviour) *fakeCluster {
	t.Helper()
	files := clustertest.New(t, config.InitOptions{Nodes: n, Limits: config.Limits{MaxValue: 4 << 20}})
	f := &fakeCluster{t: t, dir: files.Dir, changed: make(chan struct{}), values: map[names.ID][]byte{}}
	f.client = f.open()
	for i := range n {
		m := &fakeMember{
			cluster: f, local: must(config.LoadNode(files.NodeDir(i + 1))), behaviour: honest, epoch: 1,
			inputs: map[names.ID][]byte{}, expected: map[names.ID]bool{},
		}
		if i < len(behaviours) {
			m.behaviour = behaviours[i]
		}
		f.members = append(f.members, m)
	}
	for _, m := range f.members {
		if m.behaviour != dead {
			m.start()
		}
	}
	return f
}

// withFaults runs a test against t members of each bad behaviour, at two sizes.
func withFaults(t *testing.T, test func(*testing.T, *fakeCluster)) {
	for name, n := range map[string]int{"n=4": 4, "n=7": 7} {
		for _, bad := range faults {
			t.Run(name+"/"+string(bad), func(t *testing.T) {
				t.Parallel()
				test(t, newFakes(t, n, slices.Repeat([]behaviour{bad}, (n-1)/3)...))
			})
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func randomBytes(seed byte, size int) []byte {
	data := make([]byte, size)
	must(rand.NewChaCha8([32]byte{seed}).Read(data))
	return data
}

func (f *fakeCluster) open() *Client {
	c := must(Open(f.dir))
	f.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (f *fakeCluster) honest() []*fakeMember {
	return slices.DeleteFunc(slices.Clone(f.members), func(m *fakeMember) bool { return m.behaviour != honest })
}

func (f *fakeCluster) change(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
	close(f.changed)
	f.changed = make(chan struct{})
}

// await waits until a condition, which runs under the lock, holds.
func (f *fakeCluster) await(ctx context.Context, condition func() bool) error {
	for {
		f.mu.Lock()
		holds, changed := condition(), f.changed
		f.mu.Unlock()
		if holds {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *fakeCluster) wait(condition func() bool) {
	f.t.Helper()
	if err := f.await(clustertest.Context(f.t), condition); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fakeCluster) decide(id names.ID, value []byte) { f.change(func() { f.values[id] = value }) }

func (f *fakeCluster) holders(id names.ID) (count int) {
	for _, m := range f.members {
		if m.inputs[id] != nil {
			count++
		}
	}
	return count
}

func (m *fakeMember) start() {
	m.server = rpc.NewServer(m.local.Key, m.local.AdmitsClient, nil)
	coolv1.RegisterCoolServiceServer(m.server, m)
	coolv1.RegisterLogServiceServer(m.server, fakeLogServer{m: m})
	listener, server := must(net.Listen("tcp", m.local.Listen.Client)), m.server
	go func() { _ = server.Serve(listener) }()
	m.cluster.t.Cleanup(server.Stop)
}

func (m *fakeMember) intercept(before func(ctx context.Context, method string) error) {
	m.before.Store(&before)
}

func (m *fakeMember) enter(ctx context.Context, method string) error {
	if before := m.before.Load(); before != nil {
		return (*before)(ctx, method)
	}
	switch m.behaviour {
	case hanging:
		<-ctx.Done()
		return ctx.Err()
	case overloaded:
		return status.Error(codes.ResourceExhausted, "busy")
	}
	return nil
}

func idOf(instance *coolv1.Instance) names.ID {
	return names.ID{Name: instance.GetName(), Leader: int(instance.GetLeader())}
}

// outcome returns the member's word on an instance. A liar's value has the right
// size, so that only its bytes give it away.
func (m *fakeMember) outcome(ctx context.Context, id names.ID, wait bool) (value []byte, decided bool, err error) {
	err = m.cluster.await(ctx, func() bool {
		value, decided = m.cluster.values[id]
		return decided || !wait || m.behaviour == lying
	})
	if m.behaviour != lying {
		return value, decided, err
	}
	if len(value) == 0 {
		return []byte("forged"), true, nil
	}
	value = bytes.Clone(value)
	for i := 0; i < len(value); i += 1000 {
		value[i] ^= 1
	}
	return value, true, nil
}

// kept returns the member's word on a decided value.
func (m *fakeMember) kept() coolv1.Outcome {
	m.cluster.mu.Lock()
	defer m.cluster.mu.Unlock()
	if m.deleted {
		return coolv1.Outcome_OUTCOME_EXPIRED
	}
	return coolv1.Outcome_OUTCOME_VALUE
}

func (m *fakeMember) Propose(stream coolv1.CoolService_ProposeServer) error {
	m.streams.Add(1)
	if err := m.enter(stream.Context(), "Propose"); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(stream.Context())
	var replies sync.WaitGroup
	defer replies.Wait()
	defer cancel()
	var sending sync.Mutex
	reply := func(r *coolv1.Receipt) {
		sending.Lock()
		defer sending.Unlock()
		_ = stream.Send(&coolv1.ProposeResponse{Receipts: []*coolv1.Receipt{r}})
	}
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		m.requests.Add(1)
		m.abandoned.Add(int64(len(request.GetAbandon())))
		for _, p := range request.GetProposals() {
			value := append([]byte{}, p.GetData()...)
			for uint64(len(value)) < p.GetSize() {
				more, err := stream.Recv()
				if err != nil {
					return err
				}
				value = append(value, more.GetChunk()...)
			}
			replies.Go(func() { m.take(ctx, p, value, reply) })
		}
	}
}

func (m *fakeMember) take(ctx context.Context, p *coolv1.Proposal, value []byte, reply func(*coolv1.Receipt)) {
	f, id := m.cluster, idOf(p.GetInstance())
	if m.refusals.Add(-1) >= 0 {
		reply(&coolv1.Receipt{Tag: p.GetTag(), Refusal: &coolv1.Refusal{Code: uint32(codes.ResourceExhausted), Message: "busy"}})
		return
	}
	if m.behaviour == lying {
		for range len(f.members) { // a repeat must not count as another member
			reply(&coolv1.Receipt{Tag: p.GetTag(), Outcome: coolv1.Outcome_OUTCOME_NO_AGREEMENT})
		}
		return
	}
	var same bool
	f.change(func() {
		if m.inputs[id] == nil {
			m.inputs[id] = value
		}
		same = bytes.Equal(m.inputs[id], value)
		if _, decided := f.values[id]; !decided && f.holders(id) >= f.client.quorum() {
			f.values[id] = m.inputs[id]
		}
	})
	if p.GetConfirmStored() && m.kept() == coolv1.Outcome_OUTCOME_VALUE {
		reply(&coolv1.Receipt{Tag: p.GetTag(), Outcome: coolv1.Outcome_OUTCOME_PENDING, Same: same})
	}
	if decided, _, err := m.outcome(ctx, id, true); err == nil {
		reply(&coolv1.Receipt{Tag: p.GetTag(), Outcome: m.kept(), Same: bytes.Equal(decided, value), Size: uint64(len(decided))})
	}
}

func (m *fakeMember) Get(request *coolv1.GetRequest, stream coolv1.CoolService_GetServer) error {
	m.gets.Add(1)
	if err := m.enter(stream.Context(), "Get "+request.GetPart().String()); err != nil {
		return err
	}
	value, decided, err := m.outcome(stream.Context(), idOf(request.GetInstance()), request.GetWait())
	if err != nil {
		return err
	}
	if !decided || m.lags.Swap(false) {
		return stream.Send(&coolv1.GetResponse{Outcome: coolv1.Outcome_OUTCOME_PENDING})
	}
	next := &coolv1.GetResponse{Outcome: m.kept(), Size: uint64(len(value))}
	if next.GetOutcome() == coolv1.Outcome_OUTCOME_EXPIRED {
		return stream.Send(next)
	}
	if request.GetPart() == coolv1.Part_PART_SYMBOL {
		value = m.cluster.client.code.Symbol(value, m.local.ID)
	} else if request.GetPart() == coolv1.Part_PART_SMALL_VALUE && len(value) > smallValue {
		value = nil
	}
	m.served.Add(int64(len(value)))
	for first := true; first || len(value) > 0; first, next = false, new(coolv1.GetResponse) {
		size := min(len(value), 100_000*m.local.ID) // every member cuts at other places
		next.Data, value = value[:size], value[size:]
		if err := stream.Send(next); err != nil {
			return err
		}
	}
	return nil
}

func (m *fakeMember) Expect(ctx context.Context, request *coolv1.ExpectRequest) (*coolv1.ExpectResponse, error) {
	err := m.enter(ctx, "Expect")
	if err == nil {
		m.cluster.change(func() { m.expected[idOf(request.GetInstance())] = true })
	}
	return new(coolv1.ExpectResponse), err
}

func (m *fakeMember) Inspect(ctx context.Context, request *coolv1.InspectRequest) (*coolv1.InspectResponse, error) {
	if err := m.enter(ctx, "Inspect"); err != nil {
		return nil, err
	}
	value, decided, err := m.outcome(ctx, idOf(request.GetInstance()), false)
	r := &coolv1.InspectResponse{Outcome: coolv1.Outcome_OUTCOME_PENDING, Stage: "input", Input: coolv1.Input_INPUT_AWAITED}
	if decided {
		r.Known, r.Finished, r.Outcome, r.Size, r.Stage = true, true, m.kept(), uint64(len(value)), "over"
		r.Bits = map[string]uint64{"phase2": 3, "\x1b[2J": 1}
	}
	if m.behaviour == lying {
		r.Outcome, r.Bits["phase2"] = coolv1.Outcome_OUTCOME_NO_AGREEMENT, 1<<63
	}
	return r, err
}

func (m *fakeMember) Status(ctx context.Context, _ *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	r := &coolv1.StatusResponse{Node: uint32(m.local.ID), ClusterId: m.local.Cluster.ID, Ready: true}
	if m.behaviour == lying {
		r.Version = "\x1b[2J" + string(bytes.Repeat([]byte("v"), 100_000))
	}
	return r, m.enter(ctx, "Status")
}

func entriesOf(claims []claim) (entries []*coolv1.Entry) {
	for _, c := range claims {
		entries = append(entries, &coolv1.Entry{
			Instance: instanceOf(c.id), Outcome: coolv1.Outcome(c.decision().outcome + 1), Size: uint64(c.size), Expired: c.outcome == Expired,
		})
	}
	return entries
}

func (m *fakeMember) List(ctx context.Context, request *coolv1.ListRequest) (*coolv1.ListResponse, error) {
	if err := m.enter(ctx, "List"); err != nil {
		return nil, err
	}
	after := idOf(request.GetAfter())
	if m.behaviour == lying { // hides everything, and always has one more of its own
		after.Leader, after.Name = 0, after.Name+"!"
		return &coolv1.ListResponse{Entries: entriesOf([]claim{{after, verdict{Value, 1}}}), More: true}, nil
	}
	m.cluster.mu.Lock()
	defer m.cluster.mu.Unlock()
	left := slices.DeleteFunc(slices.Clone(m.entries), func(c claim) bool {
		return c.id.Compare(after) <= 0 || request.GetPendingOnly() && c.outcome != Pending
	})
	return &coolv1.ListResponse{Entries: entriesOf(left[:min(len(left), pageSize)]), More: len(left) > pageSize}, nil
}

func (m *fakeMember) Watch(request *coolv1.WatchRequest, stream coolv1.CoolService_WatchServer) error {
	if err := m.enter(stream.Context(), "Watch"); err != nil {
		return err
	}
	position := -1
	for {
		response := new(coolv1.WatchResponse)
		err := m.cluster.await(stream.Context(), func() bool {
			switch after := request.GetAfter(); {
			case position == len(m.log):
				return false
			case position >= 0:
				page := m.log[position:min(position+pageSize, len(m.log))]
				response.Entries, position = entriesOf(page), position+len(page)
			case after == nil:
				position = len(m.log)
			case after.GetEpoch() == m.epoch:
				position = int(after.GetPosition())
			default:
				position = 0
			}
			response.Cursor = &coolv1.Cursor{Epoch: m.epoch, Position: uint64(position)}
			return true
		})
		if err == nil {
			err = stream.Send(response)
		}
		if err != nil {
			return err
		}
	}
}
