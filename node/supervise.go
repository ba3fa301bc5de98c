package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/internal/engine"
)

// The waits before a failed store is opened again.
const minReopenWait, maxReopenWait = 100 * time.Millisecond, 2 * time.Second

// opening is the first attempt to open the store, which may hang.
type opening struct {
	done chan struct{} // closed once the other fields are set
	data *stores
	err  error
}

func (n *Node) beginOpening() *opening {
	o := &opening{done: make(chan struct{})}
	n.explain(errors.New("it is being opened"))
	go func() {
		defer close(o.done)
		o.data, o.err = n.openStores(false)
	}()
	return o
}

func (o *opening) abandon() error {
	if <-o.done; o.err != nil {
		return nil
	}
	return o.data.close()
}

// explain records why the stores do not work.
func (n *Node) explain(cause error) {
	if e := n.engines.Load(); e != nil {
		e.named.Explain(cause)
		e.log.Explain(cause)
	} else {
		n.unopened.Store(new(fmt.Errorf("%w until its store is open: %w", engine.ErrStopped, cause)))
	}
}

// supervise runs the engines. After a failed write, memory may be ahead of the
// disk, so it does what a restart would: it forgets all, and opens the stores again.
func (n *Node) supervise(ctx context.Context, first *opening) error {
	e, wait := n.engines.Load(), minReopenWait
	if e == nil { // Start has stopped waiting
		<-first.done
		err := first.err
		if err == nil {
			e, err = n.newEngines(first.data)
		}
		if err != nil {
			n.explain(err)
			n.logger.Error("cannot open the store", "error", err)
			// An empty folder may now be the mount point of a volume that hung.
			if e = n.retry(ctx, func() (*stores, error) { return n.openStores(true) }, &wait, err); e == nil {
				return nil
			}
		}
		n.setEngines(e)
		n.health.recheck()
	}
	n.transport.Start()
	for {
		began := time.Now()
		err := e.run(ctx)
		if errors.Is(err, engine.ErrFatal) {
			n.logger.Error("the node stops", "error", err)
			go n.close() //nolint:errcheck // it is the error below, which Close returns
			return fmt.Errorf("node %d has stopped, since %w", n.id, err)
		}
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
		if e = n.retry(ctx, e.stores.reopen, &wait, err); e == nil {
			return nil
		}
		n.logger.Info("the store is open again")
		n.trial.Store(n.trial.Load().next(err, worked, time.Now()))
		n.setEngines(e)
		n.health.recheck()
	}
}

// retry opens the stores until that succeeds, or returns nil when ctx ends.
func (n *Node) retry(ctx context.Context, open func() (*stores, error), wait *time.Duration, last error) *engines {
	complaint := rate.NewLimiter(rate.Every(time.Minute), 3) // a reason may name a new file each time
	for {
		select {
		case <-time.After(*wait):
		case <-ctx.Done():
			return nil
		}
		*wait = min(2**wait, maxReopenWait)
		var e *engines
		data, err := open()
		if err == nil {
			e, err = n.newEngines(data)
		}
		if err == nil {
			return e
		}
		n.explain(err)
		if err.Error() != last.Error() && complaint.Allow() {
			n.logger.Error("cannot open the store", "error", err)
			last = err
		}
	}
}
