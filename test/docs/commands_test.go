//go:build docs && linux

package docs

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

// mustBeTested are the pages that a reader follows. Any other is run if it has a mark.
// The examples of docs/http.md have a test in test/e2e.
var mustBeTested = []string{
	"README.md", "docs/tutorial.md", "docs/separate-machines.md", "docs/upgrading.md", "docs/operators.md",
	"docs/operations.md", "docs/backups.md", "docs/retention.md", "docs/deployment.md", "docs/embedding.md",
}

func TestPages(t *testing.T) {
	env := environment(t)
	files := sourceFiles(t, repository)
	for _, name := range mustBeTested {
		if !slices.Contains(files, name) {
			files = append(files, name) // so that it is reported
		}
	}
	for _, name := range files {
		required := slices.Contains(mustBeTested, name)
		if !required && (path.Ext(name) != ".md" || !isTested(parseMarkdown(readFile(t, repository, name)))) {
			continue
		}
		t.Run(strings.ReplaceAll(name, "/", ":"), func(t *testing.T) {
			t.Parallel()
			page := parseMarkdown(readFile(t, repository, name))
			if !isTested(page) {
				t.Fatalf("%s lacks <!-- test: page -->; see test/docs/README.md", name)
			}
			if err := follow(t, page, env, 5*time.Minute); err != nil {
				t.Errorf("%s:%v", name, err)
			}
		})
	}
}

// environment has little of the caller's, so that no COOL_DIR or proxy leads a page elsewhere.
func environment(t *testing.T) []string {
	source, err := filepath.Abs("../..")
	must(t, err)
	text, err := exec.Command("go", "env", "-json", "GOCACHE", "GOMODCACHE", "GOFLAGS", "CGO_ENABLED", "GOROOT").Output()
	must(t, err)
	var settings map[string]string
	must(t, json.Unmarshal(text, &settings))
	folders := []string{filepath.Dir(clustertest.Program(t, "coold")), settings["GOROOT"] + "/bin", os.Getenv("PATH"), "/usr/sbin", "/sbin"}
	env := []string{
		"PATH=" + strings.Join(folders, ":"), "LANG=C.UTF-8", "TZ=UTC",
		"SOURCE=" + source, "RELEASE=" + filepath.Join(source, ".tools/release"),
		"GOPROXY=file://" + settings["GOMODCACHE"] + "/cache/download", "GOSUMDB=off",
	}
	for name, value := range settings {
		env = append(env, name+"="+value)
	}
	return env
}

// follow does what a page says. It stops at the first step that fails, but goes on after a difference in output.
func follow(t *testing.T, page document, env []string, patience time.Duration) error {
	steps, err := stepsOf(page)
	if err != nil {
		return err
	}
	if os.Geteuid() != 0 && slices.ContainsFunc(steps, func(s step) bool { return s.machine != "" }) {
		t.Skip("only root can give machines users of their own")
	}
	r := reader{startShell(t, env, patience), newMatcher(steps)}
	var problems []error
	for _, s := range steps {
		if s.skipped != "" {
			t.Logf("line %d is not run: %s", s.line, s.skipped)
			continue
		}
		output, err := r.do(s)
		if err != nil {
			problems = append(problems, pageError(s.line, "%w\n$ %s\n%s", err, s.command, output))
			if _, goOn := errors.AsType[outputError](err); !goOn {
				break
			}
		}
	}
	return errors.Join(problems...)
}

// outputError says that a command has worked, but printed something else.
type outputError struct{ error }

// reader takes the steps of one page.
type reader struct {
	shell   *shell
	matcher *matcher
}

func (r reader) do(s step) (output string, err error) {
	command := r.matcher.substitute(s.command)
	if s.machine != "" {
		command = "on " + quote(s.machine) + " " + quote(command)
	}
	switch {
	case s.interrupt:
		return "", r.shell.interrupt(command)
	case s.until != "":
		return r.leaveRunning(s, command)
	}
	deadline := time.Now().Add(min(r.shell.patience, time.Minute))
	for ; ; time.Sleep(pollInterval) {
		code, output, err := r.shell.run(command)
		if err != nil {
			return output, err
		}
		// The shell has pipefail, to which a command like head is a failure.
		if code != s.exit && s.exit != anyExit && code != 128+int(syscall.SIGPIPE) {
			err = fmt.Errorf("the exit code is %d, and not %d", code, s.exit)
		} else if mismatch := r.matcher.match(s, output); mismatch != nil {
			err = outputError{mismatch}
		}
		if err == nil || !s.retry || time.Now().After(deadline) {
			return output, err
		}
	}
}

func (r reader) leaveRunning(s step, command string) (output string, err error) {
	job, err := r.shell.start(command)
	if err != nil {
		return "", err
	}
	for deadline := time.Now().Add(r.shell.patience); ; time.Sleep(pollInterval) {
		running := r.shell.isRunning(job)
		output, err = printed(job.output), fmt.Errorf("it has not printed %q", s.until)
		if strings.Contains(output, s.until) {
			err = r.matcher.match(s, output)
		}
		if !running {
			return output, errors.New("it has ended")
		}
		if err == nil || time.Now().After(deadline) {
			return output, err
		}
	}
}
