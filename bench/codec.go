package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/klauspost/reedsolomon"
	"golang.org/x/sys/unix"
	"storj.io/infectious"

	"github.com/cool-bft/cool/rs"
	"github.com/cool-bft/cool/test/compare"
)

// A shape is a code of m symbols, of which k determine the value.
type shape struct{ m, k int }

var (
	leanShapes = []shape{{7, 2}, {16, 3}, {31, 4}, {100, 12}}
	wideShapes = []shape{{16, 6}, {31, 11}, {100, 34}}
)

func (s shape) String() string { return fmt.Sprintf("(%d, %d)", s.m, s.k) }

func (s shape) faults() int { return (s.m - 1) / 3 }

// A job codes one value.
type job func() error

// eachShape runs on one core, since rs uses no more.
func eachShape(ctx context.Context, run func(shape, *rs.Code) error) error {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, s := range slices.Concat(leanShapes, wideShapes) {
		code, err := rs.New(s.m, s.k)
		if err == nil {
			err = run(s, code)
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return fmt.Errorf("%v: %w", s, err)
		}
	}
	return nil
}

func randomValue(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.Read(value) // it never fails
	return value
}

// processClock is the processor time of this process, with its garbage collector.
// On one core that is the time on a quiet machine, however busy this one is.
func processClock() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now) // Linux has this clock
	return time.Duration(now.Nano())
}

// race runs the jobs in turn, so that other load hits them alike, and returns
// the median speed of each in GB/s.
func race(rounds, size int, jobs ...job) ([]float64, error) {
	const batch = 4
	times := make([][]float64, len(jobs))
	for range rounds {
		for i, run := range jobs {
			var start time.Duration
			for call := range 2 * batch {
				if call == batch { // the first batch warms the caches
					start = processClock()
				}
				if err := run(); err != nil {
					return nil, err
				}
			}
			times[i] = append(times[i], float64(processClock()-start)/batch)
		}
	}
	speeds := make([]float64, len(jobs))
	for i := range speeds {
		speeds[i] = float64(size) / compare.Median(times[i])
	}
	return speeds, nil
}

// heat returns the job whose speed choose picks. The final race measures it again,
// since the extreme of many measurements is partly luck.
func heat(choose func([]float64) float64, jobs []job) (job, error) {
	speeds, err := race(7, mib, jobs...)
	if err != nil {
		return nil, err
	}
	return jobs[slices.Index(speeds, choose(speeds))], nil
}

func (b *bench) final(jobs ...job) ([]float64, error) { return race(pick(b, 25, 11), mib, jobs...) }

func encoder(code *rs.Code, value []byte) job {
	var buffer rs.Buffer
	return func() error {
		code.EncodeInto(&buffer, value)
		return nil
	}
}

var librarySettings = [][]reedsolomon.Option{
	nil,
	{reedsolomon.WithMaxGoroutines(1)},
	{reedsolomon.WithMaxGoroutines(2)},
	{reedsolomon.WithMaxGoroutines(4)},
	{reedsolomon.WithMaxGoroutines(16)},
	{reedsolomon.WithMaxGoroutines(64), reedsolomon.WithMinSplitSize(4 * kib)},
	{reedsolomon.WithLeopardGF(true)},
}

// fastestLibrary returns the library's encoder in its fastest setting. It gets
// the size of shard that suits it, aligned memory, and no copy but that of the
// piece with the padding. A bare one is spared even that.
func fastestLibrary(s shape, value []byte, bare bool) (job, error) {
	const vector = 64
	size := (len(value)/s.k + vector) / vector * vector
	shards := reedsolomon.AllocAligned(s.m, size)
	for i := range s.k - 1 {
		shards[i] = value[i*size:][:size]
	}
	last, rest := shards[s.k-1], value[(s.k-1)*size:]
	last[copy(last, rest)] = 0x80
	var jobs []job
	for _, options := range append(librarySettings, []reedsolomon.Option{reedsolomon.WithAutoGoroutines(size)}) {
		library, err := reedsolomon.New(s.k, s.m-s.k, options...)
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, func() error {
			if !bare {
				copy(last, rest)
			}
			return library.Encode(shards)
		})
	}
	return heat(slices.Max, jobs)
}

