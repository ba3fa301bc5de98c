//go:build operations

package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestOperationSetARetentionWhenEveryDiskIsFull(t *testing.T) {
	t.Parallel()
	if !withOwnMounts(t) {
		return
	}
	c := clustertest.New(t, withSmallCheckpoints())
	var fillers []string
	for _, node := range c.Nodes() {
		disk := t.TempDir()
		if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=64m"); err != nil {
			t.Skip("the system does not let the test mount a disk: ", err)
		}
		t.Cleanup(func() { check(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
		check(t, errors.Join(os.Mkdir(filepath.Join(disk, "data"), 0o700), os.Symlink(filepath.Join(disk, "data"), dataOf(c, node))))
		fillers = append(fillers, filepath.Join(disk, "filler"))
	}
	w := newSpaceWriter(t, c.Up())
	for w.steps < 16 {
		check(t, w.write())
	}

	// Nodes 1 and 2 find their disks full as they start, and the others as they write.
	c.Kill(1, 2)
	for _, path := range fillers {
		fillDisk(t, path)
	}
	c.Start(1, 2)
	c.WaitLinked()
	for _, node := range c.Nodes() {
		for ctx, i := clustertest.Context(t), 0; c.Metric("cool_store_disk_full", node) == 0; i++ {
			fillDisk(t, fillers[node-1]) // a start frees some
			_, err := w.client.Propose(ctx, fmt.Sprint("late/", node, "/", i), make([]byte, 60<<10), client.Nodes(node), client.NoWait())
			if ctx.Err() != nil {
				t.Fatalf("node %d has not found its disk full, and the last input got %v", node, err)
			}
		}
		wantAt(t, c, []int{node}, value{data: make([]byte, 60<<10)}, "1/0")
		if _, err := c.HTTP(node, "/readyz"); err == nil || !strings.Contains(err.Error(), "no space left") {
			t.Fatalf("node %d is full, and says %v", node, err)
		}
	}

	c.Kill(1)
	for _, path := range fillers {
		fillDisk(t, path)
	}
	c.Ctl(decided, "set", "retain_size=1MiB")
	c.Start(1)
	for _, node := range c.Nodes() {
		clustertest.Eventually(t, func() error { _, err := c.HTTP(node, "/readyz"); return err })
	}
	awaitDataBelow(t, c, 4<<20)
	c.Ctl(expired, "get", "1/0")
	c.Ctl(decided, propose("after", newValue(t, 1, 60<<10))...)
	c.Ctl(decided, "append", "after")
	if failures := c.Metric("cool_store_failures_total"); failures > 0 {
		t.Errorf("the stores have failed %v times", failures)
	}
}

// fillDisk adds to a file until its disk is full to the last block.
func fillDisk(t *testing.T, path string) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	check(t, err)
	defer file.Close()
	for zeros := make([]byte, 1<<20); err == nil; {
		_, err = file.Write(zeros)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
}

// withOwnMounts reports whether the test runs in a mount namespace of its own, which ends with it.
// If not, it runs the test again in one.
func withOwnMounts(t *testing.T) bool {
	const marker = "COOL_TEST_OWN_MOUNTS"
	if os.Getenv(marker) != "" {
		return true
	}
	inner := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	inner.Env = append(os.Environ(), marker+"=1", clustertest.BinEnv+"="+filepath.Dir(clustertest.Program(t, "coold")))
	child.DieWithParent(inner)
	inner.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS
	inner.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
	inner.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	output, err := inner.CombinedOutput()
	switch {
	case inner.Process == nil:
		t.Skip("the system does not let the test have a namespace: ", err)
	case err != nil:
		t.Fatalf("%v\n%s", err, output)
	case strings.Contains(string(output), "--- SKIP"):
		t.Skipf("%s", output)
	}
	return false
}
