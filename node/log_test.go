package node

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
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
	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/store"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

// counter counts the entries, and so shows one that is applied twice or not at all.
type counter struct {
	count    atomic.Uint64
	applied  atomic.Uint64 // calls, which a restore does not change
	restores atomic.Uint64
	padding  int
	salt     string            // in snapshots
	before   func(Entry) error // each Apply
}

func (c *counter) Apply(e Entry) ([]byte, error) {
	if c.before != nil {
		if err := c.before(e); err != nil {
			return nil, err
		}
	}
	c.applied.Add(1)
	return fmt.Append(nil, c.count.Add(1)), nil
}

func (c *counter) Snapshot(w io.Writer) error {
	_, err := w.Write(slices.Concat(binary.BigEndian.AppendUint64(nil, c.count.Load()), make([]byte, c.padding), []byte(c.salt)))
	return err
}

func (c *counter) Restore(r io.Reader) error {
	data, err := io.ReadAll(r)
	if err != nil || len(data) < 8+c.padding {
		return errors.Join(err, fmt.Errorf("a snapshot of %d bytes", len(data)))
	}
	c.restores.Add(1)
	c.count.Store(binary.BigEndian.Uint64(data))
	return nil
}

func (c *counter) Query(query []byte) ([]byte, error) {
	if len(query) > 0 {
		panic("a bad query")
	}
	return fmt.Append(nil, c.count.Load()), nil
}

type logCluster struct {
	*clustertest.Cluster
	t        *testing.T
	client   *client.Client
	nodes    map[int]*Node
	counters map[int]*counter
}

func newLogCluster(t *testing.T, nodes int, log config.Log) *logCluster {
	log.Application = "counter"
	c := &logCluster{t: t, nodes: map[int]*Node{}, counters: map[int]*counter{}}
	c.Cluster = clustertest.New(t, config.InitOptions{Nodes: nodes, Faults: new(min(1, nodes-1)), RoundTimeout: 100 * time.Millisecond, MinBandwidth: 1 << 30, Log: log})
	c.connect()
	return c
}

func (c *logCluster) connect() {
	opened := must(client.Open(c.Dir))
	c.t.Cleanup(func() { _ = opened.Close() })
	c.client = opened
}

func (c *logCluster) startWith(node int, machine *counter, o Options) {
	o.Application, o.StateMachine = "counter", machine
	c.nodes[node], c.counters[node] = start(c.t, c.Cluster, node, o), machine
}

func (c *logCluster) start(nodes ...int) {
	for _, node := range c.Nodes(nodes...) {
		c.startWith(node, new(counter), Options{})
	}
}

func (c *logCluster) stop(nodes ...int) {
	for _, node := range c.Nodes(nodes...) {
		if err := c.nodes[node].Close(); err != nil {
			c.t.Fatal(err)
		}
	}
}

// append adds entries one by one, and returns the last index.
func (c *logCluster) append(count, size int, options ...client.Option) (last uint64) {
	c.t.Helper()
	for range count {
		got, err := c.client.Append(clustertest.Context(c.t), make([]byte, size), options...)
		if err != nil || string(got.Result) != fmt.Sprint(got.Index) {
			c.t.Fatalf("entry %d has the result %q: %v", got.Index, got.Result, err)
		}
		last = got.Index
	}
	return last
}

// appendUntil adds entries until a node's status meets a condition.
func (c *logCluster) appendUntil(node, size int, meets func(*coolv1.LogStatus) bool) (last uint64) {
	c.t.Helper()
	clustertest.Eventually(c.t, func() error {
		if last = c.append(4, size); !meets(c.status(node)) {
			return fmt.Errorf("node %d has %v", node, c.status(node))
		}
		return nil
	})
	return last
}

func (c *logCluster) status(node int) *coolv1.LogStatus { return c.nodes[node].status(nil).GetLog() }

func (c *logCluster) await(node int, meets func(*coolv1.LogStatus) bool) {
	c.t.Helper()
	clustertest.Eventually(c.t, func() error {
		if status := c.status(node); !meets(status) {
			return fmt.Errorf("node %d has %v", node, status)
		}
		return nil
	})
}

// awaitLevel waits until the nodes have applied exactly so many entries.
func (c *logCluster) awaitLevel(last uint64, nodes ...int) {
	c.t.Helper()
	for _, node := range c.Nodes(nodes...) {
		c.await(node, func(s *coolv1.LogStatus) bool {
			return s.GetLastIndex() == last && s.GetMissing() == 0 && !s.GetRepairing()
		})
		if count := c.counters[node].count.Load(); count != last {
			c.t.Fatalf("node %d has counted %d of %d entries", node, count, last)
		}
	}
}

