package coolcore_test

import (
	"testing"

	"github.com/cool-bft/cool/coolcore"
)

// BenchmarkUnanimous is the work of all four members for one value of 1 KiB.
func BenchmarkUnanimous(b *testing.B) {
	c, value := newCluster(b, protocol(b, 4, 1, coolcore.Lean), 0), pattern(1024)
	b.ReportAllocs()
	for b.Loop() {
		for i := range c.honest {
			c.nodes[i] = c.p.Start(coolcore.Seat{Self: i})
		}
		c.propose(value)
		c.settle()
	}
	c.want(coolcore.Value, value)
}
