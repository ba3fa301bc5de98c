package e2e

import (
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/test/clustertest"
)

func TestAnHonestLeadersValueIsTheOutcome(t *testing.T) {
	atFourAndSeven(t, func(t *testing.T, n, _ int) {
		c := clustertest.New(t, timeless(n)).Up()
		first, second := newValue(t, 1, 1<<20), newValue(t, 2, 0)
		wantReport(t, c.Ctl(decided, "broadcast", "--leader", "2", "--name", "x", "--file", first.path, "--json"), first)
		wantBits(t, c, map[string]uint64{"broadcast": uint64(n-1) * 8 << 20}, "x", "--leader", "2")

		// A name is the leader's own, and free for other leaders and for agreements.
		wantReport(t, c.Ctl(decided, "broadcast", "--leader", "3", "--name", "x", "--file", second.path, "--json"), second)
		wantReport(t, c.Ctl(otherValue, "broadcast", "--leader", "2", "--name", "x", "late", "--json"), first)
		wantAt(t, c, c.Nodes(), first, "x", "--leader", "2")
		wantAt(t, c, c.Nodes(), second, "x", "--leader", "3")
		c.Ctl(pending, "get", "x")
	})
}

func TestCloseEndsWhatWouldStayPending(t *testing.T) {
	c := clustertest.New(t, config.InitOptions{Nodes: 4, RoundTimeout: 50 * time.Millisecond, InputWait: 200 * time.Millisecond}).Up()
	submit(c, "lonely", newValue(t, 1, 10), 1)
	c.Ctl(pending, "get", "lonely", "--wait", "--timeout", "1s")
	c.Run("coolctl", "close", "lonely")
	wantNoAgreementAt(t, c, c.Nodes(), "lonely")

	c.Kill(4)
	c.Ctl(failed, "broadcast", "--leader", "4", "--name", "silent", "never sent")
	c.Run("coolctl", "close", "silent", "--leader", "4")
	wantNoAgreementAt(t, c, clustertest.Range(1, 3), "silent", "--leader", "4")
}

func TestLearnersServeOutcomes(t *testing.T) {
	options := timeless(10)
	options.Faults = new(1)
	c := clustertest.New(t, options).Up()
	v := newValue(t, 1, 1<<20)
	submit(c, "x", v)
	wantAt(t, c, c.Nodes(), v, "x")
	const symbolBits = 8 * (1<<19 + 1)
	wantBits(t, c, map[string]uint64{"phase1_symbols": 4 * 3 * symbolBits, "learners": 4 * 6 * symbolBits}, "x")

	submit(c, "split", newValue(t, 2, 10), 1, 2)
	submit(c, "split", newValue(t, 3, 10), 3, 4)
	wantNoAgreementAt(t, c, c.Nodes(), "split")

	c.Kill(1, 10)
	c.Ctl(decided, "broadcast", "--leader", "2", "--name", "y", "--file", v.path)
	c.Start(10)
	wantAt(t, c, clustertest.Range(2, 10), v, "y", "--leader", "2")
}
