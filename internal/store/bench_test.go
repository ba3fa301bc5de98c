//go:build unix

package store

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// runInstances takes instances through a node's hot path, so many at a time: a
// Get that misses, a 1 KiB value, and six Saves in six synced commits.
func runInstances(b *testing.B, s *Store, count, together int) {
	value, template := randomBytes(1, 1024), fullRecord()
	template.Finished, template.State.Outcome = false, coolcore.Pending
	random := rand.New(rand.NewPCG(1, 2))
	records := make([]Record, together)
	batch := s.NewBatch()
	for ; count > 0; count -= together {
		for step := range 6 {
			for i := range min(count, together) {
				r := &records[i]
				switch step {
				case 0:
					*r = template
					r.ID = named(fmt.Sprintf("bench/%016x", random.Uint64()))
					if _, found, err := s.Get(r.ID); found || err != nil {
						b.Fatal(found, err)
					}
					v, err := s.Stage(value)
					if err != nil {
						b.Fatal(err)
					}
					batch.SetValue(r, v)
				case 5:
					r.Finished, r.State.Outcome = true, coolcore.Value
				}
				batch.Save(r)
			}
			if err := batch.Commit(true); err != nil {
				b.Fatal(err)
			}
		}
	}
}

// The CPU time includes the kernel's, and that of flushes and compactions.
func BenchmarkInstance(b *testing.B) {
	for _, together := range []int{1, 64} {
		b.Run(fmt.Sprint("together=", together), func(b *testing.B) {
			s := openDir(b, nil, b.TempDir())
			b.ReportAllocs()
			b.ResetTimer()
			start := cpuTime(b)
			runInstances(b, s, b.N, together)
			b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
		})
	}
}

func BenchmarkOpen(b *testing.B) {
	for _, finished := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("finished=", finished), func(b *testing.B) {
			dir := b.TempDir()
			s := openDir(b, nil, dir)
			runInstances(b, s, finished, 256)
			check(b, s.Close())
			for b.Loop() {
				s = openDir(b, nil, dir)
				b.StopTimer() // Close waits for compactions
				check(b, s.Close())
				b.StartTimer()
			}
		})
	}
}

func BenchmarkLargeValue(b *testing.B) {
	s, value := openDir(b, nil, b.TempDir()), randomBytes(1, 1<<20)
	r := &Record{ID: named("large")}
	put(b, s, r, value, true)
	b.Run("write", func(b *testing.B) {
		b.SetBytes(int64(len(value)))
		for b.Loop() {
			put(b, s, r, value, true)
		}
	})
	b.Run("read", func(b *testing.B) {
		b.SetBytes(int64(len(value)))
		for b.Loop() {
			_, err := s.ReadValue(*r)
			check(b, err)
		}
	})
}
