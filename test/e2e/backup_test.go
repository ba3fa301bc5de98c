//go:build unix

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// These tests follow docs/backups.md.

// confirmed is what clients have been told.
type confirmed struct {
	values  map[string][]byte
	entries map[uint64]string
}

// writers propose and append until they are stopped. A request that fails fails the test.
type writers struct {
	t      *testing.T
	client *client.Client
	stop   func()

	requests sync.RWMutex // shared by those that are under way

	mu sync.Mutex
	confirmed
}

func backupClient(t *testing.T, c *clustertest.Cluster) *client.Client {
	opened, err := client.Open(c.Dir)
	check(t, err)
	t.Cleanup(func() { _ = opened.Close() })
	return opened
}

func startWriters(t *testing.T, c *clustertest.Cluster) *writers {
	w := &writers{t: t, client: backupClient(t, c), confirmed: confirmed{map[string][]byte{}, map[uint64]string{}}}
	done := make(chan struct{})
	var running sync.WaitGroup
	for writer, write := range []func(context.Context, string, int) error{w.propose, w.propose, w.append, w.append} {
		running.Go(func() {
			for i := 0; ; i++ {
				select {
				case <-done:
					return
				case <-time.After(200 * time.Millisecond): // leaves other tests some of the processor
				}
				w.requests.RLock()
				err := write(clustertest.Context(t), fmt.Sprintf("w%d-%d", writer, i), i)
				if w.requests.RUnlock(); err != nil {
					t.Errorf("a request failed: %v", err)
					return
				}
			}
		})
	}
	w.stop = sync.OnceFunc(func() { close(done); running.Wait() })
	t.Cleanup(w.stop)
	return w
}

func (w *writers) propose(ctx context.Context, name string, i int) error {
	value := bytes.Repeat([]byte(name), []int{20_000, 0, 1, 10, 100}[i%5])
	result, err := w.client.Propose(ctx, name, value)
	if err != nil || !result.Same {
		return fmt.Errorf("%s gave %v: %w", name, result.Outcome, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.values[name] = value
	return nil
}

func (w *writers) append(ctx context.Context, text string, _ int) error {
	text = strings.Repeat(text, 400) // for frequent checkpoints
	got, err := w.client.Append(ctx, []byte(text))
	if err != nil {
		return err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.entries[got.Index] = text
	return nil
}

// reopen waits for the requests that are under way, and gives the later ones another client.
func (w *writers) reopen(c *client.Client) {
	w.requests.Lock()
	defer w.requests.Unlock()
	w.client = c
}

func (w *writers) now() confirmed {
	w.mu.Lock()
	defer w.mu.Unlock()
	return confirmed{maps.Clone(w.values), maps.Clone(w.entries)}
}

// goOn waits for some more values and entries.
func (w *writers) goOn() confirmed {
	w.t.Helper()
	before := w.now()
	clustertest.Eventually(w.t, func() error {
		if now := w.now(); len(now.values) < len(before.values)+4 || len(now.entries) < len(before.entries)+4 {
			return errors.New("the writers stand still")
		}
		return nil
	})
	return w.now()
}

// wantAt waits until a node's own copy has all of it, and returns that node's log so far.
func (want confirmed) wantAt(t *testing.T, c *client.Client, node int) (log []client.LogEntry) {
	t.Helper()
	for name, value := range want.values {
		got, err := c.Get(clustertest.Context(t), name, client.Nodes(node), client.Wait())
		if err != nil || got.Outcome != client.Value || !bytes.Equal(got.Value, value) {
			t.Fatalf("node %d has %v of %d bytes for %s, which is not its value: %v", node, got.Outcome, got.Size, name, err)
		}
	}
	last := slices.Max(slices.Collect(maps.Keys(want.entries)))
	for e, err := range c.Log(clustertest.Context(t), client.LogOptions{Node: node, Limit: last, Follow: true}) {
		check(t, err)
		if text, known := want.entries[e.Index]; known && text != string(e.Value) {
			t.Fatalf("entry %d is %.20q at node %d, and %.20q was confirmed", e.Index, e.Value, node, text)
		}
		log = append(log, e)
	}
	return log
}

func (want confirmed) wantEverywhere(t *testing.T, c *client.Client, nodes ...int) {
	t.Helper()
	first := want.wantAt(t, c, nodes[0])
	for _, node := range nodes[1:] {
		if diff := cmp.Diff(first, want.wantAt(t, c, node)); diff != "" {
			t.Fatalf("the logs of nodes %d and %d differ:\n%s", nodes[0], node, diff)
		}
	}
}

func backupCluster(t *testing.T) *clustertest.Cluster {
	return clustertest.New(t, config.InitOptions{
		Nodes: 4, RoundTimeout: 200 * time.Millisecond, InputWait: time.Hour, MinBandwidth: 1 << 30, Log: config.Log{CheckpointSize: 4 << 10},
	}).Up()
}

func backUp(t *testing.T, c *clustertest.Cluster, node int) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "backup")
	c.Ctl(decided, "backup", "--node", strconv.Itoa(node), "--out", path)
	return path
}

func wantExit(t *testing.T, r clustertest.Result, code int, text string) {
	t.Helper()
	if r.Code != code || !strings.Contains(r.Stdout+r.Stderr, text) {
		t.Fatalf("got %+v, want exit code %d and %q", r, code, text)
	}
}

func pathsIn(t *testing.T, dir string) (paths []string) {
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, path)
		return err
	}))
	return paths
}

