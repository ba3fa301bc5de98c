package main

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
	paceCollector()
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
