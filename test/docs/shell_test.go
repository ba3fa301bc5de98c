//go:build docs && linux

package docs

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

const pollInterval = 100 * time.Millisecond

// shell is the bash that runs one page. It is the first process of its namespaces,
// so the default ports are free, and all that it has started ends with it.
type shell struct {
	t        *testing.T
	patience time.Duration // for each step
	scratch  string        // the commands and their output
	count    int
	input    io.Writer
	answers  *os.File
	reader   *bufio.Reader
	running  []job
}

// job is a command that keeps running.
type job struct {
	command, output string
	group           int
}

func startShell(t *testing.T, env []string, patience time.Duration) *shell {
	root := t.TempDir()
	for _, folder := range []string{"work", "scratch", "home"} {
		must(t, os.Mkdir(filepath.Join(root, folder), 0o755))
	}
	sh := &shell{t: t, patience: patience, scratch: filepath.Join(root, "scratch")}
	answers, theirs, err := os.Pipe()
	must(t, err)
	defer theirs.Close()
	sh.answers, sh.reader = answers, bufio.NewReader(answers)

	cmd := exec.Command("bash", "--norc")
	cmd.Dir = filepath.Join(root, "work")
	cmd.Env = slices.Concat(env, []string{"WORK=" + cmd.Dir, "SCRATCH=" + sh.scratch, "HOME=" + filepath.Join(root, "home")})
	cmd.Stdout, cmd.SysProcAttr = theirs, namespaces()
	sh.input, err = cmd.StdinPipe()
	must(t, err)
	if err := cmd.Start(); err != nil {
		t.Fatalf("cannot start bash in namespaces of its own; allow user namespaces, or run as root: %v", err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()         // which reports that signal
		answers.Close()
	})
	if code, output, err := sh.run(`. "$SOURCE/test/docs/testdata/shell.sh"`); code != 0 || err != nil {
		t.Fatalf("cannot set up the shell: exit code %d, %v\n%s", code, err, output)
	}
	return sh
}

func namespaces() *syscall.SysProcAttr {
	ids := 1
	if os.Geteuid() == 0 {
		ids = 1 << 16 // so that a page can make users
	}
	return &syscall.SysProcAttr{
		Cloneflags:                 syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS | syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		UidMappings:                []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: ids}},
		GidMappings:                []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: ids}},
		GidMappingsEnableSetgroups: ids > 1,
		Setsid:                     true,
		Pdeathsig:                  syscall.SIGKILL,
	}
}

// ask has the shell evaluate a line that names a command's file as %[1]s and prints a number.
// It returns that number, and the path of the command's output.
func (sh *shell) ask(line, command string) (answer int, output string, err error) {
	sh.count++
	file := filepath.Join(sh.scratch, fmt.Sprint(sh.count))
	must(sh.t, os.WriteFile(file, []byte(command+"\n"), 0o644))
	must(sh.t, sh.answers.SetReadDeadline(time.Now().Add(sh.patience)))
	if _, err = fmt.Fprintf(sh.input, line+"\n", quote(file)); err == nil {
		_, err = fmt.Fscanln(sh.reader, &answer)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("it has not ended after %v", sh.patience)
	} else if err != nil {
		err = fmt.Errorf("the shell has ended: %w", err)
	}
	return answer, file + ".out", err
}

// run runs a command to its end. The command finds the exit code of the one before in $?.
func (sh *shell) run(command string) (code int, output string, err error) {
	code, file, err := sh.ask(`(exit "${last_code:-0}"); . %[1]s >%[1]s.out 2>&1 </dev/null; last_code=$?; echo $last_code`, command)
	return code, printed(file), err
}

// start leaves a command running, as if in another terminal.
func (sh *shell) start(command string) (job, error) {
	group, file, err := sh.ask(`(. %[1]s) >%[1]s.out 2>&1 </dev/null & disown; echo $!`, command)
	sh.running = append(sh.running, job{command, file, group})
	return sh.running[len(sh.running)-1], err
}

func (sh *shell) isRunning(j job) bool {
	code, _, err := sh.run(fmt.Sprintf("kill -0 -- -%d", j.group))
	return code == 0 && err == nil
}

// interrupt presses Ctrl-C for the latest running command with a prefix, and waits for its end.
func (sh *shell) interrupt(prefix string) error {
	for i, j := range slices.Backward(sh.running) {
		if strings.HasPrefix(j.command, prefix) {
			sh.running = slices.Delete(sh.running, i, i+1)
			code, _, err := sh.run(fmt.Sprintf("kill -INT -- -%d && await ended -%[1]d", j.group))
			if code != 0 {
				return fmt.Errorf("it had ended by itself, or does not end:\n%s", printed(j.output))
			}
			return err
		}
	}
	return errors.New("no such command is running")
}

func printed(file string) string {
	text, _ := os.ReadFile(file) // there is none until the command has begun
	return string(text)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
