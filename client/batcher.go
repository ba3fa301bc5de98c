package client

import (
	"container/list"
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cool-bft/cool/internal/names"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// These keep a request well under the size that a node accepts.
const (
	batchBytes       = 512 << 10
	batchAbandons    = 8192
	proposalOverhead = names.MaxLength + 64
)

// batcher carries all small proposals to one member, on one stream. What queues up
// while a request is being sent goes into the next.
type batcher struct {
	client *Client
	node   *node
	start  sync.Once
	work   chan struct{}

	mu        sync.Mutex
	open      map[uint64]*delivery // by tag, until the last receipt
	queue     list.List            // those of open that are to be sent
	abandoned []uint64
	broken    error // why the last stream ended, until there is another
}

func newBatcher(c *Client, n *node) *batcher {
	return &batcher{client: c, node: n, work: make(chan struct{}, 1), open: map[uint64]*delivery{}}
}

func (d *delivery) tag() uint64 { return d.submission.proposal.GetTag() }

func (b *batcher) add(d *delivery) {
	b.start.Do(func() { b.client.spawn(b.run) })
	b.mu.Lock()
	b.open[d.tag()] = d
	d.queued = b.queue.PushBack(d)
	broken := b.broken
	if broken != nil && severityOf(broken) == down && !b.node.connected() {
		d.attempts++
	} else {
		broken = nil
	}
	b.mu.Unlock()
	if broken != nil {
		d.fail(broken)
	}
	signal(b.work)
}

// remove forgets a delivery, unless its last receipt has come.
func (b *batcher) remove(d *delivery) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.open[d.tag()] == nil {
		return
	}
	if d.onStream {
		b.abandoned = append(b.abandoned, d.tag())
		signal(b.work)
	}
	b.drop(d)
}

func (b *batcher) drop(d *delivery) {
	delete(b.open, d.tag())
	if d.queued != nil {
		b.queue.Remove(d.queued)
		d.queued = nil
	}
}

// requeue has an open delivery sent again.
func (b *batcher) requeue(d *delivery) {
	if b.open[d.tag()] != nil && d.queued == nil && !d.onStream {
		d.queued = b.queue.PushBack(d)
		signal(b.work)
	}
}

// run keeps a stream open while there is work, until the client's end.
func (b *batcher) run() {
	ctx := b.client.life
	for failures := 0; ; failures++ {
		select {
		case <-b.work:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		b.reset(failure(b.serve(ctx)))
		if time.Since(began) > time.Second {
			failures = 0
		}
		b.node.pause(ctx, failures)
	}
}

// serve runs one stream, and returns what ended it.
func (b *batcher) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := b.node.api.Propose(ctx)
	if err != nil {
		return err
	}
	b.mu.Lock()
	b.broken = nil
	b.mu.Unlock()

	var sender sync.WaitGroup
	sender.Go(func() { b.send(ctx, stream) })
	err = b.receive(stream)
	cancel()
	sender.Wait()
	return err
}

// send leaves it to receive to learn why the stream has failed.
func (b *batcher) send(ctx context.Context, stream coolv1.CoolService_ProposeClient) {
	for {
		if request := b.nextRequest(); request != nil {
			if stream.Send(request) != nil {
				return
			}
			continue
		}
		select {
		case <-b.work:
			runtime.Gosched() // callers that are ready to run get into the same request
		case <-ctx.Done():
			return
		}
	}
}

func (b *batcher) nextRequest() *coolv1.ProposeRequest {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.queue.Len() == 0 && len(b.abandoned) == 0 {
		return nil
	}
	count := min(len(b.abandoned), batchAbandons)
	request := &coolv1.ProposeRequest{Abandon: b.abandoned[:count:count]}
	b.abandoned = b.abandoned[count:]
	for size := 0; size < batchBytes && b.queue.Len() > 0; {
		d := b.queue.Remove(b.queue.Front()).(*delivery)
		p := d.submission.proposal
		if d.attempts > 0 {
			// Only a receipt shows that a member that has failed is back.
			p = &coolv1.Proposal{Tag: p.GetTag(), Instance: p.GetInstance(), Size: p.GetSize(), Data: p.GetData(), ConfirmStored: true}
		}
		d.queued, d.onStream = nil, true
		d.attempts++
		request.Proposals = append(request.Proposals, p)
		size += len(p.GetData()) + proposalOverhead
	}
	return request
}

func (b *batcher) receive(stream coolv1.CoolService_ProposeClient) error {
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		for _, r := range response.GetReceipts() {
			b.dispatch(r)
		}
	}
}

func (b *batcher) dispatch(message *coolv1.Receipt) {
	r, err := receiptOf(message)
	if err != nil {
		err = failure(err)
	}
	b.mu.Lock()
	d := b.open[message.GetTag()]
	switch {
	case d == nil || !d.onStream:
		b.mu.Unlock()
		return
	case err != nil && severityOf(err) != final:
		d.onStream = false
		time.AfterFunc(backoff(d.attempts), func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.requeue(d)
		})
	case err != nil || r.outcome != Pending:
		b.drop(d)
	}
	b.mu.Unlock()
	if err != nil {
		d.fail(err)
	} else {
		d.accept(r)
	}
}

// reset tells the open deliveries that their stream has ended, and queues them for
// the next.
func (b *batcher) reset(problem error) {
	b.mu.Lock()
	b.broken, b.abandoned = problem, nil
	var open []*delivery
	// In the order of their tags, so that all members give them room in one order.
	for _, tag := range slices.Sorted(maps.Keys(b.open)) {
		d := b.open[tag]
		open = append(open, d)
		d.onStream = false
		d.attempts++
		if severityOf(problem) == final {
			b.drop(d)
		} else {
			b.requeue(d)
			signal(b.work)
		}
	}
	b.mu.Unlock()
	for _, d := range open {
		d.fail(problem)
	}
}
