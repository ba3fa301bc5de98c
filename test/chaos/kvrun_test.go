//go:build unix

package chaos

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

// A checkpoint holds the dedupe window, and checkpoints are spaced by their size. So the
// window must be small too, for one to come every few seconds.
var kvLog = config.Log{Application: "kv", CheckpointSize: 16 << 10, DedupeWindow: 1024}

// kvRun is chaos on a cluster of examples/kv.
type kvRun struct {
	*run
	operations  *kvHistory
	log         []client.LogEntry // by the word of t+1 members
	slowestHeal time.Duration
}

func TestKVChaos(t *testing.T) {
	if *duration == 0 {
		t.Skip("make chaos-kv runs this")
	}
	kv := build(t, kvSource)
	atFourAndSeven(t, func(t *testing.T, n int) {
		wantNone(t, runKVChaos(t, plan{nodes: n, faultTime: *duration / 2, toHeal: clustertest.Patience, coold: kv}))
	})
}

func runKVChaos(t *testing.T, p plan) []violation {
	p.log = kvLog
	r := &kvRun{run: newRun(t, p, rand.New(rand.NewPCG(*seed, 0))), operations: newKVHistory()}
	followed := r.follow()
	stop := r.startClients()
	defer stop()
	r.injectFaults(time.Now().Add(p.faultTime), script{
		processFaults: append(slices.Clone(processFaults), fault{"kill one for long", (*episode).killForLong}),
		recast:        r.recast, healed: r.awaitProgress,
	})
	stop()
	faulty := r.operations.now()

	if len(r.violations) == 0 {
		r.readLog(followed, r.getEveryKey())
		checkEntries(r.operations.operations, r.log, r.liars, r.flag)
		r.awaitCheckpoint()
		r.examine()
	}
	r.dismissHostiles()
	settled := r.operations.now()
	checkLinearizable(r.operations.operations, checkLimit, r.flag)
	r.print(faulty, settled-faulty, r.operations.now()-settled)
	return r.violations
}

// killForLong lets the others get checkpoints ahead, if the hostile members help them.
func (e *episode) killForLong() {
	e.kill(e.victim())
	time.Sleep(4 * time.Second)
}

// recast starts the hostile members afresh. What slows or stops the rounds is rare, so that
// most faults meet a busy log.
func (r *kvRun) recast(random *rand.Rand) {
	b := hostile.FollowLog | r.always
	for _, extra := range (hostile.AgainstLog | hostile.FalseAnswers | hostile.FalseExpiry | hostile.SayNoInput | hostile.LyingMember | hostile.Disconnecting).Each() {
		odds := 3
		switch {
		case extra&hostile.Disconnecting != 0:
			odds = 24
		case extra&(hostile.JustInTime|hostile.SayNoInput|hostile.LyingMember) != 0:
			odds = 8
		}
		if random.IntN(odds) == 0 && !r.onlyAlways {
			b |= extra
		}
	}
	r.cast(random, b)
}

// awaitProgress requires that a healed cluster takes writes, whatever the hostile members do.
func (r *kvRun) awaitProgress() {
	for healed := r.operations.now(); len(r.violations) == 0 && !r.operations.wroteSince(healed); time.Sleep(10 * time.Millisecond) {
		if r.slowestHeal = max(r.slowestHeal, r.operations.now()-healed); r.operations.now()-healed > r.toHeal {
			r.flag(stalled, "no write in %v after healing%s", r.toHeal, r.describeLogs())
		}
	}
}

func (r *kvRun) describeLogs() (text string) {
	for _, node := range r.honest {
		text += fmt.Sprintf("\n  node %d: %v", node, r.status(node).GetLog())
	}
	return text
}

// getEveryKey shows a write that was lost after the clients had left its key. It returns
// an index that the log reaches after all their writes, but for those that they gave up.
func (r *kvRun) getEveryKey() (last uint64) {
	c := r.newClient(kvClients)
	for generation := range r.operations.generation + 1 {
		for number := range keysInUse {
			o := r.operations.add(c.number, command{Op: "get", Key: keyName(generation, number)})
			if err := c.get(clustertest.Context(r.t), o); err != nil {
				r.t.Fatalf("%v: %v%s", o, err, r.describeLogs())
			}
			last = max(last, o.index)
		}
	}
	return last
}

// awaitCheckpoint has the final states compared, and shows that the faults have left
// checkpoints working. Its entries are no commands, and change nothing.
func (r *kvRun) awaitCheckpoint() {
	lags := func(node int) bool { return r.status(node).GetLog().GetCheckpointIndex() < uint64(len(r.log)) }
	for deadline := time.Now().Add(r.toHeal); len(r.violations) == 0 && slices.ContainsFunc(r.honest, lags); {
		if _, err := r.client.Append(clustertest.Context(r.t), make([]byte, kvLog.CheckpointSize)); err != nil || time.Now().After(deadline) {
			r.flag(stalled, "no checkpoint after entry %d (error: %v)%s", len(r.log), err, r.describeLogs())
		}
	}
}

