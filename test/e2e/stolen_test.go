//go:build unix && operations

package e2e

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/test/clustertest"
)

// These tests follow the sections on keys in docs/operations.md and docs/operators.md.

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

// follow has the key in dir follow the log, and returns a wait for the error that ends this.
func follow(t *testing.T, dir string) (wait func() error) {
	t.Helper()
	c, err := client.Open(dir)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	ctx, began, ended := clustertest.Context(t), make(chan struct{}), make(chan error, 1)
	begin := sync.OnceFunc(func() { close(began) })
	go func() {
		defer begin()
		for _, err := range c.Log(ctx, client.LogOptions{Follow: true}) {
			if begin(); err != nil {
				ended <- err
				return
			}
		}
		ended <- nil
	}()
	<-began
	return func() error { return <-ended }
}

func TestOperationAdmitAndRevoke(t *testing.T) {
	o, guest := underLoad(t), keygen(t)
	copyInto(t, guest.dir, o.Dir, config.ClusterFileName)
	propose := []string{"propose", "--dir", guest.dir, "--name", "guest", "value"}
	wantAdmitted(t, o.Cluster, guest.dir, "w0-0", false)

	o.change(4, "admit", "--reader", guest.pub)
	wantAdmitted(t, o.Cluster, guest.dir, "w0-0", true)
	o.Ctl(failed, propose...)
	o.change(4, "admit", "--client", guest.pub)
	o.Ctl(decided, propose...)

	ended := follow(t, guest.dir)
	o.change(4, "revoke", guest.pub)
	if err := ended(); !errors.Is(err, client.ErrNotAdmitted) {
		t.Errorf("the revoked key's open call ends with %v", err)
	}
	wantAdmitted(t, o.Cluster, guest.dir, "guest", false)
	o.finish()
}

func TestOperationReplaceAStolenClientKey(t *testing.T) {
	o, thief, fresh := underLoad(t), t.TempDir(), keygen(t)
	copyInto(t, thief, o.Dir, config.ClusterFileName, config.ClientKeyName)
	var admitted struct{ Keys []struct{ Key string } }
	check(t, json.Unmarshal([]byte(o.Ctl(decided, "admitted", "--json")), &admitted))

	o.change(4, "admit", "--client", fresh.pub)
	copyInto(t, o.Dir, fresh.dir, config.ClientKeyName, config.ClientCertName)
	o.reopenClient()
	o.change(4, "revoke", admitted.Keys[0].Key)

	wantAdmitted(t, o.Cluster, thief, "w0-0", false)
	o.Ctl(failed, "propose", "--dir", thief, "--name", "forged", "value")
	wantAdmitted(t, o.Cluster, o.Dir, "w0-0", true)
	o.finish()
}

func TestOperationReplaceEveryMembersKey(t *testing.T) {
	o := underLoad(t)
	for _, node := range o.Nodes() {
		old, id := t.TempDir(), strconv.Itoa(node)
		copyInto(t, old, o.NodeDir(node), config.NodeKeyName)
		o.change(4, "rekey", id)
		o.reopenClient()
		o.change(4, "rekey", id, "--finish")
		o.WaitLinked()
		wantPeerAdmitted(t, o.Cluster, old, []int{node%4 + 1}, false)
	}
	o.finish()
}

// With a member down, the others decide nothing without the one whose key changes.
func TestOperationReplaceAKeyWhileAnotherMemberIsDown(t *testing.T) {
	o := underLoad(t)
	stop(t, o.Cluster, 1)
	o.change(3, "rekey", "3")
	o.reopenClient()
	wantExit(t, o.Run("coolctl", "rekey", "3", "--finish"), failed, "node 1 did not answer")
	o.Start(1)
	o.WaitLinked()
	o.change(4, "rekey", "3", "--finish")
	o.finish()
}

func TestOperationReplaceAStolenNodeKey(t *testing.T) {
	o, thief, fresh, others := underLoad(t), t.TempDir(), keygen(t), []int{1, 2, 4}
	copyInto(t, thief, o.NodeDir(3), config.NodeKeyName)
	o.change(4, "rekey", "3", "--stolen", "--from", fresh.dir)
	wantPeerAdmitted(t, o.Cluster, thief, others, false)
	o.reopenClient()
	o.wantInQuorum(3)
	o.finish()
}

func TestOperationReplaceAMachineThatIsLostWithItsKey(t *testing.T) {
	o, fresh := underLoad(t), keygen(t)
	o.Kill(3)
	check(t, os.RemoveAll(o.NodeDir(3)))
	o.change(3, moveTo(t, 3)...)
	o.change(3, "rekey", "3", "--stolen", "--from", fresh.dir)
	o.Start(3)
	o.reopenClient()
	o.wantInQuorum(3)
	o.finish()
}

