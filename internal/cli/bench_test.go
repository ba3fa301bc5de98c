package cli

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

// benchOn starts some of four nodes, and returns a way to run bench on them.
func benchOn(t *testing.T, nodes ...int) (*clustertest.Cluster, func(code int, args ...string) string) {
	c := clustertest.New(t, config.InitOptions{Nodes: 4})
	for _, id := range nodes {
		n, err := node.Start(c.NodeDir(id), node.Options{})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = n.Close() })
	}
	if len(nodes) > 0 {
		c.WaitLinked(nodes...)
	}
	return c, func(code int, args ...string) string {
		t.Helper()
		var out strings.Builder
		if got := Run(append([]string{"bench", "--dir", c.Dir}, args...), strings.NewReader(""), &out, &out); got != code {
			t.Fatalf("bench %q: exit code %d, want %d\n%s", args, got, code, &out)
		}
		return out.String()
	}
}

func TestBenchReportsWhatTheNodesDid(t *testing.T) {
	c, bench := benchOn(t, 1, 2, 3, 4)
	var r benchReport
	if err := json.Unmarshal([]byte(bench(0, "--size", "10kB", "--clients", "3", "--count", "20", "--json")), &r); err != nil {
		t.Fatal(err)
	}
	l := r.Latency
	if !r.Complete || r.Operations != 20 || l.Min <= 0 || !slices.IsSorted([]float64{l.Min, l.P50, l.P90, l.P99, l.Max, r.Seconds}) {
		t.Errorf("got %+v", r)
	}
	if decided := c.Metric("cool_decided_value_bytes_total"); decided < 2*20*10_000 || decided > 4*20*10_000 {
		t.Errorf("the nodes decided %v bytes, want each value at two to four of them", decided)
	}
	// At least three members send half the value to the three others.
	if b := r.Bytes; b == nil || len(b.Nodes) != 4 || b.Protocol < 20*9*5000 || b.Protocol > 20*24*5010 || b.Wire < 20*6*5000 {
		t.Errorf("got the bytes %+v", b)
	}
}

func TestBenchNamesTheNodesThatItCouldNotCount(t *testing.T) {
	_, bench := benchOn(t, 1, 2, 4)
	out := bench(0, "--duration", "50ms")
	for _, want := range []string{"values of 1,024 bytes, 1 at a time", "p99", "× the value", "Bytes leave out node 3,"} {
		if !strings.Contains(out, want) {
			t.Errorf("%q is not in\n%s", want, out)
		}
	}
}

func TestBenchCountsNothingWithoutAQuorum(t *testing.T) {
	_, bench := benchOn(t, 1, 2)
	if out := bench(1, "--count", "5", "--timeout", "300ms"); strings.Contains(out, "throughput") {
		t.Errorf("got a report:\n%s", out)
	}
}

func TestBenchRefusesWrongLoads(t *testing.T) {
	_, bench := benchOn(t)
	for args, want := range map[string]string{
		"--size lots":             "--size",
		"--size 65MiB":            "limit is 64MiB",
		"--clients 0":             "--clients is 0",
		"--count 0":               "nothing to measure",
		"--duration 5":            "--duration",
		"--count 1 --duration 1s": "count duration",
	} {
		if out := bench(2, strings.Fields(args)...); !strings.Contains(out, want) {
			t.Errorf("%s: %q is not in %q", args, want, out)
		}
	}
}
