package node

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// The waits before a failed store is opened again.
const minReopenWait, maxReopenWait = 100 * time.Millisecond, 2 * time.Second

func (n *Node) openStore() (*store.Store, error) {
	cluster := n.local.Cluster
	return store.Open(n.local.DataDir, store.Options{
		Owner: store.Owner{
			Cluster: cluster.ID, Node: n.local.ID,
			Members: n.protocol.Members(), Faults: cluster.Faults, Profile: cluster.Profile,
		},
		Logger: n.logger.Named("store"), FS: n.fs,
	})
}

func (n *Node) newEngine(data *store.Store) *engine.Engine {
	return engine.New(engine.Options{
		Self: n.local.ID, Protocol: n.protocol, Limits: n.local.Cluster.Limits,
		Store: data, Links: n.transport, Logger: n.logger, Metrics: n.metrics,
	})
}

// supervise runs the engine. After a failed write, memory may be ahead of the
// disk, so it does what a restart would: it forgets all, and opens the store again.
func (n *Node) supervise(ctx context.Context, data *store.Store) error {
	wait := minReopenWait
	for {
		began := time.Now()
		err := n.engine.Load().Run(ctx)
		if ctx.Err() != nil {
			return err
		}
		n.metrics.StoreFailures.Inc()
		n.logger.Error("the store failed; the node is silent until it works again", "error", err)
		n.health.recheck()
		if time.Since(began) > maxReopenWait {
			wait = minReopenWait
		}
		if data = n.reopenStore(ctx, data, &wait, err); data == nil {
			return nil
		}
		n.logger.Info("the store is open again")
		n.engine.Store(n.newEngine(data))
		n.health.recheck()
	}
}

// reopenStore tries until it succeeds, or returns nil when ctx ends.
func (n *Node) reopenStore(ctx context.Context, failed *store.Store, wait *time.Duration, last error) *store.Store {
	complaint := rate.NewLimiter(rate.Every(time.Minute), 3) // a reason may name a new file each time
	for {
		select {
		case <-time.After(*wait):
		case <-ctx.Done():
			return nil
		}
		*wait = min(2**wait, maxReopenWait)
		data, err := failed.Reopen()
		if err == nil {
			return data
		}
		n.engine.Load().Explain(err)
		if err.Error() != last.Error() && complaint.Allow() {
			n.logger.Error("cannot open the store", "error", err)
			last = err
		}
	}
}

// peerHandler gives what the links bring to the current engine.
type peerHandler struct{ node *Node }

func (h peerHandler) LinkChanged(peer int) {
	h.node.engine.Load().LinkChanged(peer)
	h.node.health.recheck()
}

func (h peerHandler) Deliver(ctx context.Context, from int, packets []transport.Packet) {
	h.node.engine.Load().Deliver(ctx, from, packets)
}

func (h peerHandler) Receive(ctx context.Context, from int, in *transport.Incoming) {
	h.node.engine.Load().Receive(ctx, peermsg.Header{From: from, ID: in.ID, Kind: in.Kind, Size: in.Size}, in)
}

func (h peerHandler) Outcomes(ctx context.Context, from int, after transport.Cursor, have uint64) (transport.Page, error) {
	return h.node.engine.Load().Outcomes(ctx, from, after, have, transport.PageSize)
}
