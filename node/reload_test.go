package node

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestAChangeThatCannotBeMadeIsRefusedWhole(t *testing.T) {
	c := newLogCluster(t, 4, config.Log{})
	c.start(1)
	n, path := c.nodes[1], filepath.Join(c.NodeDir(1), config.ClusterFileName)
	before, newcomer, spare := n.config(), must(identity.Generate()), c.spareAddresses(9)
	taken := must(net.Listen("tcp", spare.HTTP))
	defer taken.Close()
	// Each refused reload also has this change, which could be made.
	c.editNode(1, func(f *config.NodeFile) { f.Readers = append(f.Readers, newcomer.Public()) })

	save := func(change func(*config.Cluster)) func() {
		return func() {
			changed := *c.Config
			changed.Nodes = slices.Clone(changed.Nodes)
			change(&changed)
			check(t, changed.Save(path))
		}
	}
	cases := []struct {
		want  string
		spoil func()
	}{
		{"cluster.toml:1", func() { check(t, os.WriteFile(path, []byte("faults = = 1"), 0o600)) }},
		{"cluster.toml", func() { check(t, os.Remove(path)) }},
		{"the cluster's id is other in", save(func(c *config.Cluster) { c.ID = "other" })},
		{"t (faults) is 0 in", save(func(c *config.Cluster) { c.Faults = 0 })},
		{"profile is wide in", save(func(c *config.Cluster) { c.Profile = coolcore.Wide })},
		{`application is "kv" in`, save(func(c *config.Cluster) { c.Log.Application = "kv" })},
		{"put the line `members = 4` below", save(func(c *config.Cluster) { c.Nodes = append(c.Nodes, entryAt(5, spare, newcomer)) })},
		{"member 2 a key that member 3 has had", save(func(c *config.Cluster) { c.Nodes[1].Key, c.Nodes[2].Key = c.Nodes[2].Key, c.Nodes[1].Key })},
		{"node.key is", save(func(c *config.Cluster) { c.Nodes[0].Key = newcomer.Public() })},
		// The first two would move, and one of them into the place of the other.
		{"is already in use", save(func(c *config.Cluster) {
			one := &c.Nodes[0]
			one.Peer, one.Client, one.HTTP = one.Client, spare.Client, spare.HTTP
		})},
	}
	for _, bad := range cases {
		bad.spoil()
		if err := n.Reload(); err == nil || !strings.Contains(err.Error(), bad.want) {
			t.Fatalf("got %v, want %q", err, bad.want)
		}
		if said := n.status(nil).GetConfiguration(); n.config() != before || !strings.Contains(said.GetRefusal(), bad.want) || said.GetReaders() != 0 ||
			said.GetChecksum() != c.Config.Checksum() || said.GetRefusedAt() == nil {
			t.Fatalf("after %q the status is %+v", bad.want, said)
		}
	}
	if c.Metric("cool_config_refused", 1) != 1 || c.Metric(`cool_config_reloads_total{result="refused"}`, 1) != float64(len(cases)) {
		t.Error("the metrics do not show the refusals")
	}
	check(t, must(net.Listen("tcp", spare.Client)).Close())
	check(t, must(net.Dial("tcp", c.Config.Nodes[0].Peer)).Close())
	if _, err := dial(t, c.Cluster, 1).Status(clustertest.Context(t), nil); err != nil {
		t.Errorf("a new connection to the old port: %v", err)
	}

	c.reload(1)
	if said := n.status(nil).GetConfiguration(); said.GetRefusal() != "" || said.GetReaders() != 1 || c.Metric("cool_config_refused", 1) != 0 {
		t.Errorf("after a good reload the status is %+v", said)
	}
	if c.stop(1); !errors.Is(n.Reload(), errClosed) {
		t.Error("a node that has stopped reloads")
	}
}

