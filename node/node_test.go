package node

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newCluster(tb testing.TB, nodes int, limits config.Limits) *clustertest.Cluster {
	return clustertest.New(tb, config.InitOptions{Nodes: nodes, InputWait: time.Hour, Limits: limits})
}

func start(tb testing.TB, c *clustertest.Cluster, node int, o Options) *Node {
	tb.Helper()
	n, err := Start(c.NodeDir(node), o)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = n.Close() })
	return n
}

func dialAs(tb testing.TB, c *clustertest.Cluster, node int, key *identity.PrivateKey) *grpc.ClientConn {
	entry := c.Config.Nodes[node-1]
	conn := must(rpc.Dial(entry.Client, key, entry.Key))
	tb.Cleanup(func() { _ = conn.Close() })
	return conn
}

func dial(tb testing.TB, c *clustertest.Cluster, node int) coolv1.CoolServiceClient {
	return coolv1.NewCoolServiceClient(dialAs(tb, c, node, must(config.LoadClient(c.Dir)).Key))
}

// exchange sends requests on one stream, and returns its receipts and how it ended.
func exchange(tb testing.TB, api coolv1.CoolServiceClient, requests ...*coolv1.ProposeRequest) ([]*coolv1.Receipt, error) {
	stream, err := api.Propose(clustertest.Context(tb))
	if err != nil {
		return nil, err
	}
	for _, req := range requests {
		if stream.Send(req) != nil {
			break // Recv has the reason
		}
	}
	_ = stream.CloseSend()
	var receipts []*coolv1.Receipt
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return receipts, nil
		} else if err != nil {
			return receipts, err
		}
		receipts = append(receipts, resp.GetReceipts()...)
	}
}

func header(name string, size int, data []byte) *coolv1.ProposeRequest {
	proposal := &coolv1.Proposal{Instance: &coolv1.Instance{Name: name}, Size: uint64(size), Data: data}
	return &coolv1.ProposeRequest{Proposals: []*coolv1.Proposal{proposal}}
}

func requestsFor(name string, value []byte) []*coolv1.ProposeRequest {
	if len(value) <= 64<<10 {
		return []*coolv1.ProposeRequest{header(name, len(value), value)}
	}
	requests := []*coolv1.ProposeRequest{header(name, len(value), nil)}
	for chunk := range slices.Chunk(value, 100_000) {
		requests = append(requests, &coolv1.ProposeRequest{Chunk: chunk})
	}
	return requests
}

// propose returns nil once the value is the outcome, and otherwise the refusal.
func propose(tb testing.TB, api coolv1.CoolServiceClient, requests ...*coolv1.ProposeRequest) error {
	receipts, err := exchange(tb, api, requests...)
	switch {
	case err != nil:
		return err
	case len(receipts) != 1:
		return fmt.Errorf("the receipts are %v", receipts)
	case receipts[0].GetRefusal() != nil:
		return status.Error(codes.Code(receipts[0].GetRefusal().GetCode()), receipts[0].GetRefusal().GetMessage())
	case !receipts[0].GetSame():
		return fmt.Errorf("the receipt is %v", receipts[0])
	}
	return nil
}

func get(tb testing.TB, api coolv1.CoolServiceClient, name string) (value []byte, err error) {
	stream, err := api.Get(clustertest.Context(tb), &coolv1.GetRequest{Instance: &coolv1.Instance{Name: name}, Wait: true})
	for err == nil {
		var resp *coolv1.GetResponse
		resp, err = stream.Recv()
		value = append(value, resp.GetData()...)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return value, err
}

func wantStatus(t *testing.T, err error, code codes.Code, words string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), words) {
		t.Errorf("got %v, want %v with %q", err, code, words)
	}
}

func TestAValueOfTheLimitPassesAndOneByteMoreIsRefusedUnread(t *testing.T) {
	const limit = 2 << 20
	c := newCluster(t, 4, config.Limits{MaxValue: limit})
	for node := 1; node <= 4; node++ {
		start(t, c, node, Options{})
	}
	value := bytes.Repeat([]byte{0x80}, limit)
	requests := requestsFor("x", value)
	requests[0].Proposals[0].Instance.Leader = 1
	if err := propose(t, dial(t, c, 1), requests...); err != nil {
		t.Fatal(err)
	}
	for node := 1; node <= 4; node++ {
		stream := must(dial(t, c, node).Get(clustertest.Context(t),
			&coolv1.GetRequest{Instance: requests[0].Proposals[0].Instance, Wait: true}))
		if first := must(stream.Recv()); first.GetSize() != limit {
			t.Errorf("node %d has %d bytes", node, first.GetSize())
		}
	}
	wantStatus(t, propose(t, dial(t, c, 1), header("y", limit+1, nil)), codes.InvalidArgument, "limit is 2MiB")
}

