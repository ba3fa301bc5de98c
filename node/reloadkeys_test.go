package node

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestAKeyIsAdmittedDemotedAndRevokedWhileItsCallsAreOpen(t *testing.T) {
	c := newLogCluster(t, 1, config.Log{})
	c.start()
	load, ctx, key := c.startTraffic(c.client, "a"), clustertest.Context(t), must(identity.Generate())
	owner := c.nodes[1].config().Clients
	list := func(clients, readers []identity.PublicKey) {
		c.editNode(1, func(f *config.NodeFile) { f.Clients, f.Readers = slices.Concat(clients, owner), readers })
		c.reload()
	}
	admitted := func() bool {
		_, err := coolv1.NewCoolServiceClient(dialAs(t, c.Cluster, 1, key)).Status(ctx, nil)
		return err == nil
	}
	if admitted() {
		t.Fatal("a stranger is served")
	}

	list([]identity.PublicKey{key.Public()}, nil)
	conn := dialAs(t, c.Cluster, 1, key)
	api, log := coolv1.NewCoolServiceClient(conn), coolv1.NewLogServiceClient(conn)
	proposals, appends := must(api.Propose(ctx)), must(log.Append(ctx))
	check(t, proposals.Send(header("as a client", 0, nil)))
	must(proposals.Recv())
	if !must(appends.Recv()).GetWritable() {
		t.Error("a client may not append")
	}
	read := func(name string) coolv1.CoolService_GetClient {
		return must(api.Get(ctx, &coolv1.GetRequest{Instance: &coolv1.Instance{Name: name}, Wait: true}))
	}
	first, second := read("first"), read("second")

	list(nil, []identity.PublicKey{key.Public()})
	_ = proposals.Send(header("as a reader", 0, nil)) // the stream may have ended already
	_, err := proposals.Recv()
	wantStatus(t, err, codes.Unavailable, "changed what this key may do")
	for err = nil; err == nil; {
		_, err = appends.Recv()
	}
	wantStatus(t, err, codes.Unavailable, "changed what this key may do")
	wantStatus(t, propose(t, api, header("as a reader", 0, nil)), codes.PermissionDenied, "read only")
	if must(api.Inspect(ctx, &coolv1.InspectRequest{Instance: &coolv1.Instance{Name: "as a reader"}})).GetKnown() {
		t.Error("a reader has proposed on its old stream")
	}
	must(c.client.Propose(ctx, "first", []byte("x")))
	if response, err := first.Recv(); err != nil || string(response.GetData()) != "x" {
		t.Errorf("a read has not outlasted the demotion: %v", err)
	}

	list(nil, nil)
	must(c.client.Propose(ctx, "second", []byte("secret")))
	if response, err := second.Recv(); err == nil || status.Code(err) == codes.DeadlineExceeded {
		t.Errorf("a revoked key's read got %v, %v", response, err)
	}
	if conn.WaitForStateChange(ctx, connectivity.Ready); conn.GetState() == connectivity.Ready || admitted() {
		t.Error("a revoked key is still connected, or can connect")
	}
	load.goesOn()
}

func TestALoweredLimitOfCallsCountsThoseThatAreOpen(t *testing.T) {
	c := newLogCluster(t, 1, config.Log{})
	c.start()
	api := dial(t, c.Cluster, 1)
	open := must(api.Propose(clustertest.Context(t)))
	exchange := func(name string) {
		check(t, open.Send(header(name, 0, nil)))
		must(open.Recv())
	}
	exchange("a")
	c.edit(func(c *config.Cluster) { c.Limits.ClientStreams = 1 })
	c.reload()
	wantStatus(t, propose(t, api, header("b", 0, nil)), codes.ResourceExhausted, "which is 1")
	exchange("c")
	c.edit(func(c *config.Cluster) { c.Limits.ClientStreams = 2 })
	c.reload()
	check(t, propose(t, api, header("b", 0, nil)))
}

func TestAMachineIsReplacedWhileTheOldOneGoesOnWithItsKey(t *testing.T) {
	c := runningCluster(t)
	withOldFile, thief, stolen := c.startTraffic(c.client, "old"), c.nodes[4], c.Config.Nodes[3].Key
	key, at, dir := must(identity.Generate()), c.spareAddresses(9), t.TempDir()
	c.edit(func(c *config.Cluster) { c.Nodes[3] = entryAt(4, at, key) })
	c.connect()
	withNewFile := c.startTraffic(c.client, "new")
	c.newFolder(dir, 4, key)
	c.nodes[4] = must(Start(dir, Options{Application: "counter", StateMachine: new(counter)}))
	defer c.stop(4)

	for node := 1; node <= 3; node++ {
		c.reload(node)
		c.awaitLink(c.nodes[4], node, true)
		c.awaitLink(thief, node, false)
		withOldFile.goesOn()
		withNewFile.goesOn()
	}
	must(c.client.Get(clustertest.Context(t), "old0", client.Wait(), client.Nodes(4)))

	// The thief's word as member 4 is still in the instances that are running.
	c.Config.Nodes[2].Key = stolen
	check(t, c.Config.Save(filepath.Join(c.NodeDir(1), config.ClusterFileName)))
	if err := c.nodes[1].Reload(); err == nil || !strings.Contains(err.Error(), "would count twice") {
		t.Errorf("giving the old key to another member: %v", err)
	}
	withOldFile.stop()
	withNewFile.stop()
}

// With a member down, every request needs the member whose key changes.
func TestAPlannedChangeOfKeyCostsNoFaultTolerance(t *testing.T) {
	c := newLogCluster(t, 4, config.Log{})
	c.start(1, 2, 3)
	c.WaitLinked(1, 2, 3)
	oldClient, key := c.client, must(identity.Generate())
	lateClient := must(client.Open(c.Dir)) // has the old file, and no connection yet
	defer lateClient.Close()
	withOldFile := c.startTraffic(oldClient, "old")
	previous := filepath.Join(c.NodeDir(3), config.PreviousKeyName)
	check(t, os.Rename(filepath.Join(c.NodeDir(3), config.NodeKeyName), previous))
	check(t, key.Save(filepath.Join(c.NodeDir(3), config.NodeKeyName)))
	c.edit(func(c *config.Cluster) { c.Nodes[2].Key = key.Public() })
	c.reload(3)
	c.connect()
	withNewFile := c.startTraffic(c.client, "new")
	must(lateClient.Propose(clustertest.Context(t), "late", nil))

	c.reload(1)
	withOldFile.goesOn()
	withNewFile.goesOn()
	withOldFile.stop()
	withNewFile.stop()
	// After a restart it has to find out again who expects which.
	c.stop(3)
	c.start(3)
	c.WaitLinked(1, 2, 3)
	withNewFile = c.startTraffic(c.client, "restarted")
	c.reload(2)
	withNewFile.goesOn()
	if c.Metric("cool_config_previous_key", 3) != 1 {
		t.Error("the metrics do not show the previous key")
	}

	check(t, os.Remove(previous))
	c.reload(3)
	withNewFile.goesOn()
	clustertest.Eventually(t, func() error {
		if err := must(oldClient.Status(clustertest.Context(t)))[2].Err; err == nil || !strings.Contains(err.Error(), "another key answers") {
			return errors.Join(errors.New("the previous key is still proved"), err)
		}
		return nil
	})
	c.blameless()
}

func (c *logCluster) awaitLink(n *Node, peer int, up bool) {
	c.t.Helper()
	clustertest.Eventually(c.t, func() error {
		if link := n.transport.Link(peer); link.Up != up {
			return errors.New("the link has not changed: " + link.Problem)
		}
		return nil
	})
}
