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

	"github.com/cool-bft/cool/test/hostile"
)

var broken = flag.Bool("chaos.broken", false, "run the chaos test on a coold with a safety bug, and no other test")

// With this bug a member decides on the word of t others, who may all be faulty.
const (
	buggyFile = "../../bba/agreement.go"
	rightCode = "decided.reaching(a.config.Faults+1,"
	wrongCode = "decided.reaching(a.config.Faults,"
)

func buggySource(t *testing.T) []byte {
	source, err := os.ReadFile(buggyFile)
	must(t, err)
	if n := strings.Count(string(source), rightCode); n != 1 {
		t.Fatalf("%q occurs %d times in %s, and not once; update the bug", rightCode, n, buggyFile)
	}
	return []byte(strings.Replace(string(source), rightCode, wrongCode, 1))
}

// buildWith returns the path of a coold that is built as if a file had the given source.
func buildWith(t *testing.T, file string, source []byte) string {
	dir := t.TempDir()
	original, err := filepath.Abs(file)
	must(t, err)
	replacement, overlayPath := filepath.Join(dir, "replacement.go"), filepath.Join(dir, "overlay.json")
	overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{original: replacement}})
	must(t, err)
	must(t, os.WriteFile(replacement, source, 0o600))
	must(t, os.WriteFile(overlayPath, overlay, 0o600))
	if out, err := exec.Command("go", "build", "-overlay", overlayPath, "-o", dir, "../../cmd/coold").CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return filepath.Join(dir, "coold")
}

func TestTheBugStillApplies(t *testing.T) { buggySource(t) }

func TestChaosCatchesABrokenBuild(t *testing.T) {
	if !*broken {
		t.Skip("make chaos-broken runs this")
	}
	coold := buildWith(t, buggyFile, buggySource(t))
	// The bug also leaves instances stuck, which are not worth a long wait.
	violations := runChaos(t, plan{nodes: 4, faultTime: 15 * time.Second, toHeal: 5 * time.Second, always: hostile.RandomLies, coold: coold})
	i := slices.IndexFunc(violations, func(v violation) bool { return v.failure == twoOutcomes })
	if i < 0 {
		t.Fatalf("the checker missed the bug; of other violations it found %d", len(violations))
	}
	fmt.Println("the checker caught the bug:", violations[i])
}