func TestOperationBackUpAndRestoreANode(t *testing.T) {
	t.Parallel()
	c := backupCluster(t)
	w := startWriters(t, c)
	w.goOn()
	path, foreign := backUp(t, c, 3), backUp(t, c, 2)
	file, err := os.ReadFile(path)
	check(t, err)
	var described struct {
		Node, Size int
		SHA256     string
	}
	check(t, json.Unmarshal([]byte(c.Ctl(decided, "backup", "--verify", path, "--json")), &described))
	if info, _ := os.Stat(path); info.Mode() != 0o600 || described.Node != 3 || described.Size != len(file) || described.SHA256 != (value{data: file}).sha256() {
		t.Errorf("a file of mode %v and %d bytes is described as %+v", info.Mode(), len(file), described)
	}
	wantExit(t, c.Run("coolctl", "backup", "--node", "3", "--out", foreign), failed, "exists")
	restore := func(from string) clustertest.Result {
		return c.Run("coold", "restore", "--dir", c.NodeDir(3), "--from", from)
	}
	wantExit(t, restore(path), failed, "in use by a running node")
	w.goOn()

	stop(t, c, 3)
	wantExit(t, restore(path), failed, "it has data")
	check(t, os.Rename(dataOf(c, 3), filepath.Join(t.TempDir(), "old")))
	before, cut := pathsIn(t, c.NodeDir(3)), filepath.Join(t.TempDir(), "cut")
	check(t, os.WriteFile(cut, file[:len(file)-1], 0o600))
	wantExit(t, c.Run("coolctl", "backup", "--verify", cut), failed, "cut short")
	wantExit(t, restore(cut), failed, "cut short")
	wantExit(t, restore(foreign), failed, "of node 2, not of node 3")
	wantExit(t, c.Run("coolctl", "backup", "--node", "3", "--out", filepath.Join(c.NodeDir(3), "none")), failed, "cannot back up node 3")
	if diff := cmp.Diff(before, pathsIn(t, c.NodeDir(3))); diff != "" {
		t.Errorf("the refusals have changed the node's folder:\n%s", diff)
	}
	wantExit(t, restore(path), decided, "node 3 is restored")
	wantExit(t, c.Run("coold", "check", "--dir", c.NodeDir(3)), decided, "intact")
	c.Up(3)
	awaitCatchUp(t, c, 3)
	w.goOn().wantAt(t, w.client, 3)

	stop(t, c, 1) // so that nothing is decided without node 3
	w.goOn()
	w.stop()
	w.now().wantEverywhere(t, w.client, 2, 3, 4)
}

func TestABackupGoesThroughPipesAndAnInterruptedRestoreLeavesNothing(t *testing.T) {
	t.Parallel()
	c, v := clustertest.New(t, timeless(1)).Up(), newValue(t, 1, 2<<20)
	clustertest.Eventually(t, func() error { _, err := c.HTTP(1, "/readyz"); return err })
	c.Ctl(decided, propose("large", v)...)
	file := c.Ctl(decided, "backup", "--node", "1", "--out", "-")
	check(t, os.Rename(dataOf(c, 1), filepath.Join(t.TempDir(), "old")))
	wantExit(t, c.Run("coold", "restore", "--dir", c.NodeDir(1), "--from", "-"), failed, "in use by a running node")
	c.Kill()
	before := pathsIn(t, c.NodeDir(1))
	command := func() *exec.Cmd {
		return exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coold"), "restore", "--dir", c.NodeDir(1), "--from", "-")
	}
	for _, signal := range []os.Signal{os.Interrupt, os.Kill} {
		cmd := command()
		in, err := cmd.StdinPipe()
		check(t, errors.Join(err, cmd.Start()))
		_, err = in.Write([]byte(file[:len(file)-100])) // more than a pipe holds, so the restore has begun
		check(t, errors.Join(err, cmd.Process.Signal(signal)))
		if cmd.Wait() == nil {
			t.Fatal("the restore says that it has worked")
		}
		if after := pathsIn(t, c.NodeDir(1)); slices.Contains(after, config.DataDirName) || signal != os.Kill && !slices.Equal(before, after) {
			t.Errorf("%v leaves %q", signal, after)
		}
	}
	cmd := command()
	cmd.Stdin = strings.NewReader(file)
	check(t, cmd.Run())
	if after := pathsIn(t, c.NodeDir(1)); slices.Contains(after, "restore.tmp") {
		t.Errorf("the restore leaves %q", after)
	}
	c.Up()
	wantAt(t, c, []int{1}, v, "large")
}

