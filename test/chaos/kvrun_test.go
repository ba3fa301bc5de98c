//go:build unix

package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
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
	followers   *followers
	log         []client.LogEntry // as they have read it
	slowestHeal time.Duration
}

func TestKVChaos(t *testing.T) {
	if *duration == 0 {
		t.Skip("make chaos-kv runs this")
	}
	kv := build(t, kvSource)
	plans := []plan{{nodes: 4}, {nodes: 4, restores: true}, {nodes: 7}, {nodes: 7, restores: true}}
	withOperator(t, *duration, plans, func(t *testing.T, p plan) {
		p.coold = kv
		wantNone(t, runKVChaos(t, p))
	})
}

func runKVChaos(t *testing.T, p plan) []violation {
	p.log = kvLog
	r := &kvRun{run: newRun(t, p, rand.New(rand.NewPCG(*seed, 0))), operations: newKVHistory()}
	r.followers = r.newFollowers()
	followed := r.startFollowers()
	r.follow(r.followers.ctx, &follower{pause: 3 * shortAge})
	r.watchFirstIndexes()
	stop := r.startClients()
	defer stop()
	r.injectFaults(time.Now().Add(p.faultTime), script{
		processFaults: append(slices.Clone(processFaults), fault{"kill one for long", (*episode).killForLong}),
		recast:        r.recast, healed: r.awaitProgress,
		signs: []string{overtaken}, fill: r.fillLog, outlast: r.outlastLog, learns: r.learnsLog,
	})
	stop()
	faulty := r.operations.now()

	if len(r.violations) == 0 {
		r.readLog(followed, r.getEveryKey())
		checkEntries(r.operations.operations, r.log, r.liars, r.flag)
		r.awaitCheckpoint()
		if !r.retention.KeepsAll() {
			r.drain(func(node int) error { return r.keepsFrom(node, uint64(len(r.log))) })
		}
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
	defer c.Close()
	for generation := range r.operations.generation + 1 {
		for number := range keysInUse {
			o := r.operations.addAlone(c.number, command{Op: "get", Key: keyName(generation, number)})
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

// startFollowers reads the word of t+1 members and each honest node's own copy.
func (r *kvRun) startFollowers() (all []*follower) {
	for _, node := range append([]int{0}, r.honest...) {
		all = append(all, r.follow(r.followers.ctx, &follower{node: node}))
	}
	return all
}

// readLog has every copy read again, as the faults have left it, and takes what the followers have seen.
func (r *kvRun) readLog(earlier []*follower, last uint64) {
	r.awaitFollowers(last, append(earlier, r.startFollowers()...)...)
	r.log = r.followers.log(last)
	r.violations = append(r.violations, r.followers.violations...)
	checkDeletions(r.operations, r.followers.deletions, r.history.retentions, r.flag)
}

func (r *kvRun) print(faulty, settling, checking time.Duration) {
	operations, carriers := map[string]int{}, map[string]int{}
	for _, o := range r.operations.operations {
		operations[o.kind()]++
	}
	for _, e := range r.log {
		switch {
		case e.ID == missedID:
			carriers["deleted unread"]++
		case slices.Contains(r.liars, e.Member):
			carriers["by hostile members"]++
		default:
			carriers["by honest members"]++
		}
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
	r.printOperations()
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
