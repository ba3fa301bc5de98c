package client_test

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

// counter counts entries, so its answer changes in every round.
type counter struct{ count uint64 }

func (c *counter) Apply(node.Entry) ([]byte, error) { c.count++; return c.Query(nil) }
func (c *counter) Snapshot(w io.Writer) error       { _, err := fmt.Fprint(w, c.count); return err }
func (c *counter) Restore(r io.Reader) error        { _, err := fmt.Fscan(r, &c.count); return err }

func (c *counter) Query(query []byte) ([]byte, error) {
	if len(query) > 0 {
		return nil, errors.New("ask nothing")
	}
	return fmt.Append(nil, c.count), nil
}

func TestQueriesOfABusyStateMachineSeeEveryAcknowledgedAppend(t *testing.T) {
	t.Parallel()
	files := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: time.Hour, Log: config.Log{Application: "counter"}})
	for _, id := range files.Nodes() {
		defer must(node.Start(files.NodeDir(id), node.Options{Application: "counter", StateMachine: new(counter)})).Close()
	}
	c, ctx := must(client.Open(files.Dir)), clustertest.Context(t)
	defer c.Close()
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 10 {
				appended := must(c.Append(ctx, nil))
				answer := must(c.Query(ctx, nil))
				seen := must(strconv.ParseUint(string(answer.Result), 10, 64))
				if string(appended.Result) != fmt.Sprint(appended.Index) || min(seen, answer.Index, must(c.LastIndex(ctx))) < appended.Index {
					t.Errorf("%+v was followed by %+v", appended, answer)
				}
			}
		})
	}
	callers.Wait()
	if last, err := c.LastIndex(ctx); last != 80 || err != nil {
		t.Errorf("the last index is %d, %v", last, err)
	}
	_, err := c.Query(ctx, []byte("something"))
	if refused, ok := errors.AsType[*client.QueryError](err); !ok || refused.Message != "ask nothing" {
		t.Errorf("got %v", err)
	}
}
