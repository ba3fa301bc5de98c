//go:build unix

package chaos

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
	"github.com/cool-bft/cool/test/hostile"
)

var broken = flag.Bool("chaos.broken", false, "run the tests of builds that are broken on purpose")

// The programs that run as nodes.
const (
	cooldSource = "../../cmd/coold"
	kvSource    = "../../examples/kv"
)

// bug is a change to one file, which only a test's own build has.
type bug struct{ file, right, wrong string }

// With this bug a member decides on the word of t others, who may all be faulty.
var decidesEarly = bug{"../../bba/agreement.go", "decided.reaching(a.config.Faults+1,", "decided.reaching(a.config.Faults,"}

// With this one it takes another member's word that a value is due for deletion.
var deletesEarly = bug{
	"../../internal/engine/expiry/mark.go",
	"if s.overAge(a.nextDecided, date) ||", "if len(s.node.Claimed(a.mark.ahead[0].id)) > 0 || s.overAge(a.nextDecided, date) ||",
}

func (b bug) source(t *testing.T) []byte {
	source, err := os.ReadFile(b.file)
	must(t, err)
	if n := strings.Count(string(source), b.right); n != 1 {
		t.Fatalf("%q occurs %d times in %s, and not once; update the bug", b.right, n, b.file)
	}
	return []byte(strings.Replace(string(source), b.right, b.wrong, 1))
}

func (b bug) build(t *testing.T, program string) string {
	return buildWith(t, program, b.file, b.source(t))
}

// build returns the path of a program.
func build(t *testing.T, program string, flags ...string) string {
	path := filepath.Join(t.TempDir(), filepath.Base(program))
	if out, err := exec.Command("go", slices.Concat([]string{"build", "-o", path}, flags, []string{program})...).CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return path
}

// buildWith builds a program as if a file had the given source.
func buildWith(t *testing.T, program, file string, source []byte) string {
	dir := t.TempDir()
	original, err := filepath.Abs(file)
	must(t, err)
	replacement, overlayPath := filepath.Join(dir, "replacement.go"), filepath.Join(dir, "overlay.json")
	overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{original: replacement}})
	must(t, err)
	must(t, os.WriteFile(replacement, source, 0o600))
	must(t, os.WriteFile(overlayPath, overlay, 0o600))
	return build(t, program, "-overlay", overlayPath)
}

func TestTheBugsStillApply(t *testing.T) {
	for _, b := range []bug{decidesEarly, deletesEarly, appliesDuplicates, corruptsAValue} {
		b.source(t)
	}
}

func TestChaosCatchesABrokenBuild(t *testing.T) {
	if !*broken {
		t.Skip("make chaos-broken runs this")
	}
	// The first bug also leaves instances stuck, which are not worth a long wait.
	catch(t, decidesEarly, twoOutcomes, plan{faultTime: 15 * time.Second, toHeal: 5 * time.Second, always: hostile.RandomLies})
	catch(t, deletesEarly, expiredEarly, plan{
		faultTime: time.Second, toHeal: clustertest.Patience, always: hostile.FalseExpiry, retention: config.Retention{Age: 4 * shortAge},
	})
}

func catch(t *testing.T, b bug, want failure, p plan) {
	t.Run(string(want), func(t *testing.T) {
		p.nodes, p.coold = 4, b.build(t, cooldSource)
		violations := runChaos(t, p)
		i := slices.IndexFunc(violations, func(v violation) bool { return v.failure == want })
		if i < 0 {
			t.Fatalf("the checker missed the bug; of other violations it found %d", len(violations))
		}
		fmt.Println("the checker caught the bug:", violations[i])
	})
}
