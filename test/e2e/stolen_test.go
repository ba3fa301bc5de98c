//go:build unix

package e2e

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/test/clustertest"
)

// These tests follow "Lost or stolen keys" in docs/operations.md.

// keyHolder is a folder in which coolctl keygen was run.
type keyHolder struct{ dir, pub, nodeKey, clientKey string }

func keygen(t *testing.T) keyHolder {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "new")
	line, err := exec.Command(clustertest.Program(t, "coolctl"), "keygen", "--dir", dir).Output()
	check(t, err)
	check(t, os.WriteFile(dir+".pub", line, 0o600))
	words := strings.Fields(string(line))
	return keyHolder{dir, dir + ".pub", words[2], words[4]}
}

func copyInto(t *testing.T, to, from string, names ...string) {
	t.Helper()
	for _, name := range names {
		data, err := os.ReadFile(filepath.Join(from, name))
		check(t, err)
		check(t, os.WriteFile(filepath.Join(to, name), data, 0o600))
	}
}

func editNodeFiles(t *testing.T, c *clustertest.Cluster, nodes []int, replacements ...string) {
	t.Helper()
	for _, node := range nodes {
		editFile(t, filepath.Join(c.NodeDir(node), config.NodeFileName), replacements...)
	}
}

func restartInTurn(t *testing.T, c *clustertest.Cluster) {
	t.Helper()
	for _, node := range c.Nodes() {
		stop(t, c, node)
		c.Start(node)
		c.WaitLinked()
	}
}

// wantAdmitted checks whether the client key in dir can read a name from each
// node, and that status, which the steps end with, says the same.
func wantAdmitted(t *testing.T, c *clustertest.Cluster, dir, name string, want bool) {
	t.Helper()
	var reads sync.WaitGroup // at once, since a client that is refused tries again for a while
	defer reads.Wait()
	for _, node := range c.Nodes() {
		reads.Go(func() {
			r := c.Run("coolctl", "get", name, "--wait", "--node", strconv.Itoa(node), "--dir", dir)
			read, refused := r.Code == decided && r.Stdout != "", r.Code == failed && r.Stdout == ""
			if read != want || refused == want {
				t.Errorf("node %d is to admit the key: %t; get exits %d with %q", node, want, r.Code, r.Stderr)
			}
		})
	}
	var status struct{ Nodes []struct{ Reachable bool } }
	check(t, json.Unmarshal([]byte(c.Run("coolctl", "status", "--json", "--dir", dir).Stdout), &status))
	for _, node := range c.Nodes() {
		if status.Nodes[node-1].Reachable != want {
			t.Errorf("node %d is to answer status: %t; got %+v", node, want, status)
		}
	}
}

// wantPeerAdmitted checks whether the nodes take a connection from the node key in dir.
func wantPeerAdmitted(t *testing.T, c *clustertest.Cluster, dir string, nodes []int, want bool) {
	t.Helper()
	key, err := identity.Load(filepath.Join(dir, config.NodeKeyName))
	check(t, err)
	for _, id := range nodes {
		node := c.Config.Nodes[id-1]
		settings := identity.ClientTLS(key, node.Key)
		settings.NextProtos = []string{"h2"}
		conn, err := tls.Dial("tcp", node.Peer, settings)
		check(t, err)
		check(t, conn.SetDeadline(time.Now().Add(clustertest.Patience)))
		// The server judges the key after the client's handshake has ended, and then speaks first.
		_, err = conn.Read(make([]byte, 1))
		_ = conn.Close() // the server may have closed it
		if refused := err != nil && strings.Contains(err.Error(), "bad certificate"); (err == nil) != want || refused == want {
			t.Fatalf("node %d is to admit the node key: %t; reading gives %v", id, want, err)
		}
	}
}

