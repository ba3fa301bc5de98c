package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/test/clustertest"
)

// load is clients that each propose the next value when the last is decided.
type load struct{ size, clients int }

var smallValues, largeValues = load{1 << 10, 64}, load{1 << 20, 4}

var namesUsed atomic.Int64

func upTo(count int64) (more func() bool) {
	var begun atomic.Int64
	return func() bool { return begun.Add(1) <= count }
}

// tryPropose returns how many proposals it made. Each must be decided.
func (w *world) tryPropose(l load, more func() bool) (int, error) {
	var clients errgroup.Group
	var count atomic.Int64
	for i := range l.clients {
		clients.Go(func() error {
			// New bytes each time, or the store would compress them away.
			source, value := rand.NewChaCha8([32]byte{byte(i)}), make([]byte, l.size)
			for fresh := l.size; more(); fresh = min(l.size, 4<<10) {
				_, _ = source.Read(value[:fresh]) // it never fails
				ctx, cancel := context.WithTimeout(w.t.Context(), clustertest.Patience)
				name := fmt.Sprint("load/", namesUsed.Add(1))
				result, err := w.client.Propose(ctx, name, value)
				if cancel(); err != nil {
					return fmt.Errorf("%s: %w", name, err)
				} else if !result.Same {
					return fmt.Errorf("%s was unanimous, and ended in %v", name, result.Outcome)
				}
				count.Add(1)
			}
			return nil
		})
	}
	err := clients.Wait()
	return int(count.Load()), err
}

func (w *world) propose(l load, more func() bool) int {
	w.t.Helper()
	count, err := w.tryPropose(l, more)
	must(w.t, err)
	return count
}

// rate returns proposals a second.
func (w *world) rate(l load, d time.Duration) float64 {
	w.t.Helper()
	began := time.Now()
	count := w.propose(l, func() bool { return time.Since(began) < d })
	return float64(count) / time.Since(began).Seconds()
}

// memory returns the largest of a field of /proc/PID/status among the honest nodes, in MiB.
func (w *world) memory(field string) (most float64) {
	for _, node := range w.honest {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", w.Process(node).Pid))
		must(w.t, err)
		_, rest, _ := strings.Cut(string(text), field+":")
		var kibibytes float64
		_, err = fmt.Sscan(rest, &kibibytes)
		must(w.t, err)
		most = max(most, kibibytes/1024)
	}
	return most
}

// series counts the first node's metric series.
func (w *world) series() float64 {
	series, err := w.Scrape(1)
	must(w.t, err)
	return float64(len(series))
}

func seconds(do func()) float64 {
	began := time.Now()
	do()
	return time.Since(began).Seconds()
}

func loadAverage(t *testing.T) string {
	text, err := os.ReadFile("/proc/loadavg")
	must(t, err)
	return strings.Fields(string(text))[0]
}
