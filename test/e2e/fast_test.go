package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/test/clustertest"
)

func pathOf(t *testing.T, c *clustertest.Cluster, name string) string {
	var inspection struct{ Path string }
	if err := json.Unmarshal([]byte(c.Ctl(decided, "inspect", "--json", name)), &inspection); err != nil {
		t.Fatal(err)
	}
	return inspection.Path
}

func TestInspectAndTheMetricsSayWhichPathAnInstanceTook(t *testing.T) {
	t.Parallel()
	c, v, tries := clustertest.New(t, timeless(4)).Up(), newValue(t, 1, 1000), 0
	// A busy machine can make a member late, and the ordinary rules then win.
	clustertest.Eventually(t, func() error {
		tries++
		c.Ctl(decided, propose(fmt.Sprint(tries), v)...)
		if path := pathOf(t, c, fmt.Sprint(tries)); path != "fast" {
			return fmt.Errorf("the path is %q", path)
		}
		return nil
	})
	if text := c.Ctl(decided, "inspect", fmt.Sprint(tries)); !strings.Contains(text, "fast path") ||
		c.Metric(`cool_path_outcomes_total{path="fast"}`) < 2 || c.Metric("cool_fast_path") != 4 {
		t.Errorf("the metrics do not say so, or this does not:\n%s", text)
	}

	c.Kill(4)
	c.Ctl(decided, propose("without 4", v)...)
	if path := pathOf(t, c, "without 4"); path != "ordinary" || c.Metric(`cool_path_outcomes_total{path="ordinary"}`, 1, 2, 3) < 2 {
		t.Errorf("the path is %q, or the metrics do not say so", path)
	}
}

func TestTheWideProfileWithALearnerABroadcastAndCatchUp(t *testing.T) {
	t.Parallel()
	const members, learner = 7, 10
	options := timeless(learner)
	options.Profile, options.Faults = coolcore.Wide, new(2)
	c, v := clustertest.New(t, options).Up(), newValue(t, 1, 300_000)
	submit(c, "x", v)
	wantAt(t, c, c.Nodes(), v, "x")
	const links, k = members * (members - 1), 3
	wantBits(t, c, map[string]uint64{"phase1_symbols": links * 8 * (300_000/k + 1), "phase1_match": links * members}, "x")

	c.Kill(1, 2, learner)
	wantReport(t, c.Ctl(decided, "broadcast", "--leader", "3", "--name", "y", "--file", v.path, "--json"), v)
	wantReport(t, c.Ctl(decided, "get", "--json", "--wait", "--leader", "3", "y"), v)
	c.Start(1, learner)
	wantAt(t, c, []int{1, learner}, v, "--leader", "3", "y")
}