// operators each have a folder with their own node. The cluster's folder is that of an
// application which they have all admitted, with links to their nodes for the test to start them.
type operators struct {
	*operation
	each []keyHolder
}

func independentOperators(t *testing.T) operators {
	all, app := operators{each: []keyHolder{keygen(t), keygen(t), keygen(t), keygen(t)}}, keygen(t)
	check(t, exec.Command(clustertest.Program(t, "coolctl"), "init", "--dir", app.dir, "--keys", all.keyFiles(),
		"--base-port", strconv.Itoa(clustertest.Ports(t)), "--input-wait", "1h").Run())
	c := clustertest.Open(t, app.dir)
	// The links lie elsewhere, so that commands in the application's folder find no node.
	c.NodesIn = t.TempDir()
	for _, node := range c.Nodes() {
		all.join(t, c, node, app)
	}
	all.operation = putUnderLoad(t, c.Up())
	return all
}

func (all operators) keyFiles() string {
	var files []string
	for _, operator := range all.each {
		files = append(files, operator.pub)
	}
	return strings.Join(files, ",")
}

func (all operators) join(t *testing.T, c *clustertest.Cluster, node int, clients ...keyHolder) {
	dir := all.each[node-1].dir
	copyInto(t, dir, c.Dir, config.ClusterFileName)
	c.Ctl(decided, "join", "--dir", dir, "--keys", all.keyFiles())
	for _, client := range clients {
		c.Ctl(decided, "admit", "--dir", dir, "--client", client.pub)
	}
	check(t, os.Symlink(config.NodeDir(dir, node), c.NodeDir(node)))
}

// at has the operators of the given nodes run a command, one after another.
func (all operators) at(nodes []int, args ...string) (last edited) {
	all.t.Helper()
	for _, node := range nodes {
		last = all.change(1, append([]string{"--dir", all.each[node-1].dir}, args...)...)
	}
	return last
}

func TestOperationOperatorsChangeSettingsAndAKey(t *testing.T) {
	all := independentOperators(t)
	sent := filepath.Join(all.each[0].dir, config.ClusterFileName)
	want := all.at([]int{1}, "set", "round_timeout=700ms", "max_value=128MiB")
	for _, got := range []edited{
		all.at([]int{2}, want.elsewhere()...), all.at([]int{3, 4}, "apply", sent, "--yes"), all.change(0, "apply", sent, "--yes"),
	} {
		if got.SHA256 != want.SHA256 {
			t.Fatalf("the checksums are %s and %s", got.SHA256, want.SHA256)
		}
	}

	rekeyed, finish := all.at([]int{3}, "rekey", "3"), []string{"rekey", "3", "--finish"}
	all.at([]int{1, 2}, rekeyed.elsewhere()...)
	wantExit(t, all.Run("coolctl", append(finish, "--dir", all.each[2].dir)...), failed, "node 4 has not loaded the new key")
	all.at([]int{4}, rekeyed.elsewhere()...)
	all.change(0, rekeyed.elsewhere()...)
	all.reopenClient()
	all.at([]int{3}, finish...)
	all.wantInQuorum(3)
	all.finish()
}

func TestOperationOperatorsShutOutAStolenMachine(t *testing.T) {
	all, others := independentOperators(t), []int{1, 2, 4}
	stolen, fresh := all.each[2], keygen(t)
	wantAdmitted(t, all.Cluster, stolen.dir, "w0-0", true)
	wantPeerAdmitted(t, all.Cluster, stolen.dir, others, true)

	// The stolen node goes on running, as it would with its thief.
	move := moveTo(t, 3)
	for _, node := range others {
		all.at([]int{node}, "revoke", stolen.pub)
		all.at([]int{node}, "rekey", "3", "--key", fresh.pub)
		all.at([]int{node}, "admit", "--reader", fresh.pub)
		all.at([]int{node}, move...)
	}
	all.change(0, "apply", filepath.Join(all.each[0].dir, config.ClusterFileName), "--key", "3="+fresh.pub, "--yes")
	wantPeerAdmitted(t, all.Cluster, stolen.dir, others, false)
	thief := all.Process(3)
	t.Cleanup(func() { _ = thief.Kill(); _ = thief.Err() })

	all.each[2] = fresh
	check(t, os.Remove(all.NodeDir(3)))
	all.join(t, all.Cluster, 3, keyHolder{pub: all.Dir + ".pub"})
	all.Start(3)
	all.reopenClient()
	all.wantInQuorum(3)
	copyInto(t, stolen.dir, all.Dir, config.ClusterFileName) // which is no secret
	wantAdmitted(t, all.Cluster, stolen.dir, "w0-0", false)
	wantAdmitted(t, all.Cluster, fresh.dir, "w0-0", true)
	all.finish()
}
