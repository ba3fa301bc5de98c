//go:build compat

package compat

import (
	"fmt"
	"go/ast"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

// outputPromises are the exit codes and the JSON that a version gives when it is
// taken through every command. The script says what to run, and never what to expect.
func outputPromises(t *testing.T, v version) promises {
	t.Chdir(t.TempDir()) // so that the command lines are the same in every run
	s := &script{t: t, v: v, c: v.newCluster(t), seen: promises{}}
	s.withoutACluster()
	s.c.StartFrom(v.program("coold"))
	s.c.WaitLinked()
	s.withAllNodes()
	s.withNodesDown()
	return s.seen
}

func (s *script) withoutACluster() {
	s.ctl("version")
	s.ctl("init --dir made --nodes 4")
	s.ctl("init --dir made --nodes 7")
	s.ctl("init --dir composed --nodes 4 --compose")
	s.ctl("init --dir unmade --nodes 0")
	for _, operator := range []string{"a", "b", "c", "d"} {
		s.ctl("keygen --dir " + operator)
		keys := run(s.t, ".", s.v.program("coolctl"), "keygen", "--dir", operator)
		check(s.t, os.WriteFile(operator+".pub", []byte(keys), 0o600))
	}
	s.ctl("init --dir a --keys a.pub,b.pub,c.pub,d.pub")
	s.ctl("join --dir a --keys a.pub,b.pub,c.pub,d.pub")
	s.ctl("sim --nodes 4")
	s.ctl("sim --nodes 7 --faults 1 --leader 2 --profile paper --adversary splitter")
	s.ctl("sim sweep --nodes 4,7")
	for _, flags := range []string{"--nodes 7,4", "--nodes 7 --faults 1 --adversary silent --network timely --seed 9"} {
		out := s.c.RunFrom(s.v.program("coolctl"), strings.Fields("sim sweep --json "+flags)...).Stdout
		for i, row := range decodeAll[[]map[string]any](s.t, out)[0] {
			s.seen[fmt.Sprintf("coolctl sim sweep %s: run %d", flags, i)] = fmt.Sprintln(row["n"], row["t"], row["adversary"], row["network"], row["seed"])
		}
	}
	s.ctl("get --no-such-flag")
	s.ctl("get name --dir missing")
	for _, line := range []string{"version", "run --no-such-flag", "run --dir missing", "dev --dir unmade --nodes 0", "ready --dir missing"} {
		s.seen["coold "+line+": exit code"] = strconv.Itoa(s.c.RunFrom(s.v.program("coold"), strings.Fields(line)...).Code)
	}
}

func (s *script) withAllNodes() {
	s.ctl("propose --name decided one")
	s.ctl("propose --name decided another")
	s.ctl("propose --name absent --file missing")
	s.ctl("broadcast --leader 2 --name sent one")
	s.ctl("broadcast --leader 2 --name sent another")
	// It can be decided before the command returns, so only its exit code is always the same.
	const unawaited = "broadcast --leader 2 --name later one --no-wait"
	s.seen["coolctl "+unawaited+": exit code"] = strconv.Itoa(s.c.RunFrom(s.v.program("coolctl"), strings.Fields(unawaited)...).Code)
	s.ctl("broadcast --leader 9 --name sent one")
	for node := 1; node <= 3; node++ { // a fourth input could come before or after the outcome
		s.ctl(fmt.Sprintf("propose --name split value%d --node %d --no-wait", node, node))
	}
	s.ctl("propose --name split value1")
	s.ctl("propose --name open one --node 1 --no-wait")
	s.ctl("propose --name open another --node 1 --no-wait")
	s.ctlUntil(`"waiting_for"`, "propose --name open one --node 1 --timeout 1s")
	s.ctl("get decided")
	s.ctl("get sent --leader 2")
	s.ctl("get split")
	s.ctlUntil(`"waiting_for"`, "get open")
	s.ctl("close expected")
	s.ctl("close expected --leader 3")
	s.ctlUntil(`"complete":true`, "inspect decided")
	s.ctlUntil(`"complete":true`, "inspect sent --leader 2")
	s.ctlUntil(`"complete":true`, "inspect split")
	s.ctlUntil(`"heard"`, "inspect open")
	s.ctl("list")
	s.ctl("watch --from-start --count 4")
	s.ctl("status")
	s.ctl("bench --count 3")
}

func (s *script) withNodesDown() {
	s.c.Kill(4)
	s.ctlUntil(`"missed"`, "propose --name partly one --node 3,4 --no-wait")
	s.ctlUntil(`"error"`, "inspect decided")
	s.ctlUntil(`"up":false,"problem"`, "status")
	s.c.Kill(2, 3)
	s.ctlUntil(`"reachable":true,"ready":false`, "status --timeout 20s")
	s.ctl("propose --name refused one --timeout 1s")
}

// script runs commands, and notes what they give.
type script struct {
	t    *testing.T
	v    version
	c    *clustertest.Cluster
	seen promises
}

func (s *script) ctl(line string) { s.ctlUntil("", line) }

// ctlUntil repeats a command until its output shows that the cluster has got far enough.
func (s *script) ctlUntil(sign, line string) {
	args := strings.Fields(line)
	var result clustertest.Result
	clustertest.Eventually(s.t, func() error {
		if result = s.c.RunFrom(s.v.program("coolctl"), append(args, "--json")...); !strings.Contains(result.Stdout, sign) {
			return fmt.Errorf("coolctl %s does not print %s: %+v", line, sign, result)
		}
		return nil
	})
	s.seen["coolctl "+line+": exit code"] = strconv.Itoa(result.Code)
	command := "coolctl " + args[0]
	if strings.HasPrefix(line, "sim sweep") {
		command += " sweep"
	}
	for _, value := range decodeAll[any](s.t, result.Stdout) {
		s.noteShape(command+": JSON $", value)
		if object, ok := value.(map[string]any); ok && object["outcome"] != nil {
			s.seen[fmt.Sprintf("coolctl %s: outcome %v", line, object["outcome"])] = ""
		}
	}
}

// noteShape notes the path and the type of a JSON value, and of all within it.
func (s *script) noteShape(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		s.seen[path+" (object)"] = ""
		for key, field := range value {
			s.noteShape(path+"."+key, field)
		}
	case []any:
		s.seen[path+" (array)"] = ""
		for _, element := range value {
			s.noteShape(path+"[]", element)
		}
	case float64:
		s.seen[path+" (number)"] = ""
	case string, bool:
		s.seen[fmt.Sprintf("%s (%T)", path, value)] = ""
	}
}

// tagPromises are the JSON names in the source of the commands. They cover the
// fields that only a fault brings out, such as last_fault.
func tagPromises(t *testing.T, v version) promises {
	all := promises{}
	for _, p := range commandPackages(t, v, "./cmd/coolctl") {
		for _, file := range parse(t, p) {
			for node := range ast.Preorder(file) {
				if field, ok := node.(*ast.Field); ok && field.Tag != nil {
					tag := reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json")
					if name, _, _ := strings.Cut(tag, ","); name != "" && name != "-" {
						all["JSON field "+name] = ""
					}
				}
			}
		}
	}
	return all
}

// A command that the script leaves out could change its JSON unseen.
func TestTheScriptGetsJSONFromEveryCommand(t *testing.T) {
	old := release(t)
	commands, seen := flagsOf(t, old), outputOf(t, old)
	for command, kind := range commands {
		words := strings.Fields(command)
		if kind != "command" || words[0] != "coolctl" || len(words) == 1 || slices.Contains([]string{"help", "completion"}, words[1]) {
			continue
		}
		_, object := seen[command+": JSON $ (object)"]
		if _, array := seen[command+": JSON $ (array)"]; !object && !array {
			t.Errorf("the script gets no JSON from %s", command)
		}
	}
}
