//go:build compat

package compat

import (
	"bufio"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
)

// A small value is kept in the database and travels in one message. A large one
// has a file of its own, and travels in chunks.
const small, large = 100, 1500 << 10

// instance is a name with the value that is meant for it.
type instance struct {
	name    string
	leader  int // 0 for an agreement
	size    int
	holders []int // while it is open, the nodes that have the value
}

func (in instance) String() string { return fmt.Sprintf("%s (leader %d)", in.name, in.leader) }

// value differs for every instance, and is the same in every run.
func (in instance) value() []byte {
	data := make([]byte, in.size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(in.String()))).Read(data) // it never fails
	return data
}

// file writes the value into dir.
func (in instance) file(dir string) (string, error) {
	path := filepath.Join(dir, in.String())
	return path, os.WriteFile(path, in.value(), 0o600)
}

// args returns a command line that names the instance.
func (in instance) args(command string, more ...string) []string {
	if in.leader != 0 {
		more = append(more, "--leader", strconv.Itoa(in.leader))
	}
	return append([]string{command, in.name}, more...)
}

// user is a way to use the cluster. Each call fails unless the outcome is the
// instance's value.
type user interface {
	fmt.Stringer
	propose(instance) error
	get(instance) error
}

// ctl is one version of coolctl.
type ctl struct {
	title, path string
	cluster     *clustertest.Cluster
}

func (c ctl) String() string { return c.title }

func (c ctl) run(args ...string) (string, error) {
	result := c.cluster.RunFrom(c.path, args...)
	if result.Code != 0 {
		return "", fmt.Errorf("%s %q: exit code %d: %.500s%s", c, args, result.Code, result.Stdout, result.Stderr)
	}
	return result.Stdout, nil
}

func (c ctl) propose(in instance) error { return c.give(in) }
func (c ctl) get(in instance) error     { return c.fetch(in, "--wait") }

func (c ctl) give(in instance, flags ...string) error {
	file, err := in.file(c.cluster.Dir)
	if err != nil {
		return err
	}
	defer os.Remove(file)
	args := []string{"propose"}
	if in.leader != 0 {
		args = []string{"broadcast", "--leader", strconv.Itoa(in.leader)}
	}
	_, err = c.run(append(append(args, "--name", in.name, "--file", file), flags...)...)
	return err
}

func (c ctl) fetch(in instance, flags ...string) error {
	got, err := c.run(in.args("get", flags...)...)
	if err == nil && got != string(in.value()) {
		err = fmt.Errorf("%s %q: %v has %d bytes that are not its value", c, flags, in, len(got))
	}
	return err
}

// caller is the running program of the folder caller.
type caller struct {
	dir      string
	mu       sync.Mutex
	requests io.Writer
	answers  *bufio.Scanner
}

func startCaller(t *testing.T, v version, c *clustertest.Cluster) *caller {
	program := v.buildWith(t, "./caller", map[string]string{filepath.Join(v.source, "caller/main.go"): read(t, "caller/main.go")})
	cmd := exec.CommandContext(t.Context(), program, c.Dir)
	cmd.Stderr = t.Output()
	child.DieWithParent(cmd)
	requests, err := cmd.StdinPipe()
	check(t, err)
	answers, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's end has killed it
	return &caller{dir: t.TempDir(), requests: requests, answers: bufio.NewScanner(answers)}
}

func (c *caller) String() string            { return "released-client" }
func (c *caller) propose(in instance) error { return c.ask("propose", in) }
func (c *caller) get(in instance) error     { return c.ask("get", in) }
func (c *caller) watched(in instance) error { return c.ask("watched", in) }

func (c *caller) ask(verb string, in instance) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	file, err := in.file(c.dir)
	if err != nil {
		return err
	}
	defer os.Remove(file)
	if _, err := fmt.Fprintf(c.requests, "%s %q %d %q\n", verb, in.name, in.leader, file); err != nil || !c.answers.Scan() {
		return fmt.Errorf("%s has ended", c)
	}
	if answer := c.answers.Text(); answer != "ok" {
		return fmt.Errorf("%s: %s %v: %s", c, verb, in, answer)
	}
	return nil
}
