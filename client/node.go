package client

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// node is the client's end of one node.
type node struct {
	id       int
	address  string
	key      identity.PublicKey
	checksum string // of the client's cluster.toml
	conn     *grpc.ClientConn
	api      coolv1.CoolServiceClient
	log      coolv1.LogServiceClient
	batcher  *batcher
	activity *rpc.Activity
}

func dialNode(entry config.Node, address string, key *identity.PrivateKey) (*node, error) {
	activity, crowd := rpc.NewActivity(), new(crowding)
	conn, err := rpc.Dial(address, key, entry.Key, activity, grpc.WithStaticStreamWindowSize(rpc.WideWindow),
		grpc.WithUnaryInterceptor(crowd.interceptCall), grpc.WithStreamInterceptor(crowd.interceptStream))
	if err != nil {
		return nil, err
	}
	api := &sharedStatus{CoolServiceClient: coolv1.NewCoolServiceClient(conn), turn: make(chan struct{}, 1)}
	return &node{
		id: entry.ID, address: address, key: entry.Key, conn: conn, api: api, log: coolv1.NewLogServiceClient(conn), activity: activity,
	}, nil
}

func (n *node) connected() bool { return n.conn.GetState() == connectivity.Ready }

// backoff is the pause after a number of failures in a row.
func backoff(failures int) time.Duration {
	pause := min(5*time.Millisecond<<min(failures, 10), 500*time.Millisecond)
	return pause/2 + rand.N(pause/2)
}

// pause waits before another attempt, and reports whether ctx allows one. A
// connection that comes back cuts the wait short.
func (n *node) pause(ctx context.Context, failures int) bool {
	wait, cancel := context.WithTimeout(ctx, backoff(failures))
	defer cancel()
	if state := n.conn.GetState(); state == connectivity.TransientFailure {
		n.conn.WaitForStateChange(wait, state)
	} else {
		<-wait.Done()
	}
	return ctx.Err() == nil
}

// severity says what to do about a node's failure.
type severity uint8

const (
	down  severity = iota // try again, but do not count on it
	busy                  // try again, for as long as it takes
	final                 // do not try again
)

// nodeError is one node's failure, in words that are safe to print.
type nodeError struct {
	reason   string
	severity severity
}

func (e *nodeError) Error() string { return e.reason }

func severityOf(err error) severity {
	if failure, ok := errors.AsType[*nodeError](err); ok {
		return failure.severity
	}
	return down
}

// failure translates the error of a call to a node.
func failure(err error) error {
	if errors.Is(err, io.EOF) {
		return &nodeError{"it ended the call early", down}
	}
	if known, ok := errors.AsType[*nodeError](err); ok {
		return known
	}
	st, ok := status.FromError(err)
	if !ok {
		return &nodeError{err.Error(), final}
	}
	reason := words.Untrusted(st.Message())
	switch st.Code() {
	case codes.ResourceExhausted:
		return &nodeError{reason, busy}
	case codes.Unavailable:
		return &nodeError{plainly(reason), down}
	case codes.Canceled, codes.DeadlineExceeded:
		return errSilent
	case codes.Aborted, codes.Internal, codes.Unknown:
		return &nodeError{reason, down}
	default:
		return &nodeError{reason, final}
	}
}

// plainly rewords gRPC's account of a failed connection, which is only text.
func plainly(reason string) string {
	switch {
	case strings.Contains(reason, "connection refused"):
		return "connection refused"
	case strings.Contains(reason, "bad certificate"):
		return "this client's key is not admitted; have it added with 'coolctl admit'"
	case strings.Contains(reason, "handshake failed: refused key"):
		return "another key answers at its address, perhaps another cluster's"
	case strings.Contains(reason, "handshake failed: context deadline exceeded"):
		return errSilent.Error()
	}
	if inner, ok := strings.CutPrefix(reason, `connection error: desc = "`); ok {
		return strings.TrimPrefix(strings.TrimSuffix(inner, `"`), "transport: ")
	}
	return reason
}
