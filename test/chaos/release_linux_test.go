package chaos

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/compare"
)

var (
	releaseDir = flag.String("endurance.release", "", "compare each row with the coold in this folder")
	repeats    = flag.Int("endurance.repeats", 0, "repeats of each row in a comparison (default 3, or 2 for growth)")
	repeatOf   = flag.String("endurance.repeat-of", "", "for the comparison's own use: the build that this process measures")
)

const thisBuild, theRelease = "this build", "the release"

// length returns a setting of a plain run, or the smaller one of a repeat.
func length[T any](plain, repeat T) T {
	if *repeatOf != "" {
		return repeat
	}
	return plain
}

// repeat is one run of a row on one build.
type repeat struct {
	build   string
	figures []figure
	output  string
	err     error
}

// run gives the repeat a process of its own, in which the release can fail a test
// without failing this one.
func (r *repeat) run(t *testing.T, name, programs string) {
	cmd := exec.CommandContext(t.Context(), os.Args[0],
		"-test.run", "^TestEndurance$/^"+regexp.QuoteMeta(name)+"$", "-endurance", "-endurance.repeat-of", r.build)
	cmd.Env = append(os.Environ(), clustertest.BinEnv+"="+programs)
	child.DieWithParent(cmd)
	output, err := cmd.CombinedOutput()
	r.output, r.err = string(output), err
	for line := range strings.Lines(r.output) {
		if text, ok := strings.CutPrefix(line, figureMark); ok {
			var f figure
			r.err = cmp.Or(r.err, json.Unmarshal([]byte(text), &f))
			r.figures = append(r.figures, f)
		}
	}
}

var failureLine = regexp.MustCompile(`_test\.go:\d+: (.{1,160})`)

// failure returns the first thing that a failed repeat complained of.
func (r *repeat) failure() string {
	if match := failureLine.FindStringSubmatch(r.output); match != nil {
		return match[1]
	}
	return r.err.Error()
}

// repeatInTurns changes with each repeat which build goes first, and gives up on a
// build that has failed.
func repeatInTurns(t *testing.T, r row) (done []*repeat) {
	programs := map[string]string{thisBuild: filepath.Dir(clustertest.Program(t, "coold")), theRelease: *releaseDir}
	builds, failed := []string{thisBuild, theRelease}, map[string]bool{}
	var running sync.WaitGroup
	defer running.Wait()
	for range cmp.Or(*repeats, r.repeats, 3) {
		for _, build := range builds {
			if failed[build] || failed[thisBuild] {
				continue
			}
			next := &repeat{build: build}
			done = append(done, next)
			if r.stagger > 0 {
				running.Go(func() { next.run(t, r.name, programs[build]) })
				time.Sleep(r.stagger)
				continue
			}
			next.run(t, r.name, programs[build])
			failed[build] = next.err != nil
		}
		slices.Reverse(builds)
	}
	return done
}

// compareWithRelease holds this build to the row's bounds, and adds both builds'
// figures to the table.
func compareWithRelease(t *testing.T, r row, table *compare.Table) {
	var order []string
	var releaseFailure string
	ours, released := map[string][]figure{}, map[string][]figure{}
	for _, done := range repeatInTurns(t, r) {
		switch {
		case done.err != nil && done.build == thisBuild:
			t.Fatalf("%v:\n%s", done.err, done.output)
		case done.err != nil:
			releaseFailure = done.failure()
			note(t, "the release fails: %s", releaseFailure)
			continue
		}
		for _, f := range done.figures {
			if done.build == theRelease {
				released[f.Name] = append(released[f.Name], f)
			} else if ours[f.Name] = append(ours[f.Name], f); len(ours[f.Name]) == 1 {
				order = append(order, f.Name)
			}
		}
	}
	if len(order) == 0 {
		t.Fatal("the repeats gave no figure")
	}
	for _, name := range order {
		f := decisive(ours[name])
		if record(t, f); f.Uncompared {
			continue
		}
		key := compare.Figure{Name: r.name + ": " + name, Unit: f.Unit, HigherIsBetter: f.HigherIsBetter}
		for _, sample := range ours[name] {
			table.Add(key, sample.Value)
		}
		for _, sample := range released[name] {
			table.AddRelease(key, sample.Value)
		}
		if releaseFailure != "" {
			table.ReleaseFailed(key, releaseFailure)
		}
	}
}

// decisive returns the repeat that a bound is judged by: the worst, or the median
// one, which for an even number is the worse of two.
func decisive(samples []figure) figure {
	worstFirst := slices.SortedFunc(slices.Values(samples), func(a, b figure) int {
		if a.HigherIsBetter {
			return cmp.Compare(a.Value, b.Value)
		}
		return cmp.Compare(b.Value, a.Value)
	})
	if samples[0].EveryTime {
		return worstFirst[0]
	}
	return worstFirst[(len(samples)-1)/2]
}

func TestABoundIsJudgedByTheMedianOrTheWorstRepeat(t *testing.T) {
	for _, c := range []struct {
		figure
		values []float64
		met    bool
	}{
		{figure{}, []float64{11, 1, 10}, true},
		{figure{}, []float64{11, 1}, false},
		{figure{EveryTime: true}, []float64{1, 11, 2}, false},
		{figure{HigherIsBetter: true}, []float64{1, 10, 11}, true},
		{figure{HigherIsBetter: true}, []float64{1, 11, 9}, false},
	} {
		var samples []figure
		for _, value := range c.values {
			c.Value, c.Limit = value, new(10.0)
			samples = append(samples, c.figure)
		}
		if got := decisive(samples); got.met() != c.met {
			t.Errorf("of %v it took %v, want the bound met: %v", c.values, got, c.met)
		}
	}
}
