//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// operation is a cluster that an operator works on while clients propose and append.
// The test fails if any of their requests does.
type operation struct {
	*clustertest.Cluster
	t    *testing.T
	load *writers
}

func underLoad(t *testing.T) *operation { return putUnderLoad(t, backupCluster(t)) }

func putUnderLoad(t *testing.T, c *clustertest.Cluster) *operation {
	o := &operation{c, t, startWriters(t, c)}
	o.load.goOn()
	return o
}

// edited is the output of a command that changes files.
type edited struct {
	SHA256, Elsewhere string
}

// change runs such a command, requires that so many nodes reload, and waits for more requests to succeed.
func (o *operation) change(reloads int, args ...string) (e edited) {
	o.t.Helper()
	out := o.Ctl(decided, append(args, "--json")...)
	check(o.t, json.Unmarshal([]byte(out), &e))
	if got := strings.Count(out, `"result":"loaded"`); got != reloads {
		o.t.Fatalf("%d nodes have reloaded after %q, want %d: %s", got, args, reloads, out)
	}
	var err error
	o.Config, err = config.ReadCluster(filepath.Join(o.Dir, config.ClusterFileName))
	check(o.t, err)
	o.load.goOn()
	return e
}

// reopenClient is what a program does with a new cluster.toml or key. It returns when no request uses the old one.
func (o *operation) reopenClient() {
	o.t.Helper()
	o.load.reopen(backupClient(o.t, o.Cluster))
	o.load.goOn()
}

// finish stops the load, and requires that every node has loaded the folder's settings and has all that was confirmed.
func (o *operation) finish() {
	o.t.Helper()
	o.load.stop()
	c := backupClient(o.t, o.Cluster)
	o.load.now().wantEverywhere(o.t, c, o.Nodes()...)
	statuses, err := c.Status(clustertest.Context(o.t))
	check(o.t, err)
	for _, s := range statuses {
		if s.Err == nil && (s.Configuration.Checksum != o.Config.Checksum() || s.Configuration.PreviousKey != "") {
			o.t.Errorf("node %d has loaded %+v", s.Node, s.Configuration)
		}
		for _, link := range s.Links {
			if link.Faults > 0 || link.Duplicated {
				o.t.Errorf("node %d blames node %d: %+v", s.Node, link.Peer, link)
			}
		}
	}
}

// make test-operations follows each procedure. This is one of each kind of change.
func TestOperationChangeAClusterInSeveralWays(t *testing.T) {
	t.Parallel()
	o := underLoad(t)
	o.change(4, "set", "round_timeout=300ms", "instances=512")
	o.change(4, "rekey", "2")
	o.reopenClient()
	o.change(4, "rekey", "2", "--finish")
	o.change(4, "add-learner", "5")
	o.Start(5)

	// A node that refuses its files says why, and the old ones stay in use.
	path := filepath.Join(o.NodeDir(3), config.ClusterFileName)
	good, err := os.ReadFile(path)
	check(t, err)
	check(t, os.WriteFile(path, []byte(strings.Replace(string(good), `"300ms"`, "300", 1)), 0o600))
	wantExit(t, o.Run("coolctl", "reload"), failed, "node 3 keeps its old configuration")
	o.load.goOn()
	check(t, os.WriteFile(path, good, 0o600))
	wantExit(t, o.Run("coolctl", "reload", "--dir", o.NodeDir(3)), decided, "Node 3 has reloaded")
	o.finish()

	// The file that a killed node leaves behind makes nobody get a signal.
	o.Kill(3)
	wantExit(t, o.Run("coolctl", "reload"), decided, "Node 3 is not running")
}