func (c *logCluster) read(node int) (entries []client.LogEntry) {
	c.t.Helper()
	for e, err := range c.client.Log(clustertest.Context(c.t), client.LogOptions{Node: node}) {
		if err != nil {
			c.t.Fatal(err)
		}
		entries = append(entries, e)
	}
	return entries
}

func (c *logCluster) checkCopies(last uint64, nodes ...int) {
	c.t.Helper()
	want := c.read(0)
	for _, node := range c.Nodes(nodes...) {
		same := func(a, b client.LogEntry) bool {
			return a.Index == b.Index && a.Round == b.Round && a.Member == b.Member && a.ID == b.ID && bytes.Equal(a.Value, b.Value)
		}
		if got := c.read(node); uint64(len(got)) != last || !slices.EqualFunc(got, want, same) {
			c.t.Errorf("node %d has %d entries, which are not the %d of the log", node, len(got), last)
		}
	}
}

func TestEveryNodeAppliesOneLog(t *testing.T) {
	t.Parallel()
	for _, nodes := range []int{1, 7} { // the last three of seven are learners
		t.Run(fmt.Sprint(nodes), func(t *testing.T) {
			c := newLogCluster(t, nodes, config.Log{CheckpointSize: 64 << 10})
			c.start()
			var group errgroup.Group
			for _, size := range []int{0, 1, 100, 20 << 10, 100 << 10} {
				group.Go(func() error {
					for range 8 {
						if _, err := c.client.Append(clustertest.Context(t), make([]byte, size)); err != nil {
							return err
						}
					}
					return nil
				})
			}
			if err := group.Wait(); err != nil {
				t.Fatal(err)
			}
			last := c.append(1, entry.MaxValue)
			c.awaitLevel(41)
			c.checkCopies(last)
			c.await(nodes, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 0 })
			if got := c.nodes[1].status(nil).GetOutcomes(); got != 0 {
				t.Errorf("the log's instances count as %d named ones", got)
			}
			for listed, err := range c.client.List(clustertest.Context(t)) {
				t.Errorf("list shows %v: %v", listed, err)
			}
		})
	}
}

func TestAnIdleLogSendsNothing(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{})
	c.start()
	c.WaitLinked()
	c.awaitLevel(c.append(1, 10))
	round := c.status(1).GetRound()
	// Named instances pass the time, and show that they do not move the log.
	for i := range 20 {
		must(c.client.Propose(clustertest.Context(t), fmt.Sprint("name", i), []byte("value")))
	}
	if now := c.status(1).GetRound(); now != round {
		t.Errorf("the log went from round %d to %d", round, now)
	}
}

func TestEachEntryTakesEffectOnceAcrossRestarts(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{CheckpointSize: 16 << 10})
	c.start()
	first := must(c.client.Append(clustertest.Context(t), []byte("once"), client.ID("mine")))
	c.appendUntil(1, 1000, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 0 })
	last := c.append(2, 1)
	c.awaitLevel(last)
	checkpoint := c.status(1).GetCheckpointIndex()
	c.stop()
	c.start()
	c.awaitLevel(last)
	if machine := c.counters[1]; machine.restores.Load() != 1 || machine.applied.Load() > last-checkpoint {
		t.Errorf("after a checkpoint at %d of %d, node 1 restored %d times and applied %d", checkpoint, last, machine.restores.Load(), machine.applied.Load())
	}
	again := must(c.client.Append(clustertest.Context(t), []byte("once"), client.ID("mine")))
	other := must(c.client.Append(clustertest.Context(t), []byte("other bytes"), client.ID("mine")))
	if again.Index != first.Index || !bytes.Equal(again.Result, first.Result) || other.Index != last+1 {
		t.Errorf("got %+v again as %+v, and other bytes as %+v", first, again, other)
	}
}

func TestALateNodeStartsFromTheCheckpointAndFetchesTheRest(t *testing.T) {
	t.Parallel()
	const padding = 2<<20 + 5 // three parts
	c := newLogCluster(t, 4, config.Log{CheckpointSize: 16 << 10})
	for node := 1; node <= 3; node++ {
		c.startWith(node, &counter{padding: padding}, Options{})
	}
	c.append(150, 10) // more rounds than it fetches while it gets the checkpoint
	last := c.appendUntil(1, 1<<20, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 150 })
	for node := 2; node <= 3; node++ {
		c.await(node, func(s *coolv1.LogStatus) bool { return s.GetCheckpointIndex() > 150 })
	}
	if excluded := c.status(1).GetExcluded(); !slices.Equal(excluded, []uint32{4}) {
		t.Errorf("with node 4 down, %v are excluded", excluded)
	}
	c.startWith(4, &counter{padding: padding}, Options{})
	c.awaitLevel(last, 4)
	if machine := c.counters[4]; machine.restores.Load() == 0 || machine.applied.Load() >= last {
		t.Errorf("node 4 restored %d times, and applied %d of %d entries", machine.restores.Load(), machine.applied.Load(), last)
	}
	c.checkCopies(last, 4)
	c.append(1, 10, client.Nodes(4)) // which needs it to be readmitted
}

