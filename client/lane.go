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

// lane carries all small proposals to one member, on one stream. What queues up
// while a request is being sent goes into the next.
type lane struct {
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

func newLane(c *Client, n *node) *lane {
	return &lane{client: c, node: n, work: make(chan struct{}, 1), open: map[uint64]*delivery{}}
}

func (d *delivery) tag() uint64 { return d.offer.proposal.GetTag() }

func (l *lane) add(d *delivery) {
	l.start.Do(func() { l.client.spawn(l.run) })
	l.mu.Lock()
	l.open[d.tag()] = d
	d.queued = l.queue.PushBack(d)
	broken := l.broken
	if broken != nil && severityOf(broken) == down && !l.node.connected() {
		d.attempts++
	} else {
		broken = nil
	}
	l.mu.Unlock()
	if broken != nil {
		d.fail(broken)
	}
	signal(l.work)
}

// remove forgets a delivery, unless its last receipt has come.
func (l *lane) remove(d *delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open[d.tag()] == nil {
		return
	}
	if d.onStream {
		l.abandoned = append(l.abandoned, d.tag())
		signal(l.work)
	}
	l.drop(d)
}

func (l *lane) drop(d *delivery) {
	delete(l.open, d.tag())
	if d.queued != nil {
		l.queue.Remove(d.queued)
		d.queued = nil
	}
}

// requeue has an open delivery sent again.
func (l *lane) requeue(d *delivery) {
	if l.open[d.tag()] != nil && d.queued == nil && !d.onStream {
		d.queued = l.queue.PushBack(d)
		signal(l.work)
	}
}

// run keeps a stream open while there is work, until the client's end.
func (l *lane) run() {
	ctx := l.client.life
	for failures := 0; ; failures++ {
		select {
		case <-l.work:
		case <-ctx.Done():
			return
		}
		began := time.Now()
		l.reset(failure(l.serve(ctx)))
		if time.Since(began) > time.Second {
			failures = 0
		}
		l.node.pause(ctx, failures)
	}
}

// serve runs one stream, and returns what ended it.
func (l *lane) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := l.node.api.Propose(ctx)
	if err != nil {
		return err
	}
	l.mu.Lock()
	l.broken = nil
	l.mu.Unlock()

	var sender sync.WaitGroup
	sender.Go(func() { l.send(ctx, stream) })
	err = l.receive(stream)
	cancel()
	sender.Wait()
	return err
}

// send leaves it to receive to learn why the stream has failed.
func (l *lane) send(ctx context.Context, stream coolv1.CoolService_ProposeClient) {
	for {
		if request := l.nextRequest(); request != nil {
			if stream.Send(request) != nil {
				return
			}
			continue
		}
		select {
		case <-l.work:
			runtime.Gosched() // callers that are ready to run get into the same request
		case <-ctx.Done():
			return
		}
	}
}

func (l *lane) nextRequest() *coolv1.ProposeRequest {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.queue.Len() == 0 && len(l.abandoned) == 0 {
		return nil
	}
	count := min(len(l.abandoned), batchAbandons)
	request := &coolv1.ProposeRequest{Abandon: l.abandoned[:count:count]}
	l.abandoned = l.abandoned[count:]
	for size := 0; size < batchBytes && l.queue.Len() > 0; {
		d := l.queue.Remove(l.queue.Front()).(*delivery)
		p := d.offer.proposal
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

func (l *lane) receive(stream coolv1.CoolService_ProposeClient) error {
	for {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		for _, r := range response.GetReceipts() {
			l.dispatch(r)
		}
	}
}

func (l *lane) dispatch(message *coolv1.Receipt) {
	r, err := receiptOf(message)
	if err != nil {
		err = failure(err)
	}
	l.mu.Lock()
	d := l.open[message.GetTag()]
	switch {
	case d == nil || !d.onStream:
		l.mu.Unlock()
		return
	case err != nil && severityOf(err) != final:
		d.onStream = false
		time.AfterFunc(backoff(d.attempts), func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.requeue(d)
		})
	case err != nil || r.outcome != Pending:
		l.drop(d)
	}
	l.mu.Unlock()
	if err != nil {
		d.fail(err)
	} else {
		d.accept(r)
	}
}

// reset tells the open deliveries that their stream has ended, and queues them for
// the next.
func (l *lane) reset(problem error) {
	l.mu.Lock()
	l.broken, l.abandoned = problem, nil
	var open []*delivery
	// In the order of their tags, so that all members give them room in one order.
	for _, tag := range slices.Sorted(maps.Keys(l.open)) {
		d := l.open[tag]
		open = append(open, d)
		d.onStream = false
		d.attempts++
		if severityOf(problem) == final {
			l.drop(d)
		} else {
			l.requeue(d)
			signal(l.work)
		}
	}
	l.mu.Unlock()
	for _, d := range open {
		d.fail(problem)
	}
}
