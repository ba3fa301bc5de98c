package client

import (
	"context"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

const (
	// fullLimit is how long a node may have room for none of this client's calls before
	// they fail. It is under answerLimit, so that every call reports the node's reason.
	fullLimit = 3 * time.Second
	// refusalGap is longer than any pause between two attempts.
	refusalGap = 2 * time.Second
)

// crowding tells a burst of calls, which passes, from a node whose client_streams are all
// taken by calls that wait. To try that one again for ever would be to hang.
type crowding struct {
	mu          sync.Mutex
	first, last time.Time // the refusals since the node last answered a call
}

// judge takes a call's first answer, and returns the error to go on with.
func (c *crowding) judge(err error) error {
	refused := status.Code(err) == codes.ResourceExhausted && strings.Contains(err.Error(), rpc.TooManyCalls)
	if err != nil && !refused {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !refused {
		c.last = time.Time{}
		return nil
	}
	now := time.Now()
	if now.Sub(c.last) > refusalGap {
		c.first = now
	}
	if c.last = now; now.Sub(c.first) < fullLimit {
		return err
	}
	return &nodeError{words.Untrusted(status.Convert(err).Message()), final}
}

func (c *crowding) interceptCall(ctx context.Context, method string, request, response any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	err := invoke(ctx, method, request, response, conn, options...)
	if method == coolv1.CoolService_Status_FullMethodName { // it has a limit of its own
		return err
	}
	return c.judge(err)
}

func (c *crowding) interceptStream(ctx context.Context, description *grpc.StreamDesc,
	conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption,
) (grpc.ClientStream, error) {
	stream, err := open(ctx, description, conn, method, options...)
	if err != nil {
		return nil, err
	}
	return &judgedStream{ClientStream: stream, crowding: c}, nil
}

type judgedStream struct {
	grpc.ClientStream
	crowding *crowding
	answered bool
}

func (s *judgedStream) RecvMsg(message any) error {
	err := s.ClientStream.RecvMsg(message)
	if s.answered {
		return err
	}
	s.answered = true
	return s.crowding.judge(err)
}

// sharedStatus has one Status call open at a node, whose answer serves all who asked
// before it began. Every call on a new client asks, and a node allows a key only a few.
type sharedStatus struct {
	coolv1.CoolServiceClient
	turn chan struct{} // full while a caller uses the fields below

	askedAt  time.Time
	response *coolv1.StatusResponse
	err      error
}

func (s *sharedStatus) Status(ctx context.Context, request *coolv1.StatusRequest, options ...grpc.CallOption) (*coolv1.StatusResponse, error) {
	came := time.Now()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	if s.askedAt.After(came) {
		return s.response, s.err
	}
	askedAt := time.Now()
	response, err := s.CoolServiceClient.Status(ctx, request, options...)
	if ctx.Err() == nil {
		s.askedAt, s.response, s.err = askedAt, response, err
	}
	return response, err
}
