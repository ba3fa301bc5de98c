package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/rs"
)

const (
	// smallValue is the largest value that travels in one piece.
	smallValue = 64 << 10
	chunkSize  = 256 << 10
)

// Cluster describes a cluster, as its cluster.toml does.
type Cluster struct {
	ID        string
	Nodes     int // n
	Members   int // m: nodes 1 to m decide, and the others learn from them
	Faults    int // t
	Pieces    int // k: the number of symbols that determine a value
	Profile   string
	MaxValue  int // in bytes
	InputWait time.Duration
	Checksum  string // of all settings in cluster.toml, whatever their spelling
}

// Client holds connections to a cluster's nodes. It is safe for concurrent use,
// and concurrent proposals or appends share requests, so a program needs only one.
type Client struct {
	file       *config.Cluster
	cluster    Cluster
	bandwidth  int64
	code       *rs.Code
	hedging    hedging
	nodes      []*node // in order of id; see [Client.node]
	members    []*node
	lastTag    atomic.Uint64
	background *background
	appends    *appends

	calls    context.Context // ends when Close begins
	endCalls context.CancelFunc
	life     context.Context // ends after the grace that Close gives to uploads
	endLife  context.CancelFunc
	close    func() error

	mu         sync.RWMutex // orders the start of a goroutine and the end of life
	goroutines sync.WaitGroup
}

// Open reads cluster.toml, client.key and, if there is one, client.toml from dir.
// It connects to each node when that is first needed. The error for a missing
// file matches [io/fs.ErrNotExist].
func Open(dir string) (*Client, error) {
	files, err := config.LoadClient(dir)
	if err != nil {
		return nil, err
	}
	cluster := files.Cluster
	protocol, err := cluster.Protocol()
	if err != nil {
		return nil, err
	}
	c := &Client{
		cluster: Cluster{
			ID: cluster.ID, Nodes: len(cluster.Nodes), Members: protocol.Members(), Faults: cluster.Faults,
			Pieces: protocol.K(), Profile: cluster.Profile.String(),
			MaxValue: cluster.Limits.MaxValue, InputWait: cluster.InputWait, Checksum: cluster.Checksum(),
		},
		file:      cluster,
		bandwidth: cluster.MinBandwidth, code: protocol.Code(), hedging: defaultHedging,
		background: newBackground(cluster.Limits.MaxValue),
	}
	c.calls, c.endCalls = context.WithCancel(context.Background())
	c.life, c.endLife = context.WithCancel(context.Background())
	c.close = sync.OnceValue(c.shutDown)
	for _, entry := range cluster.Nodes {
		n, err := dialNode(entry, files.Dial[entry.ID], files.Key)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("node %d: %w", entry.ID, err), c.Close())
		}
		n.batcher, n.checksum = newBatcher(c, n), c.cluster.Checksum
		c.nodes = append(c.nodes, n)
	}
	c.members = c.nodes[:c.cluster.Members]
	c.appends = newAppends(c, cluster.Log.WithDefaults().DedupeWindow)
	return c, nil
}

// Cluster returns the cluster's parameters. It asks no node.
func (c *Client) Cluster() Cluster { return c.cluster }

// node returns the node with the given id, or nil. Learners' ids may have gaps.
func (c *Client) node(id int) *node {
	if i, found := slices.BinarySearchFunc(c.nodes, id, func(n *node, id int) int { return cmp.Compare(n.id, id) }); found {
		return c.nodes[i]
	}
	return nil
}

// Close ends the calls in progress with [ErrClosed], and releases the connections.
//
// Proposals that have returned may still be on their way to slower members. Close
// waits for them while they make progress, and at most 10 s. It may be repeated.
func (c *Client) Close() error { return c.close() }

func (c *Client) shutDown() error {
	c.endCalls()
	c.background.drain()
	c.mu.Lock()
	c.endLife()
	c.mu.Unlock()
	var errs []error
	for _, n := range c.nodes {
		errs = append(errs, n.conn.Close())
	}
	c.goroutines.Wait()
	return errors.Join(errs...)
}

// spawn runs f in a goroutine that Close waits for. After Close it does nothing.
func (c *Client) spawn(f func()) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.life.Err() == nil {
		c.goroutines.Go(f)
	}
}

// begin returns the context of a call, which Close ends too.
func (c *Client) begin(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	if c.calls.Err() != nil {
		cancel(ErrClosed)
	}
	stop := context.AfterFunc(c.calls, func() { cancel(ErrClosed) })
	return ctx, func() { stop(); cancel(nil) }
}

// witnesses is t+1: so many members include an honest one.
func (c *Client) witnesses() int { return c.cluster.Faults + 1 }

// quorum is m−t: so many members are honest, and are needed for a decision.
func (c *Client) quorum() int { return c.cluster.Members - c.cluster.Faults }
