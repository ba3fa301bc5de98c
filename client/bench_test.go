package client

import (
	"context"
	"fmt"
	"net"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// echo decides every small proposal at once.
type echo struct {
	coolv1.UnimplementedCoolServiceServer
	requests *atomic.Int64
}

func (echo) Status(context.Context, *coolv1.StatusRequest) (*coolv1.StatusResponse, error) {
	return new(coolv1.StatusResponse), nil
}

func (e echo) Propose(stream coolv1.CoolService_ProposeServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		e.requests.Add(1)
		response := new(coolv1.ProposeResponse)
		for _, p := range request.GetProposals() {
			response.Receipts = append(response.Receipts,
				&coolv1.Receipt{Tag: p.GetTag(), Outcome: coolv1.Outcome_OUTCOME_VALUE, Same: true, Size: p.GetSize()})
		}
		if err := stream.Send(response); err != nil {
			return err
		}
	}
}

// BenchmarkPropose has 64 callers propose 1 KiB to four members that do no work. The
// time includes the members' gRPC and TLS, so with -cpu 1 it bounds the client's cost.
func BenchmarkPropose(b *testing.B) {
	files := clustertest.New(b, config.InitOptions{Nodes: 4})
	var requests, count atomic.Int64
	for _, id := range files.Nodes() {
		local := must(config.LoadNode(files.NodeDir(id)))
		server, listener := rpc.NewServer(local.Key, local.AdmitsClient, nil), must(net.Listen("tcp", local.Listen.Client))
		coolv1.RegisterCoolServiceServer(server, echo{requests: &requests})
		go func() { _ = server.Serve(listener) }()
		b.Cleanup(server.Stop)
	}
	c, value := must(Open(files.Dir)), randomBytes(1, 1<<10)
	defer c.Close()
	must(c.Propose(b.Context(), "warm-up", value))
	b.ReportAllocs()
	b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			must(c.Propose(b.Context(), fmt.Sprint(count.Add(1)), value))
		}
	})
	b.ReportMetric(float64(requests.Load())/float64(b.N), "requests/op")
}
