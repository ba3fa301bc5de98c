package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/relay"
)

// builders are the four of docs/operators.md, each with a folder, keys and a node.
type builders struct {
	t    *testing.T
	c    *clustertest.Cluster
	dirs []string
}

func newBuilders(t *testing.T) builders {
	b := builders{t: t}
	var keys []string
	for range 4 {
		holder := keygen(t)
		b.dirs, keys = append(b.dirs, holder.dir), append(keys, holder.pub)
	}
	check(t, exec.Command(clustertest.Program(t, "coolctl"), "init", "--dir", b.dirs[0], "--keys", strings.Join(keys, ","),
		"--base-port", strconv.Itoa(clustertest.Ports(t)), "--round-timeout", "100ms", "--input-wait", "1h").Run())
	b.c = clustertest.Open(t, b.dirs[0])
	for i, dir := range b.dirs {
		if i > 0 {
			copyInto(t, dir, b.dirs[0], config.ClusterFileName)
			check(t, os.Symlink(config.NodeDir(dir, i+1), b.c.NodeDir(i+1)))
		}
		b.c.Ctl(decided, "join", "--dir", dir, "--keys", strings.Join(keys, ","))
	}
	b.c.Up()
	return b
}

func (b builders) submit(builder, code int, name string, v value, flags ...string) string {
	b.t.Helper()
	return b.c.Ctl(code, append([]string{
		"propose", "--dir", b.dirs[builder-1], "--node", strconv.Itoa(builder), "--name", name, "--file", v.path,
	}, flags...)...)
}

// wantOfFourth waits until builder a sees the fourth's standing, and nothing else of it.
func (b builders) wantOfFourth(name, late string, sentences ...string) {
	b.t.Helper()
	clustertest.Eventually(b.t, func() error {
		var r struct {
			Explanation []string
			Nodes       []struct {
				LateInput string `json:"late_input"`
			}
		}
		text := b.c.Ctl(decided, "inspect", name, "--json")
		check(b.t, json.Unmarshal([]byte(text), &r))
		said := slices.DeleteFunc(r.Explanation, func(s string) bool { return !strings.HasPrefix(s, "Node 4 ") || strings.Contains(s, "timeout") })
		if r.Nodes[3].LateInput != late || !slices.EqualFunc(said, sentences, strings.Contains) {
			return fmt.Errorf("want the late input %q and %q of node 4, got %s", late, sentences, text)
		}
		return nil
	})
}

func TestALateBuilderIsComparedWithTheOthers(t *testing.T) {
	t.Parallel()
	b := newBuilders(t)
	archive, tampered := newValue(t, 1, 300_000), newValue(t, 2, 300_000)
	for _, name := range []string{"same", "tampered", "tampered, waiting"} {
		for builder := 1; builder <= 3; builder++ {
			b.submit(builder, decided, name, archive, "--no-wait")
		}
		wantAt(t, b.c, []int{4}, archive, name)
	}
	b.wantOfFourth("same", "", "had no input in time")

	if out := b.submit(4, decided, "same", archive, "--no-wait"); !strings.HasPrefix(out, "same: decided, 300,000 bytes") {
		t.Errorf("the same archive, late: %q", out)
	}
	wantReport(t, b.submit(4, otherValue, "tampered", tampered, "--no-wait", "--json"), archive)
	wantReport(t, b.submit(4, otherValue, "tampered, waiting", tampered, "--json"), archive)
	b.c.Kill(4)
	b.c.Up(4)
	b.wantOfFourth("same", "same", "submitted late, the same")
	b.wantOfFourth("tampered", "different", "submitted late, and that input differs")
	b.wantOfFourth("tampered, waiting", "different", "submitted late, and that input differs")

	wantFailure(t, b.c.Run("coolctl", "propose", "--name", "same", "--node", "2", "v"), failed, "coolctl: same: node 2 lets this key read only")
	wantFailure(t, b.c.Run("coolctl", "propose", "--name", "new", "v"), failed, "let this key read only")

	// Its own node's word is not an outcome, and is no success either.
	b.c.Kill(1, 2, 3)
	alone := b.c.Run("coolctl", "propose", "--dir", b.dirs[3], "--node", "4", "--name", "tampered", "--no-wait", "v")
	wantFailure(t, alone, pending, "node 4 says that another value was decided")

	b.c.Kill(4)
	check(t, os.RemoveAll(dataOf(b.c, 4)))
	b.c.Up()
	wantAt(t, b.c, []int{4}, archive, "same")
	b.wantOfFourth("same", "", "has no record")
}

// slowFolder returns a client's folder from which nodes 3 and 4 answer, and take minutes
// over a megabyte.
func slowFolder(t *testing.T, c *clustertest.Cluster) string {
	dir, file := t.TempDir(), config.ClientFile{Dial: map[int]string{}}
	copyInto(t, dir, c.Dir, config.ClusterFileName, config.ClientKeyName)
	for _, node := range c.Config.Nodes[2:] {
		r, err := relay.New(node.Client)
		check(t, err)
		t.Cleanup(r.Close)
		r.SetShape(relay.Forward, relay.Shape{Limit: relay.NewLimit(80_000)})
		file.Dial[node.ID] = r.Address()
	}
	check(t, file.Save(filepath.Join(dir, config.ClientFileName)))
	return dir
}

func TestAnInterruptedProposalSaysByWhenToRepeatIt(t *testing.T) {
	t.Parallel()
	c, v := clustertest.New(t, timeless(4)).Up(), newValue(t, 1, 2<<20)
	advice := regexp.MustCompile(`repeat the command with --name (\S+) within 23h5\S+, by \d\d:\d\d:\d\d UTC`)
	var stderr bytes.Buffer
	cmd := exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coolctl"), "propose", "--dir", slowFolder(t, c), "--file", v.path)
	cmd.Stderr = &stderr
	check(t, cmd.Start())
	clustertest.Eventually(t, func() error {
		if list := c.Ctl(decided, "list", "--pending"); !strings.Contains(list, "(at nodes 1, 2") {
			return fmt.Errorf("two members do not have the value: %s", list)
		}
		return nil
	})
	check(t, cmd.Process.Signal(os.Interrupt))
	_ = cmd.Wait() // the code is checked below
	found := advice.FindStringSubmatch(stderr.String())
	if code := cmd.ProcessState.ExitCode(); code != 130 || found == nil {
		t.Fatalf("exit code %d and %q", code, &stderr)
	}
	wantReport(t, c.Ctl(decided, propose(found[1], v)...), v)
	wantAt(t, c, c.Nodes(), v, found[1])
}