func encoding(ctx context.Context, b *bench) error {
	b.report.note("Coding is measured on one core, in processor time and in bytes of the value. Both encoders reuse their memory. " +
		"klauspost/reedsolomon has its fastest of eight settings. It starts from the same value, and copies only the piece " +
		"that takes the padding; its bare kernels start from finished shards.")
	return eachShape(ctx, func(s shape, code *rs.Code) error {
		value := randomValue(mib)
		library, libraryErr := fastestLibrary(s, value, false)
		bare, bareErr := fastestLibrary(s, value, true)
		if err := errors.Join(libraryErr, bareErr); err != nil {
			return err
		}
		speeds, err := b.final(encoder(code, value), library, bare)
		if err != nil {
			return err
		}
		work := fmt.Sprint("encoding 1 MiB at ", s)
		var goal target
		if slices.Contains(leanShapes, s) {
			goal = atLeast(0.9)
		}
		b.report.add(row{work, "GB/s", "reedsolomon", goal}, speeds[0], speeds[1])
		b.report.add(row{work: work, unit: "GB/s", against: "its bare kernels"}, speeds[0], speeds[2])
		return nil
	})
}

func decoding(ctx context.Context, b *bench) error {
	b.report.note("Our decoder gets all m symbols, of which t are wrong in the slowest of five patterns, and allocates the value. " +
		"infectious corrects each column apart, so it too gets its slowest, with every byte of the t symbols wrong. " +
		"Its value is cut down to what it decodes in a tenth of a second.")
	return eachShape(ctx, func(s shape, code *rs.Code) error {
		value := randomValue(mib)
		slowest, err := slowestDecoder(s, code, value)
		if err != nil {
			return err
		}
		speeds, err := b.final(encoder(code, value), slowest)
		if err != nil {
			return err
		}
		theirs, err := infectiousSpeed(s)
		if err != nil {
			return err
		}
		work, worst := fmt.Sprint("decoding 1 MiB with t wrong at ", s), speeds[1]
		b.report.add(row{work, "GB/s", "our encoding", atLeast(0.3)}, worst, speeds[0])
		b.report.add(row{work, "MB/s", "infectious", atLeast(1000)}, worst*1e3, theirs*1e3)
		return nil
	})
}

func slowestDecoder(s shape, code *rs.Code, value []byte) (job, error) {
	jobs := make([]job, len(patterns))
	for i, spoil := range patterns {
		var err error
		if jobs[i], err = decoder(s, code, value, spoil); err != nil {
			return nil, err
		}
	}
	return heat(slices.Min, jobs)
}

// decoder returns a job that decodes spoilt symbols, once it has seen it succeed.
func decoder(s shape, code *rs.Code, value []byte, spoil pattern) (job, error) {
	symbols := code.Encode(value)
	for i := range symbols {
		symbols[i] = bytes.Clone(symbols[i])
	}
	spoil(s, symbols)
	need := s.k + s.faults()
	decoded, wrong, err := code.Decode(symbols, need)
	if err != nil || !bytes.Equal(decoded, value) || len(wrong) != s.faults() {
		return nil, errors.Join(fmt.Errorf("rs did not recover the value and find %d wrong symbols", s.faults()), err)
	}
	return func() error {
		_, _, err := code.Decode(symbols, need)
		return err
	}, nil
}

// infectiousSpeed returns its best speed in GB/s over growing sizes.
func infectiousSpeed(s shape) (best float64, err error) {
	code, err := infectious.NewFEC(s.k, s.m)
	if err != nil {
		return 0, err
	}
	var took time.Duration
	for columns := 32; took < 50*time.Millisecond && columns*s.k <= mib; columns *= 2 {
		value := randomValue(columns * s.k)
		var shares []infectious.Share
		if err := code.Encode(value, func(share infectious.Share) { shares = append(shares, share.DeepCopy()) }); err != nil {
			return 0, err
		}
		for _, share := range shares[:s.faults()] {
			scramble(share.Data)
		}
		memory := make([]byte, len(value))
		start := processClock()
		decoded, err := code.Decode(memory, shares)
		took = processClock() - start
		if err != nil || !bytes.Equal(decoded, value) {
			return 0, errors.Join(errors.New("infectious did not recover the value"), err)
		}
		best = max(best, float64(len(value))/float64(took))
	}
	return best, nil
}
