package cli

import (
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"coolctl": func() { os.Exit(Run(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) },
	})
}

// nodesKey finds a script's running nodes, by folder.
type nodesKey struct{}

// TestScripts runs testdata/*.txtar. A script has $PORT for --base-port, and:
//
//	start DIR...         run these nodes in the test's process
//	halt DIR...          stop them
//	exits CODE ARG...    run coolctl, and require an exit code
//	until TEXT ARG...    run coolctl until its output has the text
//	random FILE SIZE     write seeded bytes
//	capture VAR FILE     set a variable to the last word of a file
//	edit FROM TO OLD NEW copy a file, with one text replaced
//	rekey FROM TO KEY    copy a cluster.toml, with another key for node 4
//	dial DIR PORT        make a client look for node 1 at its peer or http port
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("PORT", strconv.Itoa(clustertest.Ports(t)))
			env.Setenv("DECOMPOSED", "cafe\u0301") // which an editor might compose in a script
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			nodes := map[string]*node.Node{}
			env.Values[nodesKey{}] = nodes
			env.Defer(func() {
				for _, n := range nodes {
					_ = n.Close()
				}
			})
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"start": start, "halt": halt, "exits": exits, "until": until, "random": random, "capture": capture,
			"edit": editCopy, "rekey": rekey, "dial": dial,
		},
	})
}

func start(ts *testscript.TestScript, _ bool, dirs []string) {
	for _, dir := range dirs {
		n, err := node.Start(ts.MkAbs(dir), node.Options{})
		ts.Check(err)
		ts.Value(nodesKey{}).(map[string]*node.Node)[dir] = n
	}
}

func halt(ts *testscript.TestScript, _ bool, dirs []string) {
	for _, dir := range dirs {
		ts.Check(ts.Value(nodesKey{}).(map[string]*node.Node)[dir].Close())
	}
}

func exits(ts *testscript.TestScript, _ bool, args []string) {
	code, err := 0, ts.Exec("coolctl", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(code) != args[0] {
		ts.Fatalf("the exit code is %d, want %s", code, args[0])
	}
}

func until(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(clustertest.Patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		_ = ts.Exec("coolctl", args[1:]...) // only the output counts
		if strings.Contains(ts.ReadFile("stdout"), args[0]) {
			return
		}
	}
	ts.Fatalf("the output never had %q", args[0])
}

func random(ts *testscript.TestScript, _ bool, args []string) {
	size, err := strconv.Atoi(args[1])
	ts.Check(err)
	var seed [32]byte
	copy(seed[:], args[0])
	data := make([]byte, size)
	_, err = rand.NewChaCha8(seed).Read(data)
	ts.Check(errors.Join(err, os.WriteFile(ts.MkAbs(args[0]), data, 0o600)))
}

func capture(ts *testscript.TestScript, _ bool, args []string) {
	fields := strings.Fields(ts.ReadFile(args[1]))
	ts.Setenv(args[0], fields[len(fields)-1])
}

func editCopy(ts *testscript.TestScript, _ bool, args []string) {
	before, after, found := strings.Cut(ts.ReadFile(args[0]), args[2])
	if !found {
		ts.Fatalf("%s does not have %q", args[0], args[2])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), []byte(before+args[3]+after), 0o600))
}

func rekey(ts *testscript.TestScript, _ bool, args []string) {
	cluster, err := config.ReadCluster(ts.MkAbs(args[0]))
	ts.Check(err)
	editCopy(ts, false, []string{args[0], args[1], cluster.Nodes[3].Key.String(), args[2]})
}

func dial(ts *testscript.TestScript, _ bool, args []string) {
	dir := ts.MkAbs(args[0])
	cluster, err := config.ReadCluster(filepath.Join(dir, config.ClusterFileName))
	ts.Check(err)
	address := map[string]string{"peer": cluster.Nodes[0].Peer, "http": cluster.Nodes[0].HTTP}[args[1]]
	ts.Check((&config.ClientFile{Dial: map[int]string{1: address}}).Save(filepath.Join(dir, config.ClientFileName)))
}
