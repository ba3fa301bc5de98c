// Package collector sets the pace of Go's garbage collector, for programs whose heap is mostly
// values and symbols, which cost the collector nothing to scan.
package collector

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// leastHeap is what Go takes a smaller heap for.
const leastHeap = 4 << 20

// Pace keeps a large heap from doubling between collections, and lets a small one grow by at
// least spare bytes. An operator's own settings stay. A program calls it once.
func Pace(spare uint64) {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		afterCollection(pace{spare: spare, percent: 100})
	}
}

type pace struct {
	spare   uint64
	percent int // as it was last set
}

// afterCollection sets the pace, and has the next collection call it again.
func afterCollection(last pace) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	next := pace{last.spare, gcPercent(live[0].Value.Uint64(), last.spare)}
	if next != last {
		debug.SetGCPercent(next.percent)
	}
	runtime.AddCleanup(new(*int), afterCollection, next)
}

func gcPercent(liveBytes, spare uint64) int {
	switch {
	case liveBytes < 64<<20:
		return max(100, int(100*spare/max(liveBytes, leastHeap)))
	case liveBytes < 128<<20:
		return 50
	default:
		return 25
	}
}
