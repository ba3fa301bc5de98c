package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

var (
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]+) +[A-Z]`)
	flagLine    = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`)
	goError     = regexp.MustCompile(`strconv|invalid argument "|parse error|invalid syntax|time: |listen tcp|\b(open|stat|lstat|mkdir|read|rename) [^ ]*bad|panic`)
)

// The unknown flag ends each command line that gets so far, so that no command runs.
func TestNoFlagAnswersWithTheTextOfAGoError(t *testing.T) {
	t.Parallel()
	c, tried := clustertest.New(t, timeless(4)), 0
	var visit func(program string, command ...string)
	seen := map[string]bool{}
	visit = func(program string, command ...string) {
		help := c.Run(program, append(command, "--help")...).Stdout
		for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
			if seen[program+flag[0]] && !strings.HasPrefix(strings.Join(command, " "), "sim") {
				continue
			}
			seen[program+flag[0]], tried = true, tried+1
			if r := c.Run(program, append(command, flag[1]+`=b"ad`, "--unknown")...); r.Code != wrongUsage || goError.MatchString(r.Stderr) {
				t.Errorf("%s %q %s: exit code %d and %s", program, command, flag[1], r.Code, r.Stderr)
			}
		}
		if _, list, has := strings.Cut(help, "Usage:"); has && len(command) < 2 {
			for _, sub := range commandLine.FindAllStringSubmatch(list, -1) {
				if sub[1] != "help" && sub[1] != program {
					visit(program, append(command[:len(command):len(command)], sub[1])...)
				}
			}
		}
	}
	visit("coolctl")
	if visit("coold"); tried < 80 {
		t.Fatalf("only %d flags were found", tried)
	}

	bad := c.Dir + "/bad/file"
	for _, line := range [][]string{
		{"coolctl", "propose", "--file", bad}, {"coolctl", "append", "--lines", bad}, {"coolctl", "backup", "--verify", bad},
		{"coolctl", "init", "--keys", bad}, {"coolctl", "apply", bad}, {"coolctl", "serve", "--listen", "bad"},
		{"coolctl", "serve", "--listen", "127.0.0.1:bad"}, {"coolctl", "status", "--dir", bad},
		{"coolctl", "keygen", "--dir", c.Dir + "/cluster.toml/bad"},
		{"coold", "run", "--dir", c.NodeDir(1), "--pprof", "127.0.0.1:bad"}, {"coold", "restore", "--dir", c.NodeDir(1), "--from", bad},
	} {
		if r := c.Run(line[0], line[1:]...); r.Code == 0 || goError.MatchString(r.Stderr) {
			t.Errorf("%q: exit code %d and %s", line, r.Code, r.Stderr)
		}
	}
}
