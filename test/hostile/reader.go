package hostile

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// The calls fit a reader's share of the default client_streams, and each ends long
// before the node would repeat its request to the members.
const (
	openGets    = 256
	getDeadline = 15 * time.Millisecond
)

func (m *Member) dialAsReader() error {
	if m.options.Reader == nil {
		return errors.New("hostile: flood-gets needs a reader's key in the options")
	}
	m.readers = map[int]*grpc.ClientConn{}
	for _, member := range m.honest() {
		node := m.local.Cluster.Nodes[member-1]
		conn, err := rpc.Dial(node.Client, m.options.Reader, node.Key)
		if err != nil {
			return err
		}
		m.readers[member] = conn
	}
	return nil
}

// floodGets has the victim ask the members for names that nobody has proposed.
func (m *Member) floodGets() {
	node := coolv1.NewCoolServiceClient(m.readers[m.victim()])
	for caller := range openGets {
		count := 0
		m.running.Go(func() {
			m.repeat(FloodGets, func() bool {
				count++
				ctx, cancel := context.WithTimeout(m.ctx, getDeadline)
				defer cancel()
				stream, err := node.Get(ctx, &coolv1.GetRequest{Instance: &coolv1.Instance{Name: fmt.Sprint(MadeUp, "get/", caller, "/", count)}})
				if err != nil {
					return false
				}
				_, err = stream.Recv()
				return err == nil || status.Code(err) == codes.DeadlineExceeded
			})
		})
	}
}