func TestTimeoutsAndLimitsChangeUnderLoadAndCutNoLink(t *testing.T) {
	c := runningCluster(t)
	load, connects := c.startTraffic(c.client, "a"), c.connects()
	c.edit(func(c *config.Cluster) {
		c.RoundTimeout, c.InputWait, c.MinBandwidth = 150*time.Millisecond, 2*time.Minute, 1<<29
		c.Limits = config.Limits{MaxValue: 1 << 20, Instances: 8, ClientStreams: 32, Broadcasts: 8, BroadcastRate: 10}.WithDefaults()
		c.Log.DedupeWindow, c.Log.CheckpointSize = 1000, 1
	})
	c.reload(1, 2)
	load.goesOn()
	want := client.SettingDifference{Setting: "round_timeout", Here: "100ms", There: "150ms"}
	statuses := must(c.client.Status(clustertest.Context(t)))
	if one, three := statuses[0].Configuration, statuses[2].Configuration; !slices.Contains(one.Differences, want) || three.Differences != nil {
		t.Errorf("node 1 differs in %v, and node 3 in %v", one.Differences, three.Differences)
	}
	c.reload()
	clustertest.Eventually(t, func() error {
		if window := c.nodes[1].engines.Load().log.Tip().Window; window != 1000 || c.nodes[1].status(nil).GetLog().GetCheckpointIndex() == 0 {
			return fmt.Errorf("the window is %d, and the log's status %v", window, c.nodes[1].status(nil).GetLog())
		}
		return nil
	})
	load.stop()
	if _, err := c.client.Propose(clustertest.Context(t), "large", make([]byte, 1<<20+1)); err == nil || !strings.Contains(err.Error(), "the limit is 1MiB") {
		t.Errorf("a value over the new limit: %v", err)
	}
	if c.blameless(); c.connects() != connects {
		t.Errorf("links came up %v times more", c.connects()-connects)
	}
}

func TestAShorterInputWaitEndsAnInstanceThatIsWaiting(t *testing.T) {
	c := newLogCluster(t, 4, config.Log{})
	c.edit(func(c *config.Cluster) { c.InputWait = 24 * time.Hour })
	c.start()
	c.reload()
	c.WaitLinked()
	must(c.client.Expect(clustertest.Context(t), "a"))
	c.edit(func(c *config.Cluster) { c.InputWait = time.Millisecond })
	c.reload()
	if result, err := c.client.Get(clustertest.Context(t), "a", client.Wait()); err != nil || result.Outcome != client.NoAgreement {
		t.Errorf("got %v, %v", result.Outcome, err)
	}
}

func TestAValueOverALoweredLimitIsStillReadAndCaughtUp(t *testing.T) {
	c := newLogCluster(t, 4, config.Log{})
	c.start(1, 2, 3)
	value := bytes.Repeat([]byte("large"), 100_000)
	must(c.client.Propose(clustertest.Context(t), "a", value))
	c.edit(func(c *config.Cluster) {
		c.Limits = config.Limits{MaxValue: 1000, InstanceBytes: 1000, PeerQueueBytes: 1000, UnsolicitedBytes: 20_000}.WithDefaults()
	})
	c.reload(1, 2, 3)
	check(t, c.Config.Save(filepath.Join(c.NodeDir(4), config.ClusterFileName)))
	c.start(4)
	c.connect()
	for _, options := range [][]client.Option{{client.Wait()}, {client.Wait(), client.Nodes(4)}} {
		if result, err := c.client.Get(clustertest.Context(t), "a", options...); err != nil || !bytes.Equal(result.Value, value) {
			t.Errorf("got %d bytes, %v", len(result.Value), err)
		}
	}
	c.blameless()
}

func TestABroadcastOverTheOthersLimitWaitsUntilTheyRaiseIt(t *testing.T) {
	c := newLogCluster(t, 4, config.Log{})
	c.edit(func(c *config.Cluster) { c.Limits.MaxValue, c.InputWait = 1000, time.Hour })
	c.start()
	c.reload()
	c.WaitLinked()
	c.edit(func(c *config.Cluster) { c.Limits.MaxValue = 1 << 20 })
	c.reload(1)
	ctx, value := clustertest.Context(t), make([]byte, 100_000)
	must(c.client.Broadcast(ctx, 1, "a", value, client.NoWait()))
	clustertest.Eventually(t, func() error {
		if c.Metric(`cool_link_dropped_messages_total{direction="in", peer="1"}`, 2) == 0 {
			return errors.New("member 2 has dropped nothing")
		}
		return nil
	})
	if record := must(dial(t, c.Cluster, 2).Inspect(ctx, &coolv1.InspectRequest{Instance: &coolv1.Instance{Name: "a", Leader: 1}})); record.GetInputSize() != 0 {
		t.Errorf("member 2 has taken the value: %v", record)
	}
	c.reload()
	if result, err := c.client.Get(ctx, "a", client.Leader(1), client.Wait()); err != nil || !bytes.Equal(result.Value, value) {
		t.Errorf("got %v with %d bytes, %v", result.Outcome, len(result.Value), err)
	}
	c.blameless()
}