// follow reads the log as a client while the faults go on. Its result returns the entries up to an index.
func (r *kvRun) follow() (upTo func(uint64) []client.LogEntry) {
	var (
		mu      sync.Mutex
		entries []client.LogEntry
		failed  error
		running sync.WaitGroup
	)
	reader := r.newClient(kvClients)
	r.t.Cleanup(running.Wait)
	running.Go(func() {
		for e, err := range reader.Log(r.t.Context(), client.LogOptions{Follow: true}) {
			mu.Lock()
			if failed = err; err == nil {
				entries = append(entries, e)
			}
			mu.Unlock()
		}
	})
	return func(last uint64) (all []client.LogEntry) {
		clustertest.Eventually(r.t, func() error {
			mu.Lock()
			defer mu.Unlock()
			if all = entries; uint64(len(all)) < last {
				return fmt.Errorf("a client that follows the log has %d of %d entries, and the error %v", len(all), last, failed) //nolint:errorlint // it may be nil
			}
			return nil
		})
		return all[:last]
	}
}

// readLog compares each honest node's own copy with what the follower was given.
func (r *kvRun) readLog(followed func(uint64) []client.LogEntry, last uint64) {
	r.log = followed(last)
	for _, node := range r.honest {
		if err := compareCopy(r.t.Context(), r.client, node, r.log); err != nil {
			r.flag(twoLogs, "%v%s", err, r.describeLogs())
		}
	}
}

// compareCopy waits for a node that has yet to fetch entries, for as long as it moves.
func compareCopy(ctx context.Context, c *client.Client, node int, want []client.LogEntry) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stuck := time.AfterFunc(clustertest.Patience, cancel)
	defer stuck.Stop()
	next := 0
	for got, err := range c.Log(ctx, client.LogOptions{Node: node, Follow: true, Limit: uint64(len(want))}) {
		if err != nil {
			return fmt.Errorf("node %d gave %d of %d entries: %w", node, next, len(want), err)
		}
		e := want[next]
		if got.Index != uint64(next+1) || got.Index != e.Index || got.Round != e.Round || got.Member != e.Member || got.ID != e.ID || !bytes.Equal(got.Value, e.Value) {
			return fmt.Errorf("node %d has %+v, and t+1 members gave %+v", node, got, e)
		}
		next++
		stuck.Reset(clustertest.Patience)
	}
	if next != len(want) {
		return fmt.Errorf("node %d gave %d of %d entries", node, next, len(want))
	}
	return nil
}

func (r *kvRun) print(faulty, settling, checking time.Duration) {
	operations, carriers := map[string]int{}, map[string]int{}
	for _, o := range r.operations.operations {
		operations[o.kind()]++
	}
	for _, e := range r.log {
		carriers[map[bool]string{false: "by honest members", true: "by hostile ones"}[slices.Contains(r.liars, e.Member)]]++
	}
	var checkpoint uint64
	restores := 0
	for _, node := range r.honest {
		checkpoint = max(checkpoint, r.status(node).GetLog().GetCheckpointIndex())
		restores += strings.Count(r.Log(node), "goes on from a checkpoint")
	}
	fmt.Printf("n = %d, hostile %v, %v profile, seed %d: %v of faults, %v to read the logs, %v in porcupine\n", len(r.Config.Nodes),
		r.liars, r.Config.Profile, r.seed, faulty.Round(time.Second), settling.Round(time.Second), checking.Round(10*time.Millisecond))
	printCounts("operations", operations)
	printCounts("entries", carriers)
	fmt.Printf("  %-19s the latest at entry %d; %d restores\n", "checkpoints", checkpoint, restores)
	printCounts("faults", r.faults)
	fmt.Printf("  %-19s %v at worst\n", "healing to a write", r.slowestHeal.Round(10*time.Millisecond))
	printCounts("hostile behaviours", r.behaviours)
	fmt.Printf("  %-19s %d\n", "violations", len(r.violations))
	if len(r.violations) == 0 && min(operations["get"], operations["put stored"], operations["cas stored"], operations["cas differs"]) == 0 {
		r.t.Error("a kind of operation was never answered, so the run shows too little")
	}
}

func (o *operation) kind() string {
	switch {
	case o.ending != answered:
		return string(o.ending)
	case o.Op == "get":
		return o.Op
	case o.lost:
		return "result lost"
	default:
		return o.Op + " " + o.result
	}
}
