//go:build compat

package compat

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
)

// change is an edit of the release's source, which never goes stale.
type change struct {
	file, old, new string
	// found has, by comparison, a part of every line that must report the change.
	// An addition has none.
	found map[string]string
}

var changes = []change{
	{"node/node.go", "func (n *Node) Close() error {", "func (n *Node) Added() {}\nfunc (n *Node) Close() error {", nil},
	{"client/options.go", "func After(name string, leader int)", "func After(name string, leader int, _ ...int)", map[string]string{"packages": "client - After: changed"}},

	{"proto/cool/v1/cool.proto", "uint64 active = 8;", "uint64 active = 8; bool added = 99;", nil},
	{"proto/cool/v1/cool.proto", "uint64 waiting = 10;", "", map[string]string{"protos": `"waiting"`}},
	{"proto/cool/v1/cool.proto", "uint64 unfinished = 9;", "string unfinished = 9;", map[string]string{"protos": `"unfinished"`}},

	{"internal/cli/get.go", `Bool("wait", false,`, `BoolP("wait", "w", false,`, nil},
	{"internal/cli/list.go", `flags.Bool("pending",`, `flags.Bool("open",`, map[string]string{"flags": "coolctl list --pending"}},
	{"internal/cli/watch.go", `flags.Uint("count", 0,`, `flags.Uint("count", 9,`, map[string]string{"flags": `coolctl watch --count: default was "0" and is "9"`}},
	{"internal/cli/bench.go", `Flags().IntVar(&load.Clients,`, `Flags().Int32Var(new(int32),`, map[string]string{"flags": `coolctl bench --clients: type was "int" and is "int32"`}},
	// This only keeps bench working after the change above.
	{"internal/cli/bench.go", "var load loadgen.Load", "load := loadgen.Load{Clients: 1}", nil},
	{"cmd/coold/main.go", "logs.register(root)", `logs.register(root); root.Flags().BoolP("added", "v", false, "")`, map[string]string{"flags": "coold --version: shorthand is gone"}},
	{"internal/cli/list.go", "pending = flags.", `_ = flags.Bool("added", false, ""); pending = flags.`, nil},
	{"cmd/coold/dev.go", "flags := initflags", `_ = cmd.MarkFlagRequired("dir"); flags := initflags`, map[string]string{"flags": `coold dev: required flags was "[]" and is "[dir]"`}},
	{"internal/compose/commands.go", `Use: "compose-client"`, `Use: "compose-user"`, map[string]string{"flags": "compose-client"}},

	{"internal/cli/cli.go", "errOtherValue  exitError = 4", "errOtherValue  exitError = 7", map[string]string{"output": `another: exit code was "4" and is "7"`}},
	{"internal/cli/cli.go", `{"version": version.String()}`, `{"release": version.String()}`, map[string]string{"output": "coolctl version: JSON $.version (string) is gone"}},
	{"internal/cli/status.go", `json:"queued_bytes"`, `json:"queued_bytes,string"`, map[string]string{"output": "$.nodes[].links[].queued_bytes (number) is gone"}},
	{"internal/cli/status.go", `json:"last_fault,`, `json:"fault,`, map[string]string{"json-tags": "last_fault is gone"}},
	{"internal/cli/compose.go", `"file": file,`, `"file": file, "added": 1,`, nil},

	{"internal/metrics/metrics.go", `m.Ready = `, `f.gauge("added", "New."); m.Ready = `, nil},
	{"internal/metrics/metrics.go", `"store_up"`, `"store_works"`, map[string]string{"metrics": "cool_store_up is gone"}},
	{"internal/metrics/metrics.go", `f.counter("store_failures_total"`, `f.gauge("store_failures_total"`, map[string]string{"metrics": `was "counter" and is "gauge"`}},
	{"internal/metrics/metrics.go", `ended.", "timer")`, `ended.", "clock")`, map[string]string{"metrics": "cool_timeouts_total: label timer"}},
	{"internal/metrics/metrics.go", `label, "out")`, `label, "sent")`, map[string]string{"metrics": "label direction=out is gone"}},
	// Only the upgrade's check looks at this one.
	{"internal/metrics/metrics.go", "label := strconv.Itoa(node)", "label := strconv.Itoa(node); faults.WithLabelValues(label).Inc()", nil},
}

// changedRelease builds a copy of the release with all the changes.
func changedRelease(t *testing.T) version {
	v := version{source: t.TempDir(), bin: t.TempDir()}
	check(t, os.CopyFS(v.source, os.DirFS(release(t).source)))
	for _, c := range changes {
		path := filepath.Join(v.source, c.file)
		text := read(t, path)
		if n := strings.Count(text, c.old); n != 1 {
			t.Fatalf("%q occurs %d times in %s, and not once", c.old, n, c.file)
		}
		check(t, os.WriteFile(path, []byte(strings.Replace(text, c.old, c.new, 1)), 0o600))
	}
	run(t, v.source, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", v.bin, "./cmd/coold", "./cmd/coolctl")
	return v
}

func TestEachComparisonReportsChangesAndNoAdditions(t *testing.T) {
	changed := changedRelease(t)
	for _, name := range slices.Sorted(maps.Keys(comparisons)) {
		t.Run(name, func(t *testing.T) {
			reported := comparisons[name](t, release(t), changed)
			if len(reported) == 0 {
				t.Error("no change makes this comparison fail")
			}
			for _, c := range changes {
				if part, wanted := c.found[name]; wanted {
					before := len(reported)
					if reported = slices.DeleteFunc(reported, func(line string) bool { return strings.Contains(line, part) }); len(reported) == before {
						t.Errorf("nothing says %q", part)
					}
				}
			}
			for _, line := range reported {
				t.Errorf("no change explains %q", line)
			}
		})
	}
	t.Run("blame", func(t *testing.T) {
		c := changed.newCluster(t)
		c.StartFrom(changed.program("coold"), 1)
		c.WaitLinked(1)
		wantError(t, nobodyIsBlamed(c, 1), "node 1 blames node 2")
	})
}

func TestARemovedPackageIsReported(t *testing.T) {
	empty := version{source: t.TempDir()}
	check(t, os.WriteFile(filepath.Join(empty.source, "go.mod"), []byte("module github.com/cool-bft/cool\n"), 0o600))
	if broken := comparePackages(t, release(t), empty); !slices.Contains(broken, "github.com/cool-bft/cool/client is gone") {
		t.Errorf("got %q", broken)
	}
}

func TestTheAuditFindsWhatANodeHasLost(t *testing.T) {
	old := release(t)
	c := old.newCluster(t)
	disk := fillDisks(t, old, c)
	local, err := config.LoadNode(c.NodeDir(1))
	check(t, err)
	check(t, os.RemoveAll(local.DataDir))
	wantError(t, disk.audit(t, old, c, 1), "lost the outcome", "lost its input for two-inputs", "lost its input for unsent")
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %v, want one that says %q", err, part)
		}
	}
}