func TestAReloadWhileTheStoreHasFailedReachesTheNextEngines(t *testing.T) {
	c := newLogCluster(t, 1, config.Log{})
	var full atomic.Bool
	c.startWith(1, new(counter), Options{fs: errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if full.Load() && op.Kind == errorfs.OpFileWrite {
			return syscall.ENOSPC
		}
		return nil
	}))})
	full.Store(true)
	if propose(t, dial(t, c.Cluster, 1), header("lost", 0, nil)) == nil {
		t.Fatal("the store has not failed")
	}
	key, at := must(identity.Generate()), c.spareAddresses(2)
	c.edit(func(c *config.Cluster) { c.Members, c.Nodes = 1, append(c.Nodes, entryAt(2, at, key)) })
	c.reload(1)
	c.newFolder(c.NodeDir(2), 2, key)
	c.start(2)
	c.WaitLinked()
	full.Store(false)
	c.connect()
	must(c.client.Propose(clustertest.Context(t), "a", []byte("x")))
	must(c.client.Get(clustertest.Context(t), "a", client.Wait(), client.Nodes(2)))
	c.blameless()
}

func TestAllAddressesChangeUnderLoad(t *testing.T) {
	c := runningCluster(t)
	load, old := c.startTraffic(c.client, "a"), slices.Clone(c.Config.Nodes)
	spare := []config.Addresses{c.spareAddresses(11), c.spareAddresses(12), c.spareAddresses(13), c.spareAddresses(14)}
	c.edit(func(c *config.Cluster) {
		for i, at := range spare {
			c.Nodes[i].Peer, c.Nodes[i].Client, c.Nodes[i].HTTP = at.Peer, at.Client, at.HTTP
		}
	})
	c.reload(1, 2) // half of the members now look for the others where they are not
	load.goesOn()
	c.reload(3, 4)
	load.goesOn()
	for _, node := range old {
		for _, address := range []string{node.Peer, node.Client, node.HTTP} {
			check(t, must(net.Listen("tcp", address)).Close())
		}
	}
	c.connect()
	c.startTraffic(c.client, "b").stop()
	c.WaitLinked()
	c.blameless()
}

func TestALearnerComesAndGoesUnderLoad(t *testing.T) {
	c := runningCluster(t)
	ofFour := c.client
	load := c.startTraffic(ofFour, "a")
	for round := range 2 { // the second has the first one's id, and another key
		key, at := must(identity.Generate()), c.spareAddresses(5)
		c.edit(func(c *config.Cluster) { c.Members, c.Nodes = 4, append(c.Nodes, entryAt(5, at, key)) })
		c.newFolder(c.NodeDir(5), 5, key)
		c.start(5)
		c.reload(1, 2, 3, 4)
		c.WaitLinked()
		c.connect()
		name := fmt.Sprint("with a learner ", round)
		must(c.client.Propose(clustertest.Context(t), name, []byte("x")))
		for _, name := range []string{"a0", name} {
			must(c.client.Get(clustertest.Context(t), name, client.Wait(), client.Nodes(5)))
		}
		last := must(ofFour.Append(clustertest.Context(t), []byte(name))).Index
		clustertest.Eventually(t, func() error {
			if applied := c.counters[5].count.Load(); applied < last {
				return fmt.Errorf("the learner has applied %d of %d entries", applied, last)
			}
			return nil
		})
		if c.Metric("cool_cluster_nodes", 1) != 5 || c.Metric("cool_cluster_members", 1) != 4 || must(ofFour.Status(clustertest.Context(t)))[0].Err != nil {
			t.Error("node 1 does not show four members and a learner")
		}
		c.blameless()

		c.edit(func(c *config.Cluster) { c.Nodes = c.Nodes[:4] })
		c.reload()
		clustertest.Eventually(t, func() error {
			for member := 1; member <= 4; member++ {
				if c.nodes[5].transport.Reachable(member) {
					return fmt.Errorf("the learner still has a link to node %d", member)
				}
			}
			return nil
		})
		if text := must(c.HTTP(1, "/metrics")); strings.Contains(text, `peer="5"`) || len(c.nodes[1].status(nil).GetPeers()) != 3 {
			t.Error("node 1 still shows the learner")
		}
		load.goesOn()
		c.stop(5)
		delete(c.nodes, 5)
		check(t, os.RemoveAll(c.NodeDir(5)))
	}
}
