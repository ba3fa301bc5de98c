//go:build unix

package e2e

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

// piped is a coolctl that runs with pipes for its input and output.
type piped struct {
	*exec.Cmd
	t      *testing.T
	in     io.WriteCloser
	out    io.ReadCloser
	lines  *bufio.Scanner
	stderr bytes.Buffer
}

func startPiped(t *testing.T, c *clustertest.Cluster, args ...string) *piped {
	t.Helper()
	p := &piped{t: t, Cmd: exec.CommandContext(clustertest.Context(t), clustertest.Program(t, "coolctl"), append(args, "--dir", c.Dir, "--json")...)}
	var err error
	p.in, err = p.StdinPipe()
	check(t, err)
	p.out, err = p.StdoutPipe()
	check(t, err)
	p.lines, p.Stderr = bufio.NewScanner(p.out), &p.stderr
	check(t, p.Start())
	return p
}

func (p *piped) write(text string) {
	p.t.Helper()
	_, err := io.WriteString(p.in, text)
	check(p.t, err)
}

// want reads the next line, which must be about the entry at index, and returns any value in it.
func (p *piped) want(index int) string {
	p.t.Helper()
	var got struct {
		Index int
		Value []byte
	}
	if !p.lines.Scan() || json.Unmarshal(p.lines.Bytes(), &got) != nil || got.Index != index {
		_ = p.Process.Kill() // it may have ended
		p.t.Fatalf("got %q, want index %d; it ended with %v: %s", p.lines.Text(), index, p.Wait(), &p.stderr)
	}
	return string(got.Value)
}

func (p *piped) wantEnd(code int, text string) {
	p.t.Helper()
	if err := p.Wait(); p.ProcessState.ExitCode() != code || !strings.Contains(p.stderr.String(), text) {
		p.t.Fatalf("got %v and %q, want exit code %d and %q", err, &p.stderr, code, text)
	}
}

func numberedLines(first, last int) string {
	var text strings.Builder
	for i := first; i <= last; i++ {
		fmt.Fprintln(&text, i)
	}
	return text.String()
}

// Each member is killed in turn with lines in flight, so the carrier is among them.
func TestLinesFromAnOpenPipeAreLoggedOnceAndInOrderThroughCrashes(t *testing.T) {
	t.Parallel()
	const burst = 500
	c := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: 100 * time.Millisecond}).Up()
	follower, appender := startPiped(t, c, "log", "--follow"), startPiped(t, c, "append", "--lines", "-")
	for node := 1; node <= 4; node++ {
		first, last := (node-1)*burst+1, node*burst
		appender.write(numberedLines(first, last))
		c.Kill(node)
		for index := first; index <= last; index++ {
			if appender.want(index); follower.want(index) != fmt.Sprint(index) {
				t.Fatalf("entry %d is another line", index)
			}
		}
		c.Start(node)
		c.WaitLinked()
	}
	check(t, appender.in.Close())
	appender.wantEnd(decided, "")
	check(t, follower.Process.Signal(os.Interrupt))
	follower.wantEnd(decided, "--from 2001")

	reader := startPiped(t, c, "log")
	reader.want(1)
	check(t, reader.out.Close())
	if err := reader.Wait(); reader.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGPIPE || reader.stderr.Len() > 0 {
		t.Errorf("a closed pipe gave %v and %q", err, &reader.stderr)
	}
}

func TestLinesThatStopMidwayAreAccountedForAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	c := clustertest.New(t, timeless(4)).Up()
	unread := startPiped(t, c, "append", "--lines", "-", "--id", "run")
	check(t, unread.out.Close())
	unread.write("1\n")
	unread.wantEnd(failed, "Line 1 is in the log, at index 1. Line 2 and any after it were not appended.")

	interrupted := startPiped(t, c, "append", "--lines", "-", "--id", "run")
	interrupted.write("1\n2\n")
	interrupted.want(1)
	interrupted.want(2)
	c.Kill(3, 4)
	interrupted.write("3\n4\n")
	clustertest.Eventually(t, func() error {
		if out := c.Run("coolctl", "status", "--json", "--timeout", "200ms").Stdout; !strings.Contains(out, `"pending":2`) {
			return fmt.Errorf("no member has the two lines: %s", out)
		}
		return nil
	})
	check(t, interrupted.Process.Signal(os.Interrupt))
	interrupted.wantEnd(130, "Lines 1-2 are in the log, the last at index 2. Lines 3-4 may or may not be in the log. Line 5 and any after it were not appended.")

	c.Start(3, 4)
	c.WaitLinked()
	file := filepath.Join(t.TempDir(), "lines")
	check(t, os.WriteFile(file, []byte(numberedLines(1, 6)), 0o600))
	c.Ctl(decided, "append", "--lines", file, "--id", "run")
	reader := startPiped(t, c, "log")
	for index := 1; index <= 6; index++ {
		if value := reader.want(index); value != fmt.Sprint(index) {
			t.Errorf("entry %d is %q", index, value)
		}
	}
	if reader.lines.Scan() {
		t.Errorf("the log goes on with %s", reader.lines.Text())
	}
	reader.wantEnd(decided, "")
}