func TestADivergedReplicaIsNamedAndRepaired(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{CheckpointSize: 16 << 10})
	c.start()
	c.awaitLevel(c.append(3, 10))
	c.counters[2].count.Add(1000)
	c.awaitLevel(c.appendUntil(2, 1000, func(s *coolv1.LogStatus) bool { return s.GetDivergences() > 0 }))
	for node, want := range map[int]float64{1: 0, 2: 1, 3: 0, 4: 0} {
		if got := c.Metric("cool_log_divergences_total", node); got != want || c.status(node).GetNondeterministic() {
			t.Errorf("node %d counts %v divergences, and has %v", node, got, c.status(node))
		}
	}
}

func TestANondeterministicApplicationIsNamedAndTheLogGoesOn(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{CheckpointSize: 8 << 10})
	for _, node := range c.Nodes() {
		c.startWith(node, &counter{salt: fmt.Sprint(node)}, Options{})
	}
	c.appendUntil(1, 1000, func(s *coolv1.LogStatus) bool {
		return s.GetNondeterministic() && c.Metric(`cool_log_checkpoints_total{outcome="no_agreement"}`, 1) >= 2
	})
	if status := c.status(1); status.GetCheckpointIndex() != 0 || status.GetDivergences() != 0 {
		t.Errorf("node 1 has %v", status)
	}
}

func TestAFailingStateMachineStopsItsNode(t *testing.T) {
	t.Parallel()
	for want, fail := range map[string]func() error{
		"out of paper":        func() error { return errors.New("out of paper") },
		"panic: out of range": func() error { panic("out of range") },
	} {
		c := newLogCluster(t, 4, config.Log{})
		c.start(1, 2, 3)
		c.startWith(4, &counter{before: func(e Entry) error {
			if e.Index == 2 {
				return fail()
			}
			return nil
		}}, Options{})
		c.append(3, 10)
		select {
		case <-c.nodes[4].Done():
		case <-clustertest.Context(t).Done():
			t.Fatal("the node goes on")
		}
		err := c.nodes[4].Close()
		if err == nil || !strings.Contains(err.Error(), "node 4 has stopped") || !strings.Contains(err.Error(), "failed at entry 2") || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v", err)
		}
		c.start(4)
		c.awaitLevel(c.append(1, 10))
	}
}

func TestSlowStateMachinesHoldTheLogBackAndNotTheNamedInstances(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{})
	gate, open := context.WithCancel(t.Context())
	defer open()
	for _, node := range c.Nodes() {
		c.startWith(node, &counter{before: func(Entry) error { <-gate.Done(); return nil }}, Options{})
	}
	const entries = 24
	var group errgroup.Group
	for range entries {
		group.Go(func() error { _, err := c.client.Append(clustertest.Context(t), make([]byte, 1<<20)); return err })
	}
	log := c.nodes[1].engines.Load().log
	clustertest.Eventually(t, func() error {
		if status := must(log.Status()); status.Pending < entries || status.Horizon <= uint64(status.Backlog) {
			return fmt.Errorf("the log has %+v", status)
		}
		return nil
	})
	for i := range 20 {
		must(c.client.Propose(clustertest.Context(t), fmt.Sprint("name", i), []byte("value")))
	}
	if status := must(log.Status()); status.Horizon > entries/2 || status.PendingBytes == 0 {
		t.Errorf("with nothing applied, the log has %+v", status)
	}
	if open(); group.Wait() != nil {
		t.Fatal(group.Wait())
	}
	c.awaitLevel(entries)
}

func TestASlowStateMachineDoesNotLetTheLogForgetWhatClientsKnow(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{DedupeWindow: 8})
	gate, open := context.WithCancel(t.Context())
	defer open()
	c.startWith(1, &counter{before: func(Entry) error { <-gate.Done(); return nil }}, Options{})
	log, stream := c.nodes[1].engines.Load().log, must(c.api(1).Append(clustertest.Context(t)))
	const entries = 20
	for i := range entries { // each in a round of its own, as long as the log goes on
		_ = stream.Send(&coolv1.AppendRequest{Submissions: []*coolv1.Submission{{Tag: uint64(i), Id: fmt.Sprint(i)}}})
		clustertest.Eventually(t, func() error {
			if status := must(log.Status()); status.Pending != i+1 || status.Horizon <= uint64(min(i, 3)) {
				return fmt.Errorf("the log has %+v", status)
			}
			return nil
		})
	}
	open()
	for answered := 0; answered < entries; {
		for _, receipt := range must(stream.Recv()).GetReceipts() {
			if answered++; receipt.GetIndex() == 0 {
				t.Fatal(receipt)
			}
		}
	}
}

