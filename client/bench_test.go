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

// echo decides every small proposal, and logs every entry, at once.
type echo struct {
	coolv1.UnimplementedCoolServiceServer
	coolv1.UnimplementedLogServiceServer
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

func (e echo) Append(stream coolv1.LogService_AppendServer) error {
	response := &coolv1.AppendResponse{Writable: true}
	for {
		if err := stream.Send(response); err != nil {
			return err
		}
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		e.requests.Add(1)
		response = new(coolv1.AppendResponse)
		for _, s := range request.GetSubmissions() {
			response.Receipts = append(response.Receipts, &coolv1.AppendReceipt{Tag: s.GetTag(), Index: s.GetTag(), Member: s.GetCarrier()})
		}
	}
}

// benchEchoes has callers give 1 KiB to four members that do no work. The time includes
// the members' gRPC and TLS, so with -cpu 1 it bounds the client's cost.
func benchEchoes(b *testing.B, callers int, call func(c *Client, value []byte)) {
	files := clustertest.New(b, config.InitOptions{Nodes: 4})
	var requests atomic.Int64
	for _, id := range files.Nodes() {
		local := must(config.LoadNode(files.NodeDir(id)))
		server, listener := rpc.NewServer(local.Key, local.AdmitsClient, nil), must(net.Listen("tcp", local.Listen.Client))
		coolv1.RegisterCoolServiceServer(server, echo{requests: &requests})
		coolv1.RegisterLogServiceServer(server, echo{requests: &requests})
		go func() { _ = server.Serve(listener) }()
		b.Cleanup(server.Stop)
	}
	c, value := must(Open(files.Dir)), randomBytes(1, 1<<10)
	defer c.Close()
	call(c, value)
	b.ReportAllocs()
	b.SetParallelism(max(callers/runtime.GOMAXPROCS(0), 1))
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			call(c, value)
		}
	})
	b.ReportMetric(float64(requests.Load())/float64(b.N), "requests/op")
}

func BenchmarkPropose(b *testing.B) {
	var count atomic.Int64
	benchEchoes(b, 64, func(c *Client, value []byte) { must(c.Propose(b.Context(), fmt.Sprint(count.Add(1)), value)) })
}

func BenchmarkAppend(b *testing.B) {
	for _, callers := range []int{1, 1024} {
		b.Run(fmt.Sprint("callers=", callers), func(b *testing.B) {
			benchEchoes(b, callers, func(c *Client, value []byte) { must(c.Append(b.Context(), value)) })
		})
	}
}
