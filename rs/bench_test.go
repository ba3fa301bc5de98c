package rs

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
)

func eachShape(b *testing.B, run func(*testing.B, *Code)) {
	b.Helper()
	for _, shape := range [][2]int{{7, 2}, {16, 3}, {31, 4}, {100, 12}, {16, 6}, {31, 11}, {100, 34}} {
		b.Run(fmt.Sprintf("n=%d,k=%d", shape[0], shape[1]), func(b *testing.B) {
			run(b, newCode(b, shape[0], shape[1]))
		})
	}
}

// race runs subject and its rivals in turn, so that other load hits them alike.
// It reports the subject's median speed, and its ratio to the best rival's.
func race(b *testing.B, size int, unit string, subject func(), rivals ...func()) {
	b.Helper()
	const batch = 4
	runners := append([]func(){subject}, rivals...)
	times := make([][]float64, len(runners))
	for b.Loop() {
		for i, run := range runners {
			run() // warms the cache
			start := time.Now()
			for range batch {
				run()
			}
			times[i] = append(times[i], float64(time.Since(start))/batch)
		}
	}
	medians := make([]float64, len(runners))
	for i, samples := range times {
		slices.Sort(samples)
		medians[i] = samples[len(samples)/2]
	}
	b.ReportMetric(medians[0], "ns/op")
	b.ReportMetric(float64(size)/medians[0], "GB/s")
	b.ReportMetric(slices.Min(medians[1:])/medians[0], unit)
}

// libraryEncoders returns the library in several settings, on aligned shards
// that are already framed. With -cpu 1 its goroutines have no other core to use.
func libraryEncoders(b *testing.B, c *Code, value []byte) (encoders []func()) {
	b.Helper()
	shards := reedsolomon.AllocAligned(c.n, c.SymbolSize(len(value)))
	for i := range c.k {
		copy(shards[i], c.Symbol(value, i+1))
	}
	for _, goroutines := range []int{1, 2, 4, 8} {
		library, err := reedsolomon.New(c.k, c.n-c.k,
			reedsolomon.WithCustomMatrix(c.rows[c.k:]), reedsolomon.WithMaxGoroutines(goroutines))
		if err != nil {
			b.Fatal(err)
		}
		encoders = append(encoders, func() { must(library.Encode(shards)) })
	}
	return encoders
}

func BenchmarkEncode(b *testing.B) {
	eachShape(b, func(b *testing.B, c *Code) {
		value := randomBytes(1, 1<<20)
		var buf Buffer
		race(b, len(value), "x-library", func() { c.EncodeInto(&buf, value) }, libraryEncoders(b, c, value)...)
	})
}

// The t liars hold the lowest points, so that each in turn joins the basis.
func BenchmarkDecode(b *testing.B) {
	eachShape(b, func(b *testing.B, c *Code) {
		value, t := randomBytes(1, 1<<20), (c.n-1)/3
		run := func(name string, received [][]byte) {
			b.Run(name, func(b *testing.B) {
				var buf Buffer
				race(b, len(value), "x-encode", func() {
					if _, wrong, err := c.Decode(received, c.k+t); err != nil || len(wrong) != t {
						b.Fatal(wrong, err)
					}
				}, func() { c.EncodeInto(&buf, value) })
			})
		}
		for _, f := range faults {
			received := cloneAll(c.Encode(value))
			for i := range t {
				received[i] = f.apply(received[i], i, t)
			}
			run(f.name, received)
		}
		run("colluding", collude(c, c.Encode(value), t))
	})
}

func BenchmarkSymbolRange(b *testing.B) {
	eachShape(b, func(b *testing.B, c *Code) {
		for _, size := range []int{1 << 10, 16 << 10, 4 << 20} {
			b.Run(fmt.Sprintf("value=%d", size), func(b *testing.B) {
				value, scratch := randomBytes(1, size), make([]byte, min(c.SymbolSize(size), 256<<10))
				b.SetBytes(int64(len(scratch)))
				b.ReportAllocs()
				for b.Loop() {
					c.SymbolRange(scratch, value, c.n, 0)
				}
			})
		}
	})
}

func BenchmarkTinyValue(b *testing.B) {
	eachShape(b, func(b *testing.B, c *Code) {
		value, need := randomBytes(1, 16), c.k+(c.n-1)/3
		clean, damaged := c.Encode(value), cloneAll(c.Encode(value))
		flip(damaged[0], 0)
		run := func(name string, call func()) {
			b.Run(name, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					call()
				}
			})
		}
		decode := func(symbols [][]byte) {
			if _, _, err := c.Decode(symbols, need); err != nil {
				b.Error(err)
			}
		}
		run("new", func() { newCode(b, c.n, c.k) })
		run("encode", func() { c.Encode(value) })
		run("decode", func() { decode(clean) })
		run("correct", func() { decode(damaged) })
	})
}