func TestAStolenClientKeyAndReaderKeyAreShutOut(t *testing.T) {
	t.Parallel()
	h := &history{t, clustertest.New(t, timeless(4)), map[string]value{}}
	c, reader, thief := h.c, keygen(t), t.TempDir()
	editNodeFiles(t, c, c.Nodes(), "readers = [", fmt.Sprintf("readers = [%q,", reader.clientKey))
	copyInto(t, reader.dir, c.Dir, config.ClusterFileName)
	copyInto(t, thief, c.Dir, config.ClusterFileName, config.ClientKeyName)
	c.Up()
	h.decide("before")
	wantAdmitted(t, c, thief, "before", true)
	wantAdmitted(t, c, reader.dir, "before", true)

	file, err := config.ReadNodeFile(filepath.Join(c.NodeDir(1), config.NodeFileName))
	check(t, err)
	newClient, newReader := keygen(t), keygen(t)
	editNodeFiles(t, c, c.Nodes(), file.Clients[0].String(), newClient.clientKey, reader.clientKey, newReader.clientKey)
	restartInTurn(t, c)
	copyInto(t, c.Dir, newClient.dir, config.ClientKeyName, config.ClientCertName)
	copyInto(t, newReader.dir, c.Dir, config.ClusterFileName)

	h.decide("after")
	wantAdmitted(t, c, thief, "before", false)
	wantAdmitted(t, c, reader.dir, "before", false)
	c.Ctl(failed, "propose", "--dir", thief, "--name", "forged", "value")
	wantAdmitted(t, c, newReader.dir, "after", true)
}

func TestAStolenMachineOfAnOperatorIsShutOut(t *testing.T) {
	t.Parallel()
	operators := []keyHolder{keygen(t), keygen(t), keygen(t), keygen(t)}
	keyFiles := func() string {
		return strings.Join([]string{operators[0].pub, operators[1].pub, operators[2].pub, operators[3].pub}, ",")
	}
	// The first operator's folder is the cluster's, and has links to the others' nodes.
	first := operators[0].dir
	check(t, exec.Command(clustertest.Program(t, "coolctl"), "init", "--dir", first, "--keys", keyFiles(),
		"--base-port", strconv.Itoa(clustertest.Ports(t)), "--round-timeout", "1h", "--input-wait", "1h").Run())
	c := clustertest.Open(t, first)
	join := func(node int) {
		dir := operators[node-1].dir
		copyInto(t, dir, first, config.ClusterFileName)
		c.Ctl(decided, "join", "--dir", dir, "--keys", keyFiles())
		if dir != first {
			check(t, os.Symlink(config.NodeDir(dir, node), c.NodeDir(node)))
		}
	}
	decide := func(name string, members ...int) {
		for _, node := range members {
			c.Ctl(decided, "propose", "--dir", operators[node-1].dir, "--node", strconv.Itoa(node), "--name", name, "--no-wait", "value")
		}
		c.Ctl(decided, "get", "--wait", name)
	}
	for _, node := range c.Nodes() {
		join(node)
	}
	c.Up()
	decide("before", 1, 2, 3)
	stolen, others := operators[2], []int{1, 2, 4}
	wantAdmitted(t, c, stolen.dir, "before", true)
	wantPeerAdmitted(t, c, stolen.dir, others, true)
	c.Kill(3)
	check(t, os.Remove(c.NodeDir(3)))

	operators[2] = keygen(t)
	editNodeFiles(t, c, others, stolen.clientKey, operators[2].clientKey)
	for _, node := range others {
		for _, dir := range []string{operators[node-1].dir, c.NodeDir(node)} {
			editFile(t, filepath.Join(dir, config.ClusterFileName), stolen.nodeKey, operators[2].nodeKey)
		}
	}
	join(3)
	stop(t, c, others...)
	c.Up()
	awaitCatchUp(t, c, 3)

	decide("after", 2, 3, 4)
	copyInto(t, stolen.dir, first, config.ClusterFileName) // which is no secret
	wantAdmitted(t, c, stolen.dir, "before", false)
	wantPeerAdmitted(t, c, stolen.dir, others, false)
	wantAdmitted(t, c, operators[2].dir, "before", true)
}
