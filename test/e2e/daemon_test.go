//go:build unix

package e2e

import (
	"bufio"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
)

func wantFailure(t *testing.T, r clustertest.Result, code int, words ...string) {
	t.Helper()
	for _, word := range words {
		if r.Code != code || !strings.Contains(r.Stderr, word) {
			t.Errorf("exit code %d and %q, want %d and %q", r.Code, r.Stderr, code, word)
		}
	}
}

func TestBadStartsNameTheCauseAndLoseNothing(t *testing.T) {
	c := clustertest.New(t, timeless(4)).Up()
	v := newValue(t, 1, 100_000)
	submit(c, "x", v)
	wantAt(t, c, c.Nodes(), v, "x")
	run := []string{"run", "--dir", c.NodeDir(1)}

	wantFailure(t, c.Run("coold", run...), failed, "in use")
	wantFailure(t, c.Run("coold", "run"), wrongUsage, "dir")
	wantFailure(t, c.Run("coold", append(run, "--log-format", "xml")...), wrongUsage, "text or json")
	wantFailure(t, c.Run("coold", "run", "--dir", c.Dir), failed, "node1")
	wantFailure(t, c.Run("coold", "dev", "--nodes", "7"), failed, "--nodes 4, not 7")
	wantFailure(t, c.Run("coold", "dev"), failed, "did not start")
	wantFailure(t, c.Run("coold", "dev", "--dir", t.TempDir(), "--nodes", "3", "--faults", "1"), wrongUsage, "3t")

	c.Kill(1)
	squatter, err := net.Listen("tcp", c.Config.Nodes[0].Client)
	if err != nil {
		t.Fatal(err)
	}
	wantFailure(t, c.Run("coold", run...), failed, c.Config.Nodes[0].Client, "already in use")
	if err := squatter.Close(); err != nil {
		t.Fatal(err)
	}

	other := clustertest.New(t, timeless(4))
	if err := os.CopyFS(filepath.Join(other.NodeDir(1), "data"), os.DirFS(filepath.Join(c.NodeDir(1), "data"))); err != nil {
		t.Fatal(err)
	}
	wantFailure(t, other.Run("coold", "run", "--dir", other.NodeDir(1)), failed, c.Config.ID)

	c.Kill()
	wantFailure(t, c.Run("coolctl", "propose", "v"), failed, "quorum")
	c.Up(1)
	wantAt(t, c, []int{1}, v, "x")
	wantFailure(t, c.Run("coold", "ready", "--dir", c.NodeDir(1)), failed, "no quorum")
	if _, err := c.HTTP(1, "/healthz"); err != nil {
		t.Error(err)
	}
}

func TestSIGTERMWithStreamsOpenIsACleanExit(t *testing.T) {
	c := clustertest.New(t, timeless(4)).Up()
	submit(c, "open", newValue(t, 1, 10), 1)
	for _, args := range [][]string{{"watch"}, {"get", "open", "--wait"}} {
		cmd := exec.CommandContext(t.Context(), clustertest.Program(t, "coolctl"), append(args, "--dir", c.Dir)...)
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() })
	}
	c.Ctl(decided, "propose", "v")
	// A frozen peer takes none of the goodbyes.
	if err := c.Process(4).Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	for node := 1; node <= 3; node++ {
		if err := c.Process(node).Signal(syscall.SIGTERM); err != nil {
			t.Fatal(err)
		}
		select {
		case <-c.Process(node).Exited():
		case <-clustertest.Context(t).Done():
			t.Fatalf("node %d ignored SIGTERM", node)
		}
		if err := c.Process(node).Err(); err != nil {
			t.Errorf("node %d: %v", node, err)
		}
	}
}

func TestCheckVerifiesAStoppedNodeAndNamesEachDamagedFile(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, timeless(1))
	check := func() clustertest.Result { return c.Run("coold", "check", "--dir", c.NodeDir(1)) }
	wantFailure(t, check(), failed, "no data")
	c.Up()
	for seed := range byte(3) {
		c.Ctl(decided, propose(strconv.Itoa(int(seed)), newValue(t, seed, 100_000))...)
	}
	wantFailure(t, check(), failed, "running node")
	c.Kill()
	if r := check(); r.Code != 0 || !strings.Contains(r.Stdout, "intact") || !strings.Contains(r.Stderr, "checked 3 of 3 instances") {
		t.Errorf("an intact folder gives %+v", r)
	}

	files, _ := filepath.Glob(filepath.Join(c.NodeDir(1), "data/values/*/*"))
	if err := errors.Join(os.Remove(files[0]), os.Truncate(files[2], 10)); err != nil {
		t.Fatal(err)
	}
	r := check()
	wantFailure(t, r, failed, "2 damaged files")
	for i, file := range files {
		if strings.Contains(r.Stdout, file+"\n") != (i != 1) || strings.Count(r.Stdout, "Start the node") != 2 {
			t.Errorf("with the first and the last of %q damaged, it says:\n%s", files, r.Stdout)
		}
	}
}

