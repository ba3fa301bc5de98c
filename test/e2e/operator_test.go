//go:build unix

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

// This file has what operators do in many tests.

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
