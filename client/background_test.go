package client

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/relay"
)

func TestAValueInTheBuffersOfASlowLinkIsStillMoving(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	link := must(relay.New(f.members[0].local.Listen.Client))
	t.Cleanup(link.Close)
	link.SetShape(relay.Forward, relay.Shape{Limit: relay.NewLimit(32_000)})
	must(0, os.WriteFile(filepath.Join(f.dir, "client.toml"), fmt.Appendf(nil, "version = 1\n[dial]\n1 = %q\n", link.Address()), 0o600))
	c := f.open()
	must(c.Propose(clustertest.Context(t), "x", randomBytes(1, chunkSize)))
	sub := c.background.snapshot()[0]
	clustertest.Eventually(t, func() error {
		sub.mu.Lock()
		defer sub.mu.Unlock()
		if sub.deliveries[0].sent < chunkSize || sub.lastMoved().Sub(sub.movedAt) < time.Second {
			return errors.New("it has not moved since gRPC took it")
		}
		return nil
	})
	sub.update(func() { sub.movedAt = sub.movedAt.Add(-lingerLimit) })
	if c.background.expire(sub); len(c.background.snapshot()) != 1 {
		t.Error("it was given up while it moved")
	}
	sub.deliveries[0].fail(&nodeError{"busy", busy})
	if c.background.expire(sub); len(c.background.snapshot()) != 0 {
		t.Error("it was kept though it waits for another attempt")
	}
}
