// Package e2e tests the programs as users run them: coold processes, and coolctl.
package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"

	// The programs are built at run time. These imports tell go test's cache what they are made of.
	_ "github.com/cool-bft/cool/internal/cli"
	_ "github.com/cool-bft/cool/node"
)

func TestMain(m *testing.M) { clustertest.Main(m) }

// The exit codes of coolctl.
const (
	decided = iota
	failed
	wrongUsage
	noAgreement
	otherValue
	pending
	expired
)

// timeless is a cluster whose timers are longer than any test, so that whatever
// it decides, it decides without one.
func timeless(nodes int) config.InitOptions {
	return config.InitOptions{Nodes: nodes, RoundTimeout: time.Hour, InputWait: 24 * time.Hour}
}

func atFourAndSeven(t *testing.T, test func(t *testing.T, n, faults int)) {
	for _, n := range []int{4, 7} {
		t.Run(fmt.Sprint("n=", n), func(t *testing.T) {
			t.Parallel()
			test(t, n, (n-1)/3)
		})
	}
}

// value is seeded bytes in a file.
type value struct {
	path string
	data []byte
}

func newValue(t *testing.T, seed byte, size int) value {
	t.Helper()
	v := value{path: filepath.Join(t.TempDir(), "value"), data: make([]byte, size)}
	if _, err := rand.NewChaCha8([32]byte{seed}).Read(v.data); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(v.path, v.data, 0o600); err != nil {
		t.Fatal(err)
	}
	return v
}

func (v value) sha256() string { return fmt.Sprintf("%x", sha256.Sum256(v.data)) }

// propose returns the arguments that give v to the given members, or to all.
func propose(name string, v value, members ...int) []string {
	args := []string{"propose", "--name", name, "--file", v.path, "--json"}
	for _, member := range members {
		args = append(args, "--node", strconv.Itoa(member))
	}
	return args
}

// submit is propose that does not wait.
func submit(c *clustertest.Cluster, name string, v value, members ...int) {
	c.Ctl(decided, append(propose(name, v, members...), "--no-wait")...)
}

type report struct {
	Name, Outcome, SHA256 string
	Size, N, T, K         int
	SymbolBits            uint64 `json:"symbol_bits"`
	Bits                  map[string]uint64
}

func parse(t *testing.T, text string) report {
	t.Helper()
	var r report
	if err := json.Unmarshal([]byte(text), &r); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return r
}

func wantReport(t *testing.T, text string, v value) {
	t.Helper()
	if r := parse(t, text); r.Outcome != "value" || r.Size != len(v.data) || r.SHA256 != v.sha256() {
		t.Fatalf("got %s, want the value of %d bytes with SHA-256 %s", text, len(v.data), v.sha256())
	}
}

// wantAt checks the bytes that each of the given nodes holds.
func wantAt(t *testing.T, c *clustertest.Cluster, nodes []int, v value, instance ...string) {
	t.Helper()
	for _, node := range nodes {
		got := c.Ctl(decided, append([]string{"get", "--wait", "--node", strconv.Itoa(node)}, instance...)...)
		if got != string(v.data) {
			t.Fatalf("node %d holds %d bytes for %q that are not the value's %d", node, len(got), instance, len(v.data))
		}
	}
}

func wantNoAgreementAt(t *testing.T, c *clustertest.Cluster, nodes []int, instance ...string) {
	t.Helper()
	for _, node := range nodes {
		if got := c.Ctl(noAgreement, append([]string{"get", "--wait", "--node", strconv.Itoa(node)}, instance...)...); got != "" {
			t.Fatalf("node %d printed %q with no agreement", node, got)
		}
	}
}

func sentBits(c *clustertest.Cluster, phase string, nodes ...int) uint64 {
	return uint64(8 * c.Metric(fmt.Sprintf("cool_protocol_sent_bytes_total{phase=%q}", phase), nodes...))
}

// wantBits waits until inspect and the metrics both show the given counts. The
// cluster must have sent nothing else in those phases.
func wantBits(t *testing.T, c *clustertest.Cluster, want map[string]uint64, instance ...string) (last report) {
	t.Helper()
	clustertest.Eventually(t, func() error {
		last = parse(t, c.Run("coolctl", append([]string{"inspect", "--json"}, instance...)...).Stdout)
		for phase, bits := range want {
			if metrics := sentBits(c, phase); last.Bits[phase] != bits || metrics != bits {
				return fmt.Errorf("%s: %d bits by inspect and %d by the metrics, want %d", phase, last.Bits[phase], metrics, bits)
			}
		}
		return nil
	})
	return last
}

func hasOutcomes(c *clustertest.Cluster, node, want int) error {
	var status struct{ Nodes []struct{ Outcomes int } }
	out := c.Run("coolctl", "status", "--json").Stdout
	if json.Unmarshal([]byte(out), &status) != nil || status.Nodes[node-1].Outcomes != want {
		return fmt.Errorf("node %d does not have %d outcomes: %s", node, want, out)
	}
	return nil
}
