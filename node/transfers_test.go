package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/relay"
)

func openClient(tb testing.TB, c *clustertest.Cluster) *client.Client {
	cl := must(client.Open(c.Dir))
	tb.Cleanup(func() { _ = cl.Close() })
	return cl
}

// relayClients puts a shaped link between the clients and every node.
func relayClients(tb testing.TB, c *clustertest.Cluster, forward, back relay.Shape) (relays []*relay.Relay) {
	text := "version = 1\n[dial]\n"
	for _, node := range c.Config.Nodes {
		r := must(relay.New(node.Client))
		tb.Cleanup(r.Close)
		r.SetShape(relay.Forward, forward)
		r.SetShape(relay.Back, back)
		relays, text = append(relays, r), text+fmt.Sprintf("%d = %q\n", node.ID, r.Address())
	}
	must(0, os.WriteFile(filepath.Join(c.Dir, "client.toml"), []byte(text), 0o600))
	return relays
}

func atOnce(count int, call func(i int) error) error {
	errs := make([]error, count)
	var calls sync.WaitGroup
	for i := range errs {
		calls.Go(func() { errs[i] = call(i) })
	}
	calls.Wait()
	for _, err := range errs {
		if err != nil {
			return fmt.Errorf("%d of %d calls failed, the first with: %w", strings.Count(errors.Join(errs...).Error(), "\n")+1, count, err)
		}
	}
	return nil
}

func TestClientStreamsIsTheLimitOnOneConnectionToo(t *testing.T) {
	t.Parallel()
	const limit = 1100
	c := newCluster(t, 1, config.Limits{ClientStreams: limit})
	start(t, c, 1, Options{})
	api, ctx := dial(t, c, 1), clustertest.Context(t)
	for range limit {
		must(must(api.Watch(ctx, &coolv1.WatchRequest{})).Recv())
	}
	_, err := must(api.Watch(ctx, &coolv1.WatchRequest{})).Recv()
	wantStatus(t, err, codes.ResourceExhausted, "limits.client_streams, which is 1100")
	must(api.Status(ctx, &coolv1.StatusRequest{}))

	cl := openClient(t, c)
	calls := []func() error{
		func() error { _, err := cl.Get(ctx, "x"); return err },
		func() error { _, err := cl.Get(ctx, "x", client.Wait()); return err },
		func() error { _, err := cl.Propose(ctx, "x", nil); return err },
		func() error { _, err := cl.Propose(ctx, "x", make([]byte, 100_000)); return err },
		func() error { _, err := cl.Expect(ctx, "x"); return err },
	}
	if err := atOnce(len(calls), func(i int) error {
		if err := calls[i](); err == nil || !strings.Contains(err.Error(), "limits.client_streams") || ctx.Err() != nil {
			return fmt.Errorf("call %d gave %w", i, err)
		}
		return nil
	}); err != nil {
		t.Error(err)
	}
}

func TestABurstOnANewClientIsRefusedNothing(t *testing.T) {
	c := newCluster(t, 1, config.Limits{})
	far := relay.Shape{Delay: 20 * time.Millisecond}
	relayClients(t, c, far, far)
	start(t, c, 1, Options{})
	cl, ctx := openClient(t, c), clustertest.Context(t)
	err := atOnce(1000, func(i int) error {
		_, err := cl.Propose(ctx, fmt.Sprint(i), []byte("v"))
		return err
	})
	if refusals := c.Metric("cool_client_refusals_total"); err != nil || refusals > 0 {
		t.Errorf("%v refusals, and %v", refusals, err)
	}
}

func TestUploadsThatTrickleKeepNobodyWaitingAndStillEnd(t *testing.T) {
	t.Parallel()
	const size, trickles = 200_000, 120 // a second for each would outlast the test's patience
	c := newCluster(t, 1, config.Limits{MaxValue: size, InstanceBytes: size})
	start(t, c, 1, Options{})
	api, ctx, value := dial(t, c, 1), clustertest.Context(t), bytes.Repeat([]byte("0123456789"), size/10)
	var streams []coolv1.CoolService_ProposeClient
	for i := range trickles {
		streams = append(streams, must(api.Propose(ctx)))
		must(0, streams[i].Send(header(fmt.Sprint("slow/", i), size, value[:10])))
	}
	must(api.Status(ctx, &coolv1.StatusRequest{}))
	for name, value := range map[string][]byte{"small": []byte("v"), "large": value} {
		if err := propose(t, api, requestsFor(name, value)...); err != nil {
			t.Fatal(err)
		}
	}
	for _, i := range []int{0, 1, trickles - 1} {
		must(0, streams[i].Send(&coolv1.ProposeRequest{Chunk: value[10:]}))
		if receipt := must(streams[i].Recv()).GetReceipts()[0]; !receipt.GetSame() || !bytes.Equal(must(get(t, api, fmt.Sprint("slow/", i))), value) {
			t.Errorf("upload %d ended with %v", i, receipt)
		}
	}
}

func TestDownloadsThatTrickleKeepNobodyWaitingAndStillEnd(t *testing.T) {
	t.Parallel()
	const size = 2 * rpc.WideWindow
	c := newCluster(t, 1, config.Limits{MaxValue: size, InstanceBytes: size})
	start(t, c, 1, Options{})
	cl, api, ctx, value := openClient(t, c), dial(t, c, 1), clustertest.Context(t), bytes.Repeat([]byte("0123456"), size/7)
	must(cl.Propose(ctx, "x", value))
	slow := must(api.Get(ctx, &coolv1.GetRequest{Instance: &coolv1.Instance{Name: "x"}}))
	got := must(slow.Recv()).GetData()
	if !bytes.Equal(must(cl.Get(ctx, "x")).Value, value) {
		t.Error("another value came back")
	}
	for len(got) < len(value) {
		got = append(got, must(slow.Recv()).GetData()...)
	}
	if !bytes.Equal(got, value) {
		t.Error("the slow download has another value")
	}
}

func TestATimeoutDoesNotBlameANodeThatTheValueIsReaching(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, config.Limits{})
	link := relayClients(t, c, relay.Shape{Limit: relay.NewLimit(1e6)}, relay.Shape{})[0]
	start(t, c, 1, Options{})
	cl := openClient(t, c)
	defer link.Close()                       // or closing the client would wait for the upload
	clustertest.Eventually(t, func() error { // a busy machine may stand still for that long
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		if _, err := cl.Broadcast(ctx, 1, "x", make([]byte, 16<<20)); err == nil || !strings.Contains(err.Error(), "still on its way") {
			return errors.Join(errors.New("another cause is named"), err)
		}
		return nil
	})
}

func TestALongLinkToAClientIsFilled(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, config.Limits{})
	far := relay.Shape{Delay: 100 * time.Millisecond}
	link := relayClients(t, c, far, far)[0]
	start(t, c, 1, Options{})
	cl, ctx, value, attempt := openClient(t, c), clustertest.Context(t), bytes.Repeat([]byte("0123456"), 1<<20), 0
	clustertest.Eventually(t, func() error { // a busy machine may be slower than the link
		attempt++
		must(cl.Propose(ctx, fmt.Sprint(attempt), value))
		if !bytes.Equal(must(cl.Get(ctx, fmt.Sprint(attempt))).Value, value) {
			t.Fatal("another value came back")
		}
		if up, down := link.Peak(relay.Forward), link.Peak(relay.Back); min(up, down) < 2*rpc.StreamWindow {
			return fmt.Errorf("at most %d bytes were on their way up, and %d down", up, down)
		}
		return nil
	})
}
