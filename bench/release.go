package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/test/compare"
)

// A reading is a figure that is taken of a sample, to compare two builds by.
type reading struct {
	compare.Figure
	of func(sample) float64
}

func latencyOf(work string) reading {
	return reading{compare.Figure{Name: work, Unit: "ms"}, sample.milliseconds}
}

func mebibytesOf(work string, of func(sample) float64) reading {
	return reading{compare.Figure{Name: work, Unit: "MiB"}, of}
}

// measureCOOL is measure on this build. If there is a release to compare with, that
// gets the same load in turn, and both samples' readings go into the report.
func (b *bench) measureCOOL(ctx context.Context, work string, c cluster, load loadgen.Load, readings ...reading) func() (sample, error) {
	ours := b.measureOurs(ctx, work, c, load)
	if b.release == "" || c.profile == wide || c.log { // the release has neither
		return ours
	}
	c.released = true
	return func() (sample, error) {
		return b.besideRelease(ours, b.measure(ctx, work, b.startCOOL(c), load), readings)
	}
}

// besideRelease returns this build's result. A failure of the release is only reported.
func (b *bench) besideRelease(ours, release func() (sample, error), readings []reading) (sample, error) {
	var failure error
	first, second, err := inTurn(b, ours, func() (s sample, _ error) {
		s, failure = release()
		return s, nil
	})
	if err != nil {
		return sample{}, err
	}
	for _, r := range readings {
		b.comparison.Add(r.Figure, r.of(first))
		if failure == nil {
			b.comparison.AddRelease(r.Figure, r.of(second))
			continue
		}
		why, _, _ := strings.Cut(failure.Error(), "\n")
		b.comparison.ReleaseFailed(r.Figure, fmt.Sprintf("%.200s", why))
	}
	return first, nil
}
