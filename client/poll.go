package client

import (
	"context"
	"maps"
	"math"
	"time"

	"google.golang.org/grpc/connectivity"
)

const (
	// patience is how long a call tries nodes that are down before it fails. It
	// outlasts the pause between two attempts to connect.
	patience = 1200 * time.Millisecond
	// answerLimit is how long a node may take over a question that needs no work.
	answerLimit = 5 * time.Second
	forever     = time.Duration(math.MaxInt64)
)

// grace is how long to wait for the slowest nodes when the others took so long.
func grace(took time.Duration) time.Duration {
	return min(max(took, 250*time.Millisecond), 2*time.Second)
}

// answer is what one attempt to ask a node gave.
type answer[T any] struct {
	node  *node
	value T
	err   error
}

// poll asks nodes a question, each until it answers or refuses for good. Only the
// goroutine that made it may use it.
type poll[T any] struct {
	client  *Client
	began   time.Time
	answers chan answer[T]

	waiting  map[int]bool // asked, and neither answered nor refused for good
	got      map[int]T
	arrivals []time.Duration // when each answer came
	problems map[int]error   // the last failure of each node that has not answered
}

func newPoll[T any](c *Client) *poll[T] {
	return &poll[T]{
		client: c, began: time.Now(), answers: make(chan answer[T]),
		waiting: map[int]bool{}, got: map[int]T{}, problems: map[int]error{},
	}
}

// ask puts the question to a node. The caller must end ctx, and pass what comes
// from p.answers to record.
func (p *poll[T]) ask(ctx context.Context, n *node, question func(context.Context, *node) (T, error)) {
	p.waiting[n.id] = true
	p.client.spawn(func() {
		for failures := 0; ; failures++ {
			value, err := question(ctx, n)
			if err != nil {
				err = failure(err)
			}
			if !send(ctx, p.answers, answer[T]{n, value, err}) ||
				err == nil || severityOf(err) == final || !n.pause(ctx, failures) {
				return
			}
		}
	})
}

func send[T any](ctx context.Context, to chan<- T, value T) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case to <- value:
		return true
	case <-ctx.Done():
		return false
	}
}

func (p *poll[T]) record(a answer[T]) {
	id := a.node.id
	if a.err == nil || severityOf(a.err) == final {
		delete(p.waiting, id)
	}
	if a.err != nil {
		p.problems[id] = clearer(p.problems[id], a.err)
		return
	}
	delete(p.problems, id)
	p.got[id] = a.value
	p.arrivals = append(p.arrivals, time.Since(p.began))
}

// expected counts the nodes that have yet to answer and are not known to be down.
func (p *poll[T]) expected() (count int) {
	for id := range p.waiting {
		if err := p.problems[id]; err == nil || severityOf(err) == busy {
			count++
		}
	}
	return count
}

// admitting counts the nodes that have yet to answer and do not refuse the client's key.
func (p *poll[T]) admitting() (count int) {
	for id := range p.waiting {
		if causeOf(p.problems[id]) != notAdmitted {
			count++
		}
	}
	return count
}

// waitLimit returns until when to wait for need answers, while there are fewer.
func (p *poll[T]) waitLimit(need int) time.Duration {
	switch {
	case len(p.got)+len(p.waiting) < need:
		return 0
	case len(p.got)+p.expected() < need:
		return patience
	}
	return forever
}

// afterGrace returns until when to wait for the others, once count have answered.
func (p *poll[T]) afterGrace(count int) time.Duration {
	return p.arrivals[count-1] + grace(p.arrivals[count-1])
}

// missing says why each node that was asked has given no answer.
func (p *poll[T]) missing() map[int]error {
	problems := maps.Clone(p.problems)
	for id := range p.waiting {
		if problems[id] == nil {
			problems[id] = errSilent
		}
	}
	return problems
}

// gather polls nodes until ctx ends or the time is up. After each answer, until
// says how long after the poll's start that is.
func gather[T any](ctx context.Context, c *Client, nodes []*node,
	question func(context.Context, *node) (T, error), until func(*poll[T]) time.Duration,
) *poll[T] {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p := newPoll[T](c)
	for _, n := range nodes {
		p.ask(ctx, n, question)
	}
	for len(p.waiting) > 0 {
		left := until(p) - time.Since(p.began)
		if left <= 0 {
			break
		}
		select {
		case a := <-p.answers:
			p.record(a)
		case <-time.After(left):
			return p
		case <-ctx.Done():
			return p
		}
	}
	return p
}

// failed returns err as the error of a call, which ctx may have cut short.
func failed(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return interrupted(ctx, err)
	}
	return err
}

// reach returns nil once need of the nodes can be reached, and otherwise why the
// others cannot. It sends nothing if enough are connected.
func (c *Client) reach(ctx context.Context, nodes []*node, need int) map[int]error {
	connected := 0
	for _, n := range nodes {
		if n.connected() {
			if connected++; connected == need {
				return nil
			}
		}
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	p := gather(ctx, c, nodes, c.connect, func(p *poll[struct{}]) time.Duration {
		if len(p.got) >= need {
			return 0
		}
		return min(p.waitLimit(need), answerLimit)
	})
	if len(p.got) >= need {
		return nil
	}
	return p.missing()
}

// connect returns once a node is connected. Its question only brings out why not, since
// the answer could wait long behind other calls' transfers.
func (c *Client) connect(ctx context.Context, n *node) (struct{}, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.spawn(func() {
		defer cancel()
		for state := n.conn.GetState(); state != connectivity.Ready && n.conn.WaitForStateChange(ctx, state); {
			state = n.conn.GetState()
		}
	})
	if _, err := askStatus(ctx, n); err != nil && !n.connected() {
		return struct{}{}, err
	}
	return struct{}{}, nil
}
