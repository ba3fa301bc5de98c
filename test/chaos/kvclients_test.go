//go:build unix

package chaos

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cool-bft/cool/client"
)

const (
	kvClients   = 7 // the last one also writes in chains
	chainLength = 4
)

// kvClient makes one call or one chain at a time, through connections of its own.
type kvClient struct {
	*client.Client
	number  int
	history *kvHistory
	random  *rand.Rand
}

func (r *kvRun) newClient(number int) *kvClient {
	c, err := client.Open(r.Dir)
	must(r.t, err)
	return &kvClient{c, number, r.operations, rand.New(rand.NewPCG(r.seed, uint64(100+number)))}
}

// startClients runs them until stop is called.
func (r *kvRun) startClients() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	for number := range kvClients {
		c, opened := r.newClient(number), r.connections.Load()
		running.Go(func() {
			defer func() { c.Close() }()
			for ctx.Err() == nil {
				if now := r.connections.Load(); now != opened {
					opened = now
					c.reopen(r.Dir)
				}
				c.act(ctx)
				// The pause leaves the nodes some of the machine, and the log some idle moments.
				time.Sleep(time.Duration(c.random.Int64N(int64(20 * time.Millisecond))))
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

// reopen reads a new cluster.toml.
func (c *kvClient) reopen(dir string) {
	fresh, err := client.Open(dir)
	if err != nil {
		panic(err) // the commands replace a file whole
	}
	c.Close()
	c.Client = fresh
}

func (c *kvClient) act(ctx context.Context) {
	// Some calls are given up while their entries are on the way.
	patience := 3 * time.Second
	if c.random.IntN(100) == 0 {
		patience = time.Duration(c.random.Int64N(int64(10 * time.Millisecond)))
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if c.number == kvClients-1 && c.random.IntN(3) == 0 {
		c.chain(ctx)
		return
	}
	o := c.history.begin(c.number, [...]string{"get", "get", "put", "cas", "cas"}[c.random.IntN(5)], c.random)
	if o.Op == "get" {
		_ = c.get(ctx, o) // the history has it
		return
	}
	appended, err := c.Append(ctx, o.entry())
	c.wrote(o, appended, err)
}

func (c *kvClient) get(ctx context.Context, o *operation) error {
	answer, err := c.Query(ctx, []byte(o.Key))
	if o.result, o.index = string(answer.Result), answer.Index; err == nil {
		c.history.finish(o, answered)
	} else {
		c.history.finish(o, refused)
	}
	return err
}

func (c *kvClient) wrote(o *operation, appended client.Appended, err error) {
	failed, explained := errors.AsType[*client.AppendError](err)
	switch {
	case err == nil:
		o.index, o.id, o.result, o.lost = appended.Index, appended.ID, string(appended.Result), appended.ResultLost
		c.history.finish(o, answered)
	case explained && !failed.MayBeLogged:
		c.history.finish(o, refused)
	default:
		c.history.finish(o, unknown)
	}
}

// chain has several puts in flight, which the log must take in their order.
func (c *kvClient) chain(ctx context.Context) {
	appender, err := c.NewAppender()
	if err != nil {
		panic(err) // it was given no option that could be wrong
	}
	defer appender.Close()
	var sent []*operation
	for before := (*operation)(nil); len(sent) < chainLength; {
		o := c.history.begin(c.number, "put", c.random)
		if appender.Add(ctx, o.entry()) != nil {
			c.history.finish(o, refused)
			break
		}
		o.after, before, sent = before, o, append(sent, o)
	}
	for _, o := range sent {
		appended, err := appender.Next(ctx)
		c.wrote(o, appended, err)
	}
}
