package sim

import (
	"fmt"
	"testing"
)

func BenchmarkLargeClusters(b *testing.B) {
	for _, c := range []Config{{Nodes: 253, Faults: 84, Size: 64 << 10}, {Nodes: 4096, Faults: 20, Size: 1 << 10}} {
		b.Run(fmt.Sprint("n=", c.Nodes), func(b *testing.B) {
			for b.Loop() {
				if _, err := new(Tally).Run(c); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