func TestMalformedRequestsAreRefusedAndCounted(t *testing.T) {
	c := newCluster(t, 1, config.Limits{})
	start(t, c, 1, Options{})
	api := dial(t, c, 1)
	type requests = []*coolv1.ProposeRequest
	chunk := func(size int) *coolv1.ProposeRequest { return &coolv1.ProposeRequest{Chunk: make([]byte, size)} }
	led := header("x", 0, nil)
	led.Proposals[0].Instance.Leader = 9
	twoLarge := header("x", 100_000, nil)
	twoLarge.Proposals = append(twoLarge.Proposals, twoLarge.Proposals[0])
	cases := []struct {
		requests requests
		words    string
	}{
		{requests{{Proposals: []*coolv1.Proposal{{}}}}, "name is empty"},
		{requests{header("a\x1b[2J", 0, nil)}, "control character"},
		{requests{led}, "cannot lead"},
		{requests{header("x", 5, []byte("ab"))}, "size 5"},
		{requests{header("x", 1, []byte("ab"))}, "size 1"},
		{requests{chunk(1)}, "no incomplete proposal"},
		{requests{twoLarge}, "must be the last"},
		{requests{header("x", 60<<20, nil), chunk(10)}, "must add up"},
		{requests{header("x", 100_000, nil), chunk(100_001)}, "must add up"},
	}
	for _, tc := range cases {
		wantStatus(t, propose(t, api, tc.requests...), codes.InvalidArgument, tc.words)
	}
	if got := c.Metric("cool_client_refusals_total"); got != float64(len(cases)) {
		t.Errorf("%v refusals were counted, want %d", got, len(cases))
	}
	if entries := must(api.List(t.Context(), &coolv1.ListRequest{})).GetEntries(); len(entries) > 0 {
		t.Errorf("refused proposals were stored: %v", entries)
	}
}

func admitReader(t *testing.T, c *clustertest.Cluster) *identity.PrivateKey {
	reader, path := must(identity.Generate()), filepath.Join(c.NodeDir(1), config.NodeFileName)
	file := must(config.ReadNodeFile(path))
	file.Readers = append(file.Readers, reader.Public())
	if err := file.Save(path); err != nil {
		t.Fatal(err)
	}
	return reader
}

func TestReadersCannotWriteAndStrangersCannotRead(t *testing.T) {
	c := newCluster(t, 1, config.Limits{})
	reader := admitReader(t, c)
	start(t, c, 1, Options{})
	if err := propose(t, dial(t, c, 1), requestsFor("x", []byte("v"))...); err != nil {
		t.Fatal(err)
	}

	api := coolv1.NewCoolServiceClient(dialAs(t, c, 1, reader))
	if value, err := get(t, api, "x"); string(value) != "v" {
		t.Errorf("a reader got %q and %v", value, err)
	}
	wantStatus(t, propose(t, api, requestsFor("y", nil)...), codes.PermissionDenied, "read only")
	_, err := api.Expect(t.Context(), &coolv1.ExpectRequest{Instance: &coolv1.Instance{Name: "y"}})
	wantStatus(t, err, codes.PermissionDenied, "read only")

	for _, key := range []*identity.PrivateKey{must(identity.Generate()), must(config.LoadNode(c.NodeDir(1))).Key} {
		_, err := get(t, coolv1.NewCoolServiceClient(dialAs(t, c, 1, key)), "x")
		wantStatus(t, err, codes.Unavailable, "")
	}
}

func TestClientStreamsAreLimitedButStatusIsNot(t *testing.T) {
	c := newCluster(t, 1, config.Limits{ClientStreams: 2})
	start(t, c, 1, Options{})
	api := dial(t, c, 1)
	for range 2 {
		must(must(api.Watch(t.Context(), &coolv1.WatchRequest{})).Recv())
	}
	wantStatus(t, propose(t, api, requestsFor("x", nil)...), codes.ResourceExhausted, "limits.client_streams")
	if !must(api.Status(t.Context(), &coolv1.StatusRequest{})).GetReady() {
		t.Error("the node is not ready")
	}
}

func TestAReaderThatSendsNoRequestsShutsOutOnlyItself(t *testing.T) {
	c := newCluster(t, 1, config.Limits{ClientStreams: 4})
	reader := dialAs(t, c, 1, admitReader(t, c))
	start(t, c, 1, Options{})
	ended := make(chan error, 4)
	for range 4 {
		call := must(reader.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true}, coolv1.CoolService_List_FullMethodName))
		go func() { ended <- call.RecvMsg(new(coolv1.ListResponse)) }()
	}
	for range 2 {
		wantStatus(t, <-ended, codes.ResourceExhausted, "limits.client_streams")
	}
	if err := propose(t, dial(t, c, 1), requestsFor("x", nil)...); err != nil {
		t.Error(err)
	}
}