// holdReads puts a pipe in place of a file. The next read of it hangs, and wait returns
// once the file has been opened for that.
func holdReads(t *testing.T, path string) (wait func()) {
	if err := errors.Join(os.Remove(path), syscall.Mkfifo(path, 0o600)); err != nil {
		t.Fatal(err)
	}
	return func() {
		clustertest.Eventually(t, func() error {
			writer, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			if err == nil {
				t.Cleanup(func() { _ = writer.Close() })
			}
			return err
		})
	}
}

func TestSIGTERMEndsANodeWhoseDiskHangs(t *testing.T) {
	t.Parallel()
	for _, file := range []string{"node.toml", "data/owner.json"} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			c := clustertest.New(t, timeless(1)).Up()
			c.Kill()
			opened := holdReads(t, filepath.Join(c.NodeDir(1), file))
			c.Start(1)
			opened()
			if err := c.Process(1).Signal(syscall.SIGTERM); err != nil {
				t.Fatal(err)
			}
			select {
			case <-c.Process(1).Exited():
			case <-clustertest.Context(t).Done():
				t.Fatal("it ignored SIGTERM")
			}
			if log := c.Log(1); c.Process(1).Err() == nil || !strings.Contains(log, "the disk hangs") {
				t.Errorf("it ended with %v, and logged:\n%s", c.Process(1).Err(), log)
			}
		})
	}
}

func TestANodeOutlivesItsLogsReaderAndItsTerminal(t *testing.T) {
	c := clustertest.New(t, timeless(1))
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coold"), "run", "--dir", c.NodeDir(1), "--log-level", "debug")
	cmd.Stderr = writer
	if err := errors.Join(cmd.Start(), writer.Close()); err != nil {
		t.Fatal(err)
	}
	c.WaitLinked()
	if err := errors.Join(reader.Close(), cmd.Process.Signal(syscall.SIGHUP)); err != nil {
		t.Fatal(err)
	}
	c.Ctl(decided, "propose", "v") // each outcome is logged
	clustertest.Eventually(t, func() error {
		if c.Metric("cool_log_dropped_lines_total") == 0 {
			return errors.New("no line is counted as dropped")
		}
		return nil
	})
	if err := errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait()); err != nil {
		t.Error(err)
	}
}

func TestAFrozenMemberCatchesUp(t *testing.T) {
	c := clustertest.New(t, timeless(4)).Up()
	if err := c.Process(4).Signal(syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	v := newValue(t, 1, 1<<20)
	wantReport(t, c.Ctl(decided, propose("x", v)...), v)
	// It is now needed for the quorum, and holds the input of neither instance.
	c.Kill(1)
	submit(c, "y", v, 2, 3)
	if err := c.Process(4).Signal(syscall.SIGCONT); err != nil {
		t.Fatal(err)
	}
	wantReport(t, c.Ctl(decided, propose("y", v, 4)...), v)
	c.Start(1)
	wantAt(t, c, c.Nodes(), v, "y")
}

func TestDevRunsAClusterUntilInterrupted(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "dev")
	cmd := exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coold"),
		"dev", "--dir", dir, "--base-port", strconv.Itoa(clustertest.Ports(t)), "--log-format", "json")
	child.DieWithParent(cmd)
	stderr, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	var pids []int
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		var line struct {
			Message string `json:"@message"`
			PID     int
		}
		if err := json.Unmarshal(lines.Bytes(), &line); err != nil {
			t.Fatalf("%v in the log line %q", err, lines.Text())
		}
		if line.PID != 0 {
			pids = append(pids, line.PID)
		}
		if strings.HasPrefix(line.Message, "the cluster is ready") {
			if out, err := exec.Command(clustertest.Program(t, "coolctl"), "propose", "v", "--dir", dir).CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, out)
			}
			if err := cmd.Process.Signal(os.Interrupt); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := cmd.Wait(); err != nil || len(pids) != 4 {
		t.Fatalf("coold dev started the processes %v, and ended with %v", pids, err)
	}
	for _, pid := range pids {
		if syscall.Kill(pid, 0) == nil {
			t.Errorf("process %d is still there", pid)
		}
	}
}
