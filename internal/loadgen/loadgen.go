// Package loadgen drives a closed loop of operations with random values, and
// measures their latency and the traffic that they cause between nodes.
package loadgen

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// Operation stores one value under a name never used before, and returns nil
// only once that is confirmed. It may keep the value, but must not change it.
type Operation func(ctx context.Context, name string, value []byte) error

// Load describes a run. It ends at Duration or at Count, whichever comes first,
// and at least one of the two must be set.
type Load struct {
	Size     int           // bytes of each value
	Clients  int           // operations in flight
	Duration time.Duration // no operation starts after this, but for the first
	Count    int
	Timeout  time.Duration   // of one operation; 0 for none
	Stop     <-chan struct{} // if set, closing it ends the run early, once the operations in flight are done
}

// Result is what a run measured.
type Result struct {
	Latencies []time.Duration // one for each confirmed operation, ascending
	Elapsed   time.Duration
}

// Operations returns how many were confirmed.
func (r Result) Operations() int { return len(r.Latencies) }

// PerSecond returns the confirmed operations a second.
func (r Result) PerSecond() float64 {
	if r.Elapsed <= 0 {
		return 0
	}
	return float64(r.Operations()) / r.Elapsed.Seconds()
}

// Percentile returns the least latency that p percent of the operations did not
// exceed, or 0 if there were none.
func (r Result) Percentile(p float64) time.Duration {
	if len(r.Latencies) == 0 {
		return 0
	}
	rank := int(math.Ceil(p * float64(len(r.Latencies)) / 100))
	return r.Latencies[min(max(rank, 1), len(r.Latencies))-1]
}

// Run applies the load. The first failure ends it, since figures that leave out
// the failures would flatter. The result then covers what was confirmed so far.
func Run(ctx context.Context, load Load, operation Operation) (Result, error) {
	if load.Size < 0 || load.Clients < 1 || load.Count <= 0 && load.Duration <= 0 {
		return Result{}, errors.New("a load needs a size, a client, and a duration or a count")
	}
	r := &run{Load: load, operation: operation, prefix: "bench-" + rand.Text()[:10] + "-", values: newValues(load)}
	latencies := make([][]time.Duration, load.Clients)
	group, ctx := errgroup.WithContext(ctx)
	r.start = time.Now()
	for i := range latencies {
		group.Go(func() (err error) {
			latencies[i], err = r.client(ctx)
			return err
		})
	}
	err := group.Wait()
	result := Result{Elapsed: time.Since(r.start), Latencies: slices.Concat(latencies...)}
	slices.Sort(result.Latencies)
	return result, err
}

type run struct {
	Load
	operation Operation
	prefix    string
	values    values
	start     time.Time
	started   atomic.Int64
}

func (r *run) client(ctx context.Context) (latencies []time.Duration, err error) {
	for ctx.Err() == nil {
		number := r.started.Add(1)
		late := r.Duration > 0 && number > 1 && time.Since(r.start) >= r.Duration
		if late || r.stopped() || r.Count > 0 && number > int64(r.Count) {
			return latencies, nil
		}
		latency, err := r.once(ctx, number)
		if err != nil {
			return latencies, err
		}
		latencies = append(latencies, latency)
	}
	return latencies, ctx.Err()
}

func (r *run) stopped() bool {
	select {
	case <-r.Stop:
		return true
	default:
		return false
	}
}

func (r *run) once(ctx context.Context, number int64) (time.Duration, error) {
	if r.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.Timeout)
		defer cancel()
	}
	name, value := r.prefix+strconv.FormatInt(number, 10), r.values.at(number)
	start := time.Now()
	if err := r.operation(ctx, name, value); err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	return time.Since(start), nil
}

// slack is a prime far above the window of any block compressor.
const slack = 1<<23 + 9

// values are windows on random bytes that are made before the clock starts, so
// that making them takes no processor from the nodes.
type values struct {
	random []byte
	size   int64
}

func newValues(load Load) values {
	v := values{random: make([]byte, load.Size+slack), size: int64(load.Size)}
	_, _ = rand.Read(v.random) // it never fails
	return v
}

func (v values) at(number int64) []byte {
	return v.random[number%slack*v.size%slack:][:v.size:v.size]
}
