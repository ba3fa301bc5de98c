package node

import (
	"context"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/cool-bft/cool/internal/config"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

type rawMessage []byte

func (m rawMessage) EncodeWire() []byte { return m }

// FuzzClientRequests sends any bytes as the requests of every call. The node must
// answer or refuse, and then still decide.
func FuzzClientRequests(f *testing.F) {
	instance := &coolv1.Instance{Name: "x"}
	chunk := must(proto.Marshal(&coolv1.ProposeRequest{Chunk: []byte("abc"), Abandon: []uint64{0}}))
	for _, seed := range []proto.Message{
		header("x", 1, []byte("v")), header("y", 70_000, []byte("v")),
		&coolv1.GetRequest{Instance: instance, Part: coolv1.Part_PART_SYMBOL},
		&coolv1.ListRequest{After: instance, Limit: 1 << 31},
		&coolv1.WatchRequest{After: &coolv1.Cursor{Epoch: 1, Position: 1 << 63}},
	} {
		f.Add(must(proto.Marshal(seed)), chunk)
	}
	c := newCluster(f, 1, config.Limits{})
	start(f, c, 1, Options{fs: vfs.NewMem()})
	conn := dialAs(f, c, 1, must(config.LoadClient(c.Dir)).Key)
	api := coolv1.NewCoolServiceClient(conn)

	f.Fuzz(func(t *testing.T, first, second []byte) {
		for _, method := range []string{"Propose", "Expect", "Inspect", "List", "Watch", "Status", "Get"} {
			ctx, cancel := context.WithCancel(clustertest.Context(t))
			stream := must(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/cool.v1.CoolService/"+method))
			_ = stream.SendMsg(rawMessage(first)) // RecvMsg has the reason
			if method == "Propose" {
				_ = stream.SendMsg(rawMessage(second))
			}
			_ = stream.CloseSend()
			var get coolv1.GetRequest
			if waits := method == "Get" && proto.Unmarshal(first, &get) == nil && get.GetWait(); !waits {
				if err := stream.RecvMsg(&emptypb.Empty{}); status.Code(err) == codes.DeadlineExceeded {
					t.Fatalf("%s hangs", method)
				}
			}
			cancel()
		}
		if err := propose(t, api, requestsFor("the fuzzer does not guess this name", []byte("v"))...); err != nil {
			t.Fatal(err)
		}
	})
}
