package clustertest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cool-bft/cool/internal/child"
)

// BinEnv names a folder with coold and coolctl, to be tested in place of a fresh build.
const BinEnv = "COOL_TEST_BIN"

var buildDir string

// Main runs a package's tests, removes the programs built for them, and exits.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "cool-bin-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	_ = os.RemoveAll(buildDir) // it is temporary in any case
	os.Exit(code)
}

var build = sync.OnceValues(func() (string, error) {
	if dir := os.Getenv(BinEnv); dir != "" {
		return dir, nil
	}
	if buildDir == "" {
		return "", errors.New("TestMain must call clustertest.Main")
	}
	const commands = "github.com/cool-bft/cool/cmd/"
	out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", buildDir, commands+"coold", commands+"coolctl").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return buildDir, nil
})

// Program returns the path of coold or coolctl.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	dir, err := build()
	if err != nil {
		tb.Fatal(err)
	}
	return filepath.Join(dir, name)
}

// Process is a running coold.
type Process struct {
	*os.Process
	exited chan struct{}
	err    error
}

// Exited is closed when the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Err waits for the process to end, and returns nil for exit code 0.
func (p *Process) Err() error {
	<-p.exited
	return p.err
}

// Start starts the given nodes, or all, and does not wait for them.
func (c *Cluster) Start(nodes ...int) {
	c.tb.Helper()
	coold := c.Coold
	if coold == "" {
		coold = Program(c.tb, "coold")
	}
	c.StartFrom(coold, nodes...)
}

// StartFrom is [Cluster.Start] with the coold at a path.
func (c *Cluster) StartFrom(coold string, nodes ...int) {
	c.tb.Helper()
	for _, node := range c.Nodes(nodes...) {
		log, err := os.OpenFile(c.logPath(node), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
		if err != nil {
			c.tb.Fatal(err)
		}
		cmd := exec.Command(coold, "run", "--dir", c.NodeDir(node))
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), c.Env...), log, log
		child.DieWithParent(cmd)
		if err := errors.Join(cmd.Start(), log.Close()); err != nil {
			c.tb.Fatal(err)
		}
		p := &Process{Process: cmd.Process, exited: make(chan struct{})}
		go func() {
			p.err = cmd.Wait()
			close(p.exited)
		}()
		c.mu.Lock()
		c.processes[node] = p
		c.mu.Unlock()
	}
}

// Up starts the given nodes, or all, and waits for the links among them.
func (c *Cluster) Up(nodes ...int) *Cluster {
	c.tb.Helper()
	c.Start(nodes...)
	c.WaitLinked(nodes...)
	return c
}

// Process returns the process that last ran a node, or nil.
func (c *Cluster) Process(node int) *Process {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.processes[node]
}

// Kill ends the given nodes, or all, at once and without warning.
func (c *Cluster) Kill(nodes ...int) {
	var killed []*Process
	for _, node := range c.Nodes(nodes...) {
		if p := c.Process(node); p != nil {
			_ = p.Kill() // it may have ended already
			killed = append(killed, p)
		}
	}
	for _, p := range killed {
		<-p.exited
	}
}

func (c *Cluster) logPath(node int) string { return c.NodeDir(node) + ".log" }

// Log returns all that a node's processes have logged.
func (c *Cluster) Log(node int) string {
	text, _ := os.ReadFile(c.logPath(node)) // none if it never ran
	return string(text)
}

func (c *Cluster) cleanUp() {
	started := slices.Sorted(maps.Keys(c.processes)) // which has any learner that was removed since
	c.Kill(started...)
	for _, node := range started {
		log := c.Log(node)
		if strings.Contains(log, "\ngoroutine ") || strings.Contains(log, "DATA RACE") {
			c.tb.Errorf("node %d crashed:\n%s", node, log)
		} else if c.tb.Failed() && log != "" && node <= 7 {
			c.tb.Logf("node %d:\n%s", node, log[max(0, len(log)-2000):])
		}
	}
}

// Result is how a program ended.
type Result struct {
	Code           int
	Stdout, Stderr string
}

// Run runs coold or coolctl to its end, with the cluster's folder as COOL_DIR.
// It may be called from any goroutine.
func (c *Cluster) Run(program string, args ...string) Result {
	return c.RunFrom(Program(c.tb, program), args...)
}

// RunFrom is [Cluster.Run] with the program at a path.
func (c *Cluster) RunFrom(path string, args ...string) Result {
	cmd := exec.CommandContext(Context(c.tb), path, args...)
	var stdout, stderr bytes.Buffer
	cmd.Env = append(append(os.Environ(), "COOL_DIR="+c.Dir), c.Env...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && cmd.ProcessState == nil {
		return Result{Code: -1, Stderr: err.Error()}
	}
	return Result{Code: cmd.ProcessState.ExitCode(), Stdout: stdout.String(), Stderr: stderr.String()}
}

// Ctl runs coolctl, requires an exit code, and returns its standard output.
func (c *Cluster) Ctl(code int, args ...string) string {
	c.tb.Helper()
	r := c.Run("coolctl", args...)
	if r.Code != code {
		c.tb.Fatalf("coolctl %q: exit code %d, want %d\n%.2000s\n%s", args, r.Code, code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}
