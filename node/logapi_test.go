package node

import (
	"errors"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/sequencer"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func (c *logCluster) api(node int) coolv1.LogServiceClient {
	return coolv1.NewLogServiceClient(dialAs(c.t, c.Cluster, node, must(config.LoadClient(c.Dir)).Key))
}

// submit sends submissions on a stream of their own, and returns the first receipt.
func submit(t *testing.T, api coolv1.LogServiceClient, submissions ...*coolv1.Submission) (*coolv1.AppendReceipt, error) {
	stream := must(api.Append(clustertest.Context(t)))
	for some := range slices.Chunk(submissions, entry.MaxSubmissions) {
		_ = stream.Send(&coolv1.AppendRequest{Submissions: some}) // Recv has the reason
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return nil, err
		}
		if receipts := response.GetReceipts(); len(receipts) > 0 {
			return receipts[0], nil
		}
	}
}

func wantRefusal(t *testing.T, api coolv1.LogServiceClient, code codes.Code, text string, submissions ...*coolv1.Submission) {
	t.Helper()
	receipt, err := submit(t, api, submissions...)
	if err == nil {
		err = status.Error(codes.Code(receipt.GetRefusal().GetCode()), receipt.GetRefusal().GetMessage())
	}
	if status.Code(err) != code || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}

func TestBadSubmissionsAreRefusedWithoutAQuorum(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 7, config.Log{})
	reader, path := must(identity.Generate()), filepath.Join(c.NodeDir(1), config.NodeFileName)
	file := must(config.ReadNodeFile(path))
	file.Readers = append(file.Readers, reader.Public())
	if err := file.Save(path); err != nil {
		t.Fatal(err)
	}
	c.start(1, 7)
	api := c.api(1)
	for text, s := range map[string]*coolv1.Submission{
		"the id is empty":     {Value: []byte("x")},
		"control character":   {Id: "a\n"},
		"256 bytes":           {Id: strings.Repeat("x", 256)},
		"the limit is 1MiB":   {Id: "a", Value: make([]byte, entry.MaxValue+1)},
		"node 5 cannot carry": {Id: "a", Carrier: 5},
		"a digest of 32":      {Digest: []byte("short")},
		"or an id":            {Id: "a", Digest: make([]byte, 32)},
	} {
		wantRefusal(t, api, codes.InvalidArgument, text, s)
	}
	wantRefusal(t, api, codes.InvalidArgument, "tag 1 belongs", &coolv1.Submission{Tag: 1, Id: "a"}, &coolv1.Submission{Tag: 1, Id: "b"})
	wantRefusal(t, c.api(7), codes.FailedPrecondition, "is a learner", &coolv1.Submission{Id: "a"})

	asReader := coolv1.NewLogServiceClient(dialAs(t, c.Cluster, 1, reader))
	wantRefusal(t, asReader, codes.PermissionDenied, "read only", &coolv1.Submission{Id: "a"})
	waits := make([]*coolv1.Submission, sequencer.DefaultTuning().Pending.PerClient+1)
	for i := range waits {
		waits[i] = &coolv1.Submission{Tag: uint64(i), Digest: make([]byte, 32)}
	}
	wantRefusal(t, asReader, codes.ResourceExhausted, "queue of entries is full", waits...)
	stream := must(asReader.Append(clustertest.Context(t)))
	_ = stream.Send(&coolv1.AppendRequest{Submissions: waits})
	must(stream.Recv())
	if _, err := stream.Recv(); status.Code(err) != codes.InvalidArgument {
		t.Errorf("a request of %d submissions gets %v", len(waits), err)
	}
	if pending := c.status(1).GetPending(); pending != 0 {
		t.Errorf("a reader has made %d entries pending", pending)
	}
	c.start(2, 3)
	if receipt := must(submit(t, api, &coolv1.Submission{Id: "a"})); receipt.GetIndex() != 1 || receipt.GetMember() != 1 {
		t.Errorf("beside a reader with a full queue, an entry gets %v", receipt)
	}
}

func TestAReadGivesItsRangeAndAStalledOneHoldsUpNobody(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{DedupeWindow: 4})
	c.start()
	api := c.api(1)
	stalled := must(api.Read(clustertest.Context(t), &coolv1.ReadRequest{Follow: true}))
	c.append(3, 10)
	last := c.append(12, 1<<20) // more than its window holds
	indexes := func(stream coolv1.LogService_ReadClient, most int) (got []uint64) {
		for len(got) < most {
			response, err := stream.Recv()
			if errors.Is(err, io.EOF) {
				break
			}
			for _, e := range must(response, err).GetEntries() {
				got = append(got, e.GetIndex())
			}
		}
		return got
	}
	for request, want := range map[*coolv1.ReadRequest][]uint64{
		{Limit: 2}: {1, 2}, {From: 3, Limit: 2, Follow: true}: {3, 4}, {From: 14, Limit: math.MaxUint64}: {14, 15},
		{From: 16}: nil, {From: math.MaxUint64, Limit: math.MaxUint64, Follow: true}: nil,
	} {
		if got := indexes(must(api.Read(clustertest.Context(t), request)), 99); !slices.Equal(got, want) {
			t.Errorf("%v gives %v, want %v", request, got, want)
		}
	}
	if got := indexes(stalled, int(last)); len(got) != int(last) || got[last-1] != last {
		t.Errorf("the stalled follower gets %v", got)
	}
	if receipt := must(submit(t, api, &coolv1.Submission{Id: "late", Since: 1})); !receipt.GetTooOld() {
		t.Errorf("an entry from before the window gets %v", receipt)
	}
}
