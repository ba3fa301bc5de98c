//go:build unix

package chaos

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

var (
	// With this bug the log takes an entry again. All nodes do so alike, so none diverges.
	appliesDuplicates = bug{"../../internal/sequencer/order/order.go", "s.Find(digest) != 0 || ", ""}
	// With this one a replica changes a value that it holds, as bad memory would, and can be made to fail.
	corruptsAValue = bug{kvSource + "/store.go", "s[c.Key] = c.Value", `s[c.Key] = c.Value
		if c.Key == "trigger" { s["victim"] = "corrupt" }
		if c.Key == "fail" { return nil, io.ErrNoProgress }`}
)

func TestKVBrokenLogIsRejectedByPorcupine(t *testing.T) {
	if !*broken {
		t.Skip("make chaos-kv-broken runs this")
	}
	violations := runKVChaos(t, plan{
		nodes: 4, faultTime: 8 * time.Second, toHeal: clustertest.Patience,
		always: hostile.ForgeEntries, onlyAlways: true, coold: appliesDuplicates.build(t, kvSource),
	})
	i := slices.IndexFunc(violations, func(v violation) bool { return v.failure == notLinearizable })
	if i < 0 {
		t.Fatalf("porcupine missed the bug; the other checks found %d violations", len(violations))
	}
	fmt.Println("the checker caught the bug:", violations[i])
}

func TestKVBrokenReplicaIsNamedAndRepaired(t *testing.T) {
	if !*broken {
		t.Skip("make chaos-kv-broken runs this")
	}
	w, kv := newWorld(t, config.InitOptions{Nodes: 4, Log: kvLog}), build(t, kvSource)
	w.StartFrom(kv, 1, 2, 4)
	w.StartFrom(corruptsAValue.build(t, kvSource), 3)
	w.WaitLinked()
	put := func(key, value string) {
		_, err := w.client.Append(clustertest.Context(t), command{Op: "put", Key: key, Value: value}.entry())
		must(t, err)
	}
	put("victim", "sound")
	put("trigger", "now")
	w.awaitValue(3, "victim", "corrupt")
	if got := w.RunFrom(kv, "get", "--dir", w.Dir, "victim"); got.Stdout != "\"sound\"\n" {
		t.Errorf("while node 3 is corrupt, kv get gave %+v", got)
	}

	var status string
	clustertest.Eventually(t, func() error {
		put("filler", strings.Repeat("x", kvLog.CheckpointSize/4))
		if status = w.Run("coolctl", "status").Stdout; !strings.Contains(status, "Node 3 has diverged once since it started, and was repaired") {
			return fmt.Errorf("coolctl status says:\n%s", status)
		}
		return nil
	})
	if strings.Count(status, "has diverged") != 1 || !strings.Contains(w.Log(3), "this replica has diverged") {
		t.Errorf("another node is named, or node 3 has logged nothing:\n%s", status)
	}
	put("later", "applied")
	for _, node := range w.Nodes() {
		w.awaitValue(node, "victim", "sound")
		w.awaitValue(node, "later", "applied")
		w.wantBlame(node)
	}
	fmt.Println("the corrupted replica was named and repaired")

	put("fail", "now")
	select {
	case <-w.Process(3).Exited():
	case <-clustertest.Context(t).Done():
		t.Fatal("node 3 goes on after its state machine has failed")
	}
	if exit, ok := errors.AsType[*exec.ExitError](w.Process(3).Err()); !ok || exit.ExitCode() != 1 || !strings.Contains(w.Log(3), "kv: node 3 has stopped") {
		t.Errorf("node 3 ended with %v, or does not say why", w.Process(3).Err())
	}
}

// awaitValue asks one node alone, since package client would outvote it.
func (w *world) awaitValue(node int, key, want string) {
	w.t.Helper()
	clustertest.Eventually(w.t, func() error {
		got, err := w.remotes[node].query(clustertest.Context(w.t), []byte(key))
		if err == nil && string(got) != want {
			err = fmt.Errorf("node %d has %q for %s, want %q", node, got, key, want)
		}
		return err
	})
}
