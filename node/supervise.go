package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// The waits before a failed store is opened again.
const minReopenWait, maxReopenWait = 100 * time.Millisecond, 2 * time.Second

func (n *Node) openStore(mustExist bool) (*store.Store, error) {
	return store.Open(n.local.DataDir, store.Options{
		Owner: store.OwnerOf(n.local, n.protocol), Logger: n.logger.Named("store"), FS: n.fs, Monitor: &n.disk, MustExist: mustExist,
	})
}

// opening is the first attempt to open the store, which may hang.
type opening struct {
	done chan struct{} // closed once the other fields are set
	data *store.Store
	err  error
}

func (n *Node) beginOpening() *opening {
	o := &opening{done: make(chan struct{})}
	n.explain(errors.New("it is being opened"))
	go func() {
		defer close(o.done)
		o.data, o.err = n.openStore(false)
	}()
	return o
}

func (o *opening) abandon() error {
	if <-o.done; o.err != nil {
		return nil
	}
	return o.data.Close()
}

// explain records why the store does not work.
func (n *Node) explain(cause error) {
	if e := n.engine.Load(); e != nil {
		e.Explain(cause)
	} else {
		n.unopened.Store(new(fmt.Errorf("%w until its store is open: %w", engine.ErrStopped, cause)))
	}
}

func (n *Node) newEngine(data *store.Store) *engine.Engine {
	return engine.New(engine.Options{
		Self: n.local.ID, Protocol: n.protocol, Limits: n.local.Cluster.Limits,
		Store: data, Links: n.transport, Logger: n.logger, Metrics: n.metrics, HealthChanged: n.health.recheck,
	})
}

// supervise runs the engine. After a failed write, memory may be ahead of the
// disk, so it does what a restart would: it forgets all, and opens the store again.
func (n *Node) supervise(ctx context.Context, first *opening) error {
	<-first.done
	data, wait := first.data, minReopenWait
	if first.err != nil { // after Start had stopped waiting
		n.explain(first.err)
		n.logger.Error("cannot open the store", "error", first.err)
		// An empty folder may now be the mount point of a volume that hung.
		open := func() (*store.Store, error) { return n.openStore(true) }
		if data = n.retry(ctx, open, &wait, first.err); data == nil {
			return nil
		}
	}
	if n.engine.Load() == nil {
		n.engine.Store(n.newEngine(data))
		n.health.recheck()
	}
	n.transport.Start()
	for {
		began := time.Now()
		err := n.engine.Load().Run(ctx)
		if ctx.Err() != nil {
			return err
		}
		n.metrics.StoreFailures.Inc()
		n.logger.Error("the store failed; the node is silent until it works again", "error", err)
		n.health.recheck()
		worked := time.Since(began)
		if worked > maxReopenWait {
			wait = minReopenWait
		}
		if data = n.retry(ctx, data.Reopen, &wait, err); data == nil {
			return nil
		}
		n.logger.Info("the store is open again")
		n.trial.Store(n.trial.Load().next(err, worked, time.Now()))
		n.engine.Store(n.newEngine(data))
		n.health.recheck()
	}
}

// retry opens the store until that succeeds, or returns nil when ctx ends.
func (n *Node) retry(ctx context.Context, open func() (*store.Store, error), wait *time.Duration, last error) *store.Store {
	complaint := rate.NewLimiter(rate.Every(time.Minute), 3) // a reason may name a new file each time
	for {
		select {
		case <-time.After(*wait):
		case <-ctx.Done():
			return nil
		}
		*wait = min(2**wait, maxReopenWait)
		data, err := open()
		if err == nil {
			return data
		}
		n.explain(err)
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
