package hostile

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/transport"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// linkLife matches the rate at which a node lets a peer open streams.
const linkLife = 200 * time.Millisecond

// remakeLinks greets a node as a new process each time, so that the node gives up
// both directions of the link, and repeats what they may have lost.
func (m *Member) remakeLinks(to int) {
	random := rand.New(rand.NewPCG(m.options.Seed, uint64(to)))
	m.repeat(RemakeLinks, func() bool {
		conn, err := rpc.Dial(m.local.Dial[to], m.local.Key, m.local.Cluster.Nodes[to-1].Key)
		if err != nil {
			return false
		}
		defer conn.Close()
		ctx, cancel := context.WithCancel(m.ctx)
		defer cancel()
		hello := transport.Hello(m.local.Cluster, m.protocol)
		hello.Incarnation = random.Uint64()
		stream, err := coolv1.NewPeerServiceClient(conn).Signal(ctx)
		if err != nil || stream.Send(&coolv1.SignalRequest{Hello: hello}) != nil {
			return false
		}
		if _, err := stream.Recv(); err != nil {
			return false
		}
		// The empty frame brings the link up.
		return stream.Send(new(coolv1.SignalRequest)) == nil && m.pause(linkLife)
	})
}
