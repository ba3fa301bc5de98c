package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// paceCollector keeps a large heap from doubling between collections. Such a heap
// is mostly values and symbols, which cost the collector nothing to scan. An
// operator's own settings stay.
func paceCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		afterCollection(gcPercent(0))
	}
}

// afterCollection sets the pace, and has the next collection call it again.
func afterCollection(percent int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	next := gcPercent(live[0].Value.Uint64())
	if next != percent {
		debug.SetGCPercent(next)
	}
	runtime.AddCleanup(new(*int), afterCollection, next)
}

func gcPercent(liveBytes uint64) int {
	switch {
	case liveBytes < 64<<20:
		return 100
	case liveBytes < 128<<20:
		return 50
	default:
		return 25
	}
}
