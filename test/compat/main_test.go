//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

// version is one state of the project: its source, and the programs built from it.
type version struct{ source, bin string }

func (v version) program(name string) string { return filepath.Join(v.bin, name) }

func release(t *testing.T) version {
	t.Helper()
	dir := tool(t, "release")
	return version{source: filepath.Join(dir, "source"), bin: dir}
}

func present(t *testing.T) version {
	t.Helper()
	return version{source: absolute(t, "../.."), bin: filepath.Dir(clustertest.Program(t, "coold"))}
}

// tool returns the path of something that make has built.
func tool(t *testing.T, name string) string {
	t.Helper()
	path := absolute(t, "../../.tools/"+name)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("%v; run these tests with 'make test-compat'", err)
	}
	return path
}

func absolute(t *testing.T, path string) string {
	t.Helper()
	path, err := filepath.Abs(path)
	check(t, err)
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

// write puts text in a temporary file, and returns its path.
func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// run returns the output of a program that must succeed in dir.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, out, &stderr)
	}
	return string(out)
}

// decodeAll returns the JSON values that follow each other in text.
func decodeAll[T any](t *testing.T, text string) (values []T) {
	t.Helper()
	for decoder := json.NewDecoder(bytes.NewBufferString(text)); ; {
		var value T
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			return values
		} else if err != nil {
			t.Fatalf("%v in %.500q", err, text)
		}
		values = append(values, value)
	}
}

// goPackage is a part of what go list prints.
type goPackage struct {
	Dir, ImportPath, Name string
	GoFiles, Imports      []string
	Module                struct{ Main bool }
}

// packages lists those of v's own packages that go list finds with args.
func (v version) packages(t *testing.T, args ...string) (own []goPackage) {
	t.Helper()
	args = append([]string{"list", "-json=Dir,ImportPath,Name,GoFiles,Imports,Module"}, args...)
	for _, p := range decodeAll[goPackage](t, run(t, v.source, "go", args...)) {
		if p.Module.Main {
			own = append(own, p)
		}
	}
	return own
}

// buildWith builds a program from v's source, as if the given files, by path, had
// the given text.
func (v version) buildWith(t *testing.T, program string, files map[string]string) string {
	t.Helper()
	replace := map[string]string{}
	for path, text := range files {
		replace[path] = write(t, text)
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	check(t, err)
	out := filepath.Join(t.TempDir(), filepath.Base(program))
	run(t, v.source, "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-overlay", write(t, string(overlay)), "-o", out, program)
	return out
}

// newCluster has v's own coolctl write a cluster of four. Its timers are long, so
// that an open instance stays open and a slow machine changes no outcome.
func (v version) newCluster(t *testing.T) *clustertest.Cluster {
	t.Helper()
	return v.newClusterWith(t, "20s")
}

func (v version) newClusterWith(t *testing.T, roundTimeout string) *clustertest.Cluster {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, v.program("coolctl"), "init", "--dir", dir, "--nodes", "4",
		"--base-port", strconv.Itoa(clustertest.Ports(t)), "--round-timeout", roundTimeout, "--input-wait", "1h")
	return clustertest.Open(t, dir)
}
