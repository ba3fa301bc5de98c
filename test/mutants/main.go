// Mutants proves that the simulator can fail. It builds the simulator with one
// fault at a time in the protocol, the engine or the log, and requires it to report the guarantee
// that the fault breaks. Run it from the root of the module. Arguments choose
// the mutants whose names contain them.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/cool-bft/cool/internal/sim"
)

// How many random executions follow the directed scenarios.
const runs, logRuns = "5000", "1500"

// failure matches the soak's report of a guarantee, and the flags that replay it.
var failure = regexp.MustCompile(`FAIL violation of (.*?) at .*\n.*\n.* sim (.*) --trace`)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(only []string) error {
	dir, err := os.MkdirTemp("", "cool-mutants-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	var tried, missed int
	sound := map[bool]bool{} // for the log, and for named instances
	for _, f := range faults() {
		m := f[0]
		if len(only) > 0 && !slices.ContainsFunc(only, func(part string) bool { return strings.Contains(m.name, part) }) {
			continue
		}
		if !sound[f.ofLog()] {
			if out, err := soak(dir, nil, nil, f.ofLog()); err != nil {
				return fmt.Errorf("the source fails without any mutant: %w\n%s", err, out)
			}
		}
		sound[f.ofLog()], tried = true, tried+1
		if verdict, err := f.try(dir); err != nil {
			missed++
			fmt.Printf("MISSED  %s: %v\n", m.name, err)
		} else {
			fmt.Printf("caught  %-46s %s\n", m.name, verdict)
		}
	}
	if missed > 0 || tried == 0 {
		return fmt.Errorf("%d of %d mutants were caught", tried-missed, tried)
	}
	fmt.Printf("all %d mutants were caught\n", tried)
	return nil
}

// apply returns the mutated sources of f's files under root.
func (f fault) apply(root string) (map[string]string, error) {
	sources := map[string]string{}
	for _, m := range f {
		if sources[m.file] == "" {
			source, err := os.ReadFile(filepath.Join(root, m.file))
			if err != nil {
				return nil, err
			}
			sources[m.file] = string(source)
		}
		if n := strings.Count(sources[m.file], m.old); n != 1 {
			return nil, fmt.Errorf("%q occurs %d times in %s, and not once; update the mutant", m.old, n, m.file)
		}
		sources[m.file] = strings.Replace(sources[m.file], m.old, m.new, 1)
	}
	return sources, nil
}

// try returns which guarantee the fault broke, and in which run. A compile
// error, a panic or the wrong guarantee does not count.
func (f fault) try(dir string) (string, error) {
	sources, err := f.apply(".")
	if err != nil {
		return "", err
	}
	m, replace := f[0], map[string]string{}
	for file, source := range sources {
		replace[file] = filepath.Join(dir, strings.ReplaceAll(file, "/", "-"))
		if err := os.WriteFile(replace[file], []byte(source), 0o600); err != nil {
			return "", err
		}
	}
	out, err := soak(dir, replace, m.breaks, f.ofLog())
	if err == nil {
		return "", errors.New("every run passed")
	}
	for _, match := range failure.FindAllSubmatch(out, -1) {
		if slices.Contains(m.breaks, sim.Guarantee(match[1])) {
			return fmt.Sprintf("%-20s %s", match[1], match[2]), nil
		}
	}
	return "", fmt.Errorf("no run broke %q: %w\n%.2000s", m.breaks, err, out)
}

// soak builds and runs the simulator, with some files replaced, until one of the
// guarantees is broken.
func soak(dir string, replace map[string]string, until []sim.Guarantee, ofLog bool) ([]byte, error) {
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "soak")
	data, err := json.Marshal(map[string]any{"Replace": replace})
	if err == nil {
		err = os.WriteFile(overlay, data, 0o600)
	}
	if err != nil {
		return nil, err
	}
	if out, err := exec.Command("go", "build", "-overlay", overlay, "-o", program, "./test/soak").CombinedOutput(); err != nil {
		return out, err
	}
	flags := []string{"-runs", runs}
	if ofLog {
		flags = []string{"-runs", logRuns, "-log"}
	}
	return exec.Command(program, append(flags, "-failures", "20", "-until", sim.Names(until))...).CombinedOutput()
}