func TestReadinessFollowsTheQuorum(t *testing.T) {
	c := newCluster(t, 4, config.Limits{})
	first := start(t, c, 1, Options{})
	start(t, c, 2, Options{})
	conn := dialAs(t, c, 1, must(config.LoadClient(c.Dir)).Key)
	watch := must(grpc_health_v1.NewHealthClient(conn).Watch(clustertest.Context(t), &grpc_health_v1.HealthCheckRequest{}))
	want := func(serving grpc_health_v1.HealthCheckResponse_ServingStatus) {
		t.Helper()
		got := must(watch.Recv()).GetStatus()
		_, err := c.HTTP(1, "/readyz")
		if got != serving || (err == nil) != (serving == grpc_health_v1.HealthCheckResponse_SERVING) {
			t.Fatalf("the health service says %v and /readyz %v, want %v", got, err, serving)
		}
	}
	want(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	third := start(t, c, 3, Options{})
	if err := first.WaitReady(clustertest.Context(t)); err != nil {
		t.Fatal(err)
	}
	want(grpc_health_v1.HealthCheckResponse_SERVING)
	if err := third.Close(); err != nil {
		t.Fatal(err)
	}
	want(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	if err := third.WaitReady(clustertest.Context(t)); err == nil {
		t.Error("a closed node is ready")
	}

	info := must(grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context()))
	if err := info.Send(&grpc_reflection_v1.ServerReflectionRequest{
		MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{},
	}); err != nil {
		t.Fatal(err)
	}
	if services := must(info.Recv()).String(); !strings.Contains(services, "cool.v1.CoolService") {
		t.Errorf("reflection lists %s", services)
	}
}

func TestStatusNamesTheSettingThatDiffers(t *testing.T) {
	c := newCluster(t, 4, config.Limits{})
	other := *c.Config
	other.Profile = coolcore.Wide
	if err := other.Save(filepath.Join(c.NodeDir(2), config.ClusterFileName)); err != nil {
		t.Fatal(err)
	}
	start(t, c, 1, Options{})
	start(t, c, 2, Options{})
	api := dial(t, c, 1)
	clustertest.Eventually(t, func() error {
		peer := must(api.Status(t.Context(), &coolv1.StatusRequest{})).GetPeers()[0]
		if peer.GetUp() || !strings.Contains(peer.GetProblem(), "profile") {
			return fmt.Errorf("the link is %v", peer)
		}
		return nil
	})
}

func TestAFullDiskIsReportedAndSurvived(t *testing.T) {
	for _, size := range []int{10, 200_000} {
		t.Run(fmt.Sprint(size, " bytes"), func(t *testing.T) {
			var full atomic.Bool
			disk := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if full.Load() && slices.Contains([]errorfs.OpKind{errorfs.OpFileWrite, errorfs.OpFileWriteAt}, op.Kind) {
					return syscall.ENOSPC
				}
				return nil
			}))
			c := newCluster(t, 1, config.Limits{})
			start(t, c, 1, Options{fs: disk})
			api, value := dial(t, c, 1), bytes.Repeat([]byte{7}, size)
			if err := propose(t, api, requestsFor("before", value)...); err != nil {
				t.Fatal(err)
			}

			full.Store(true)
			wantStatus(t, propose(t, api, requestsFor("during", value)...), codes.Unavailable, "no space left")
			if _, err := c.HTTP(1, "/healthz"); size == 10 && (err == nil || !strings.Contains(err.Error(), "no space left")) {
				t.Errorf("/healthz gives %v", err)
			}

			full.Store(false)
			clustertest.Eventually(t, func() error { return propose(t, api, requestsFor("during", []byte("another"))...) })
			if got, err := get(t, api, "before"); !bytes.Equal(got, value) {
				t.Errorf("an acknowledged value came back as %d bytes and %v", len(got), err)
			}
		})
	}
}

func TestSeriesDoNotGrowWithNamesOrStrangers(t *testing.T) {
	c := newCluster(t, 1, config.Limits{})
	start(t, c, 1, Options{})
	before, api := must(c.Scrape(1)), dial(t, c, 1)
	for batch := range 10 {
		req := &coolv1.ProposeRequest{}
		for i := range 1000 {
			req.Proposals = append(req.Proposals, &coolv1.Proposal{Tag: uint64(i), Instance: &coolv1.Instance{Name: fmt.Sprint(batch, "/", i)}})
		}
		must(exchange(t, api, req))
		_, _ = get(t, coolv1.NewCoolServiceClient(dialAs(t, c, 1, must(identity.Generate()))), "x")
	}
	after := must(c.Scrape(1))
	if len(after) != len(before) || after[`cool_outcomes_total{outcome="value"}`] != 10_000 {
		t.Errorf("%d series became %d, with %v outcomes", len(before), len(after), after[`cool_outcomes_total{outcome="value"}`])
	}
}