func TestEntriesTakeEffectOnceWhenTheStoreIsOpenedAgain(t *testing.T) {
	t.Parallel()
	for name, spacing := range map[string]int{"from the first entry": 0, "from a checkpoint": 1} {
		t.Run(name, func(t *testing.T) {
			var full atomic.Bool
			disk := errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
				if full.Load() && strings.Contains(op.Path, "/log/") && (op.Kind == errorfs.OpFileWrite || op.Kind == errorfs.OpFileWriteAt) {
					return syscall.ENOSPC
				}
				return nil
			}))
			c := newLogCluster(t, 1, config.Log{CheckpointSize: spacing})
			c.startWith(1, new(counter), Options{fs: disk})
			before := c.appendUntil(1, 10, func(s *coolv1.LogStatus) bool { return spacing == 0 || s.GetCheckpointIndex() > 0 })
			full.Store(true)
			var group errgroup.Group
			group.Go(func() error { _, err := c.client.Append(clustertest.Context(t), nil); return err })
			clustertest.Eventually(t, func() error {
				if _, err := c.HTTP(1, "/healthz"); err == nil || !strings.Contains(err.Error(), "no space left") {
					return fmt.Errorf("/healthz gives %w", err)
				}
				return nil
			})
			full.Store(false)
			failed := group.Wait() // the client may have given up on its only member
			clustertest.Eventually(t, c.nodes[1].storeProblem)
			last := c.append(1, 10)
			if c.awaitLevel(last); last != before+2 && (failed == nil || last != before+1) || c.counters[1].restores.Load() == 0 {
				t.Errorf("the log went from %d to %d entries, with %d restores: %v", before, last, c.counters[1].restores.Load(), failed)
			}
		})
	}
}

func TestAQuerySeesEveryAcknowledgedEntry(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 4, config.Log{})
	c.start()
	for range 20 {
		last := c.append(1, 10)
		if got := must(c.client.Query(clustertest.Context(t), nil)); got.Index != last || string(got.Result) != fmt.Sprint(last) {
			t.Fatalf("after entry %d, a query gives %+v", last, got)
		}
	}
	if _, err := c.client.Query(clustertest.Context(t), []byte("bad")); err == nil || !strings.Contains(err.Error(), "panic: a bad query") {
		t.Errorf("got %v", err)
	}
	c.append(1, 10)
}

func TestAFolderKeepsItsApplicationAndItsLog(t *testing.T) {
	t.Parallel()
	c := newLogCluster(t, 1, config.Log{})
	refuses := func(o Options, want string) {
		t.Helper()
		if n, err := Start(c.NodeDir(1), o); err == nil {
			_ = n.Close()
			t.Errorf("it started, where %q is wanted", want)
		} else if !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	refuses(Options{}, `names the application "counter", and this program has no state machine`)
	refuses(Options{Application: "counter"}, "both an Application and a StateMachine")
	refuses(Options{Application: "other", StateMachine: new(counter)}, `is the application "other", and cluster.toml names "counter"`)
	c.start()
	c.append(1, 10)
	c.stop()

	rename := func(application string) {
		c.Config.Log.Application = application
		if err := c.Config.Save(filepath.Join(c.NodeDir(1), config.ClusterFileName)); err != nil {
			t.Fatal(err)
		}
	}
	rename("")
	refuses(Options{}, `its log was begun with the application "counter"`)
	rename("counter")

	data := filepath.Join(c.NodeDir(1), config.DataDirName)
	if err := os.RemoveAll(filepath.Join(data, "log")); err != nil {
		t.Fatal(err)
	}
	refuses(Options{Application: "counter", StateMachine: new(counter)}, "it is missing, though the folder has been used")
	local := must(config.LoadNode(c.NodeDir(1)))
	report := must(store.Check(t.Context(), data, store.Options{Owner: store.OwnerOf(local, must(c.Config.Protocol()))}, func(store.Progress) {}))
	if len(report.Findings) != 1 || filepath.Base(report.Findings[0].Path) != "log" {
		t.Errorf("the check finds %v", report.Findings)
	}
}