func TestOperationRestoreAWholeClusterFromBackupsOfDifferentMoments(t *testing.T) {
	t.Parallel()
	c := backupCluster(t)
	w := startWriters(t, c)
	submit(c, "unfinished", newValue(t, 1, 100), 1, 3)
	// Each backup is some rounds, names and checkpoints later than the last. Node 4 has none.
	var (
		from []string
		kept confirmed
	)
	for _, node := range []int{3, 1, 2} {
		const checkpoint = `cool_log_checkpoint_index`
		last := c.Metric(checkpoint, node)
		clustertest.Eventually(t, func() error {
			if kept = w.goOn(); c.Metric(checkpoint, node) == last {
				return errors.New("there is no new checkpoint")
			}
			return nil
		})
		kept.wantAt(t, w.client, node)
		from = append(from, "--from", backUp(t, c, node))
	}
	w.goOn()
	w.stop()
	c.Ctl(decided, propose("lost", newValue(t, 2, 100))...)
	watcher, err := w.client.Watch(clustertest.Context(t), client.FromNow)
	check(t, err)
	token := watcher.Token()
	watcher.Close()

	c.Kill()
	sets := map[string]bool{}
	for _, node := range c.Nodes() {
		check(t, os.RemoveAll(dataOf(c, node)))
		from = append(from[2:], from[:2]...)
		r := c.Run("coold", append([]string{"restore", "--dir", c.NodeDir(node), "--whole-cluster"}, from...)...)
		wantExit(t, r, decided, "is restored")
		sets[regexp.MustCompile(`set of backups \w+`).FindString(r.Stdout)] = true
		wantExit(t, c.Run("coold", "check", "--dir", c.NodeDir(node)), decided, "intact")
	}
	if len(sets) != 1 || sets[""] {
		t.Errorf("the nodes name their backups as %v", sets)
	}
	c.Up()
	fresh := backupClient(t, c)

	// A name is either kept, or free again.
	offers := w.now().values
	offers["lost"], offers["unfinished"] = nil, nil
	for name, old := range offers {
		result, err := fresh.Propose(clustertest.Context(t), name, []byte("another"))
		_, mustStay := kept.values[name]
		if err != nil || result.Outcome != client.Value || result.Same && mustStay || !result.Same && (name == "lost" || name == "unfinished") {
			t.Fatalf("%s gives %+v: %v", name, result, err)
		}
		if kept.values[name] = old; result.Same {
			kept.values[name] = []byte("another")
		}
	}
	// A client that has seen a longer log goes on too.
	for i := range 12 {
		text := fmt.Sprint("after ", i)
		got, err := []*client.Client{fresh, w.client}[i%2].Append(clustertest.Context(t), []byte(text))
		if _, taken := kept.entries[got.Index]; err != nil || taken {
			t.Fatalf("%q is logged at %d: %v", text, got.Index, err)
		}
		kept.entries[got.Index] = text
	}
	kept.wantEverywhere(t, fresh, c.Nodes()...)
	for _, node := range c.Nodes() {
		awaitCatchUp(t, c, node)
		if log := c.Log(node); strings.Contains(log, "diverged") || strings.Contains(log, "not deterministic") {
			t.Errorf("node %d has logged:\n%s", node, log)
		}
	}
	watcher, err = fresh.Watch(clustertest.Context(t), token)
	check(t, err)
	defer watcher.Close()
	for unseen := map[string]bool{"lost": true, "unfinished": true}; len(unseen) > 0; {
		e, err := watcher.Next()
		check(t, err)
		delete(unseen, e.Name)
	}
}
