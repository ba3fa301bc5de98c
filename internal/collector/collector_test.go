package collector

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

func TestTheCollectorsPaceFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "")
	Pace(0)
	for _, step := range []struct{ held, percent uint64 }{{200 << 20, 25}, {0, 100}, {100 << 20, 50}} {
		held := make([]byte, step.held)
		clustertest.Eventually(t, func() error {
			runtime.GC()
			percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			if metrics.Read(percent); percent[0].Value.Uint64() != step.percent {
				return fmt.Errorf("GOGC is %d with %d bytes held", percent[0].Value.Uint64(), step.held)
			}
			return nil
		})
		runtime.KeepAlive(held)
	}
}

func TestOnlyASmallHeapGetsTheSpareBytes(t *testing.T) {
	for live, want := range map[uint64]int{0: 800, 8 << 20: 400, 48 << 20: 100, 200 << 20: 25} {
		if got := gcPercent(live, 32<<20); got != want {
			t.Errorf("GOGC is %d with %d bytes held, want %d", got, live, want)
		}
	}
}
