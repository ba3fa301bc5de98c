package node

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/test/clustertest"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// runningCluster has four members that are linked.
func runningCluster(t *testing.T) *logCluster {
	c := newLogCluster(t, 4, config.Log{})
	c.start()
	c.WaitLinked()
	return c
}

// edit changes the test's and the client's cluster.toml, and no node's.
func (c *logCluster) edit(change func(*config.Cluster)) {
	c.t.Helper()
	change(c.Config)
	check(c.t, c.Config.Save(filepath.Join(c.Dir, config.ClusterFileName)))
}

// reload gives the nodes, or all, the test's cluster.toml, and reloads them at once.
func (c *logCluster) reload(nodes ...int) {
	c.t.Helper()
	var group errgroup.Group
	for _, node := range c.Nodes(nodes...) {
		check(c.t, c.Config.Save(filepath.Join(c.NodeDir(node), config.ClusterFileName)))
	}
	for _, node := range c.Nodes(nodes...) {
		group.Go(c.nodes[node].Reload)
	}
	check(c.t, group.Wait())
}

func (c *logCluster) editNode(node int, change func(*config.NodeFile)) {
	c.t.Helper()
	path := filepath.Join(c.NodeDir(node), config.NodeFileName)
	file := must(config.ReadNodeFile(path))
	change(file)
	check(c.t, file.Save(path))
}

// newFolder writes the folder of a node that has the test's cluster.toml and no data.
func (c *logCluster) newFolder(dir string, node int, key *identity.PrivateKey) {
	c.t.Helper()
	check(c.t, os.MkdirAll(dir, 0o700))
	check(c.t, key.Save(filepath.Join(dir, config.NodeKeyName)))
	check(c.t, c.Config.Save(filepath.Join(dir, config.ClusterFileName)))
	file := config.NodeFile{ID: node, Clients: slices.Clone(c.nodes[1].config().Clients)}
	check(c.t, file.Save(filepath.Join(dir, config.NodeFileName)))
}

// traffic proposes and appends without a pause, and fails the test at any error.
type traffic struct {
	t      *testing.T
	rounds atomic.Int64
	stop   func()
}

func (c *logCluster) startTraffic(user *client.Client, prefix string) *traffic {
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	load := &traffic{t: c.t, stop: func() { cancel(); running.Wait() }}
	c.t.Cleanup(load.stop)
	running.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			name := fmt.Sprint(prefix, i)
			result, err := user.Propose(ctx, name, []byte(name))
			if err == nil && result.Outcome != client.Value {
				err = fmt.Errorf("the outcome is %v", result.Outcome)
			}
			if err == nil {
				_, err = user.Append(ctx, []byte(name))
			}
			if err != nil && ctx.Err() == nil {
				c.t.Errorf("%s: %v", name, err)
			}
			load.rounds.Add(1)
		}
	})
	load.goesOn()
	return load
}

// goesOn waits for requests that have begun since the call.
func (l *traffic) goesOn() {
	l.t.Helper()
	enough := l.rounds.Load() + 3
	clustertest.Eventually(l.t, func() error {
		if done := l.rounds.Load(); done < enough {
			return fmt.Errorf("the traffic stands still after %d rounds", done)
		}
		return nil
	})
}

// blameless fails the test if a node has taken a peer for faulty.
func (c *logCluster) blameless() {
	c.t.Helper()
	for id, n := range c.nodes {
		for _, peer := range n.status(nil).GetPeers() {
			if peer.GetFaults() > 0 {
				c.t.Errorf("node %d blames node %d: %s", id, peer.GetNode(), peer.GetLastFault())
			}
		}
	}
}

// connects counts how often the nodes' links have come up.
func (c *logCluster) connects() (sum float64) {
	for _, node := range c.Nodes() {
		for peer := range c.nodes[node].metrics.Peers() {
			sum += c.Metric(fmt.Sprintf(`cool_link_connects_total{peer="%d"}`, peer), node)
		}
	}
	return sum
}

// spareAddresses returns three free ports of the cluster's block, in the place of a node that it lacks.
func (c *logCluster) spareAddresses(place int) config.Addresses {
	base := int(netip.MustParseAddrPort(c.nodes[1].config().Cluster.Nodes[0].Peer).Port()) / 400 * 400
	at := func(offset int) string { return clustertest.Address(base + 10*place + offset) }
	return config.Addresses{Peer: at(0), Client: at(1), HTTP: at(2)}
}

func entryAt(id int, at config.Addresses, key *identity.PrivateKey) config.Node {
	return config.Node{ID: id, Peer: at.Peer, Client: at.Client, HTTP: at.HTTP, Key: key.Public()}
}
