//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// These tests follow docs/operations.md.

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func stop(t *testing.T, c *clustertest.Cluster, nodes ...int) {
	t.Helper()
	for _, node := range c.Nodes(nodes...) {
		check(t, c.Process(node).Signal(syscall.SIGTERM))
		check(t, c.Process(node).Err())
	}
}

func editFile(t *testing.T, path string, replacements ...string) {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	edited := strings.NewReplacer(replacements...).Replace(string(text))
	if edited == string(text) {
		t.Fatalf("%s has none of %q", path, replacements)
	}
	check(t, os.WriteFile(path, []byte(edited), 0o600))
}

// history decides values, and checks that a node has them all.
type history struct {
	t      *testing.T
	c      *clustertest.Cluster
	values map[string]value
}

func newHistory(t *testing.T) *history {
	return &history{t, clustertest.New(t, timeless(4)).Up(), map[string]value{}}
}

func (h *history) decide(name string) {
	h.t.Helper()
	h.values[name] = newValue(h.t, byte(len(h.values)), 200_000)
	h.c.Ctl(decided, propose(name, h.values[name])...)
}

// wantAllAt waits for the node to have every outcome before it asks, since get would fetch.
func (h *history) wantAllAt(node int) {
	h.t.Helper()
	clustertest.Eventually(h.t, func() error { return hasOutcomes(h.c, node, len(h.values)) })
	for name, v := range h.values {
		wantAt(h.t, h.c, []int{node}, v, name)
	}
}

// wantCaughtUp requires that a node has every outcome as soon as it says so.
func (h *history) wantCaughtUp(node int) {
	h.t.Helper()
	awaitCatchUp(h.t, h.c, node)
	check(h.t, hasOutcomes(h.c, node, len(h.values)))
}

// edit changes the text of every copy of cluster.toml.
func (h *history) edit(replacements ...string) {
	h.t.Helper()
	copies, err := filepath.Glob(filepath.Join(h.c.Dir, "node*", config.ClusterFileName))
	check(h.t, err)
	for _, path := range append(copies, filepath.Join(h.c.Dir, config.ClusterFileName)) {
		editFile(h.t, path, replacements...)
		h.c.Config, err = config.ReadCluster(path)
		check(h.t, err)
	}
}

func TestBackupAndRestore(t *testing.T) {
	h := newHistory(t)
	c, archive := h.c, filepath.Join(t.TempDir(), "node3.tar.gz")
	h.decide("before the backup")
	stop(t, c, 3)
	check(t, exec.Command("tar", "-czf", archive, "-C", c.Dir, "node3").Run())
	h.decide("during the backup")
	c.Up(3)
	clientArchive := filepath.Join(t.TempDir(), "client.tar.gz")
	check(t, exec.Command("tar", "-czf", clientArchive, "-C", c.Dir, "cluster.toml", "client.key", "client.crt").Run())
	h.decide("after the backup")
	h.wantAllAt(3)

	stop(t, c, 3)
	check(t, os.Rename(c.NodeDir(3), filepath.Join(t.TempDir(), "old")))
	for _, name := range []string{config.ClusterFileName, config.ClientKeyName, config.ClientCertName} {
		check(t, os.Remove(filepath.Join(c.Dir, name)))
	}
	check(t, exec.Command("tar", "-xzf", archive, "-C", c.Dir).Run())
	check(t, exec.Command("tar", "-xzf", clientArchive, "-C", c.Dir).Run())
	c.Up(3)
	h.wantCaughtUp(3)
	h.wantAllAt(3)

	stop(t, c, 3)
	check(t, os.Rename(filepath.Join(c.NodeDir(3), "data"), filepath.Join(t.TempDir(), "data")))
	c.Up(3)
	h.wantCaughtUp(3)
	h.wantAllAt(3)

	stop(t, c, 1)
	c.WaitLinked(2, 3, 4)
	h.decide("with the restored node in the quorum")
}

func TestANewAddressWhileTheClusterServes(t *testing.T) {
	h := newHistory(t)
	c, base := h.c, clustertest.Ports(t)
	h.decide("before")
	stop(t, c, 3)
	old := c.Config.Nodes[2]
	h.edit(old.Peer, clustertest.Address(base+1), old.Client, clustertest.Address(base+2), old.HTTP, clustertest.Address(base+3))
	c.Up(3)
	for _, node := range []int{1, 2, 4} {
		stop(t, c, node)
		c.Up(node)
		h.decide("after the restart of " + filepath.Base(c.NodeDir(node)))
	}
	c.WaitLinked()
	h.wantAllAt(3)
}

func TestANewKeyAndNewTimeouts(t *testing.T) {
	h := newHistory(t)
	c, machine := h.c, t.TempDir()
	h.decide("before")
	h.wantAllAt(4)
	c.Kill(3)
	check(t, os.RemoveAll(filepath.Join(c.NodeDir(3), config.DataDirName)))

	line := strings.Fields(c.Ctl(decided, "keygen", "--dir", machine))
	h.edit(c.Config.Nodes[2].Key.String(), line[2], `"1h"`, `"59m"`)
	check(t, os.Rename(filepath.Join(machine, config.NodeKeyName), filepath.Join(c.NodeDir(3), config.NodeKeyName)))
	stop(t, c, 1, 2, 4)
	c.Up()
	h.wantCaughtUp(3)
	h.decide("after")
	h.wantAllAt(3)
}
