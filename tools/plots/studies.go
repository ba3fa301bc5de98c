package main

import (
	"fmt"
	"math"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
	"github.com/cool-bft/cool/internal/sim/chart"
)

var studies = []struct {
	name string
	run  func(*lab) figure
}{
	{"nodes", bitsByNodes},
	{"exponents", exponents},
	{"length", bitsByLength},
	{"one-bit", oneBit},
}

var (
	profiles   = []coolcore.Profile{coolcore.Lean, coolcore.Paper, coolcore.Wide}
	committees = []int{4, 7, 16, 31, 46, 64, 91, 127, 181, 253}
	clusters   = []int{16, 32, 64, 128, 256, 400, 640, 1000}
)

func third(n int) int { return (n - 1) / 3 }

func bitsByNodes(l *lab) figure {
	const size, learnersFaults = 64 << 10, 3
	committee := &chart.Chart{Title: "One committee, t = ⌊(n−1)/3⌋, a value of 64 KiB", X: "n", Y: "bits sent"}
	learners := &chart.Chart{Title: "A committee of 10 and learners, t = 3, a value of 64 KiB", X: "n", Y: "bits sent"}
	f := figure{charts: map[string]*chart.Chart{"bits-committee": committee, "bits-learners": learners}}
	f.row("n", "t", "`lean` ÷ nℓ", "`paper` ÷ nℓ", "`wide` ÷ nℓ", "whole values ÷ nℓ")
	measure := func(c *chart.Chart, n, t int, tabulate bool) {
		x, bound := float64(n), float64(n)*8*size
		cells := []string{fmt.Sprint(n), fmt.Sprint(t)}
		for _, profile := range profiles {
			bits := l.bits(sim.Config{Nodes: n, Faults: t, Profile: profile, Size: size})
			c.Add(profile.String(), x, bits)
			cells = append(cells, fmt.Sprintf("%.1f", bits/bound))
		}
		c.AddYardstick("whole values, ℓ·n(n−1)", x, bound*(x-1))
		c.AddYardstick("lower bound, nℓ", x, bound)
		if tabulate {
			f.row(append(cells, fmt.Sprint(n-1))...)
		}
	}
	for i, n := range committees {
		measure(committee, n, third(n), i < 3 || i%2 == 1)
	}
	for _, n := range clusters {
		measure(learners, n, learnersFaults, n == 64 || n == 1000)
	}
	return f
}

// regime is a way for ℓ = n^α and t = n^δ to grow.
type regime struct {
	alpha, delta float64
	length       string
	size         func(n int) int
}

func exponents(l *lab) figure {
	c := &chart.Chart{Title: "Bits against n when ℓ grows as n^α and t as n^δ (paper profile)", X: "n", Y: "bits sent"}
	f := figure{charts: map[string]*chart.Chart{"bits-exponents": c}}
	f.row("t", "ℓ in bytes", "α", "δ", "max{1+α, 1+δ}", "fitted, `paper`", "fitted, `lean`")
	constant := func(int) int { return 1 }
	linear := func(n int) int { return n }
	for _, r := range []regime{
		{0, 0, "1", constant}, {0, 0.5, "1", constant}, {0, 1, "1", constant},
		{1, 0, "n", linear}, {1, 1, "n", linear}, {2, 1, "n²", func(n int) int { return n * n }},
	} {
		nodes, faults, text := committees, third, "⌊(n−1)/3⌋"
		switch r.delta {
		case 0:
			nodes, faults, text = clusters, func(int) int { return 3 }, "3"
		case 0.5:
			nodes, faults, text = []int{16, 36, 64, 144, 256, 400, 625, 961}, func(n int) int { return int(math.Sqrt(float64(n))) / 2 }, "⌊√n/2⌋"
		}
		var paper, lean *chart.Series
		var undrawn chart.Chart
		for _, n := range nodes {
			run := sim.Config{Nodes: n, Faults: faults(n), Size: r.size(n)}
			lean = undrawn.Add("", float64(n), l.bits(run))
			run.Profile = coolcore.Paper
			paper = c.Add(fmt.Sprintf("α = %v, δ = %v", r.alpha, r.delta), float64(n), l.bits(run))
		}
		f.row(text, r.length, fmt.Sprint(r.alpha), fmt.Sprint(r.delta), fmt.Sprint(1+max(r.alpha, r.delta)),
			fmt.Sprintf("%.2f", paper.Exponent()), fmt.Sprintf("%.2f", lean.Exponent()))
	}
	return f
}

func bitsByLength(l *lab) figure {
	const n = 31
	c := &chart.Chart{Title: "Bits against the value's length, n = 31, t = 10", X: "ℓ (bits)", Y: "bits sent"}
	f := figure{charts: map[string]*chart.Chart{"bits-length": c}}
	f.row("Value", "`lean` ÷ nℓ", "`paper` ÷ nℓ", "`wide` ÷ nℓ")
	series := make([]*chart.Series, len(profiles))
	for power := 0; power <= 20; power += 2 {
		size := 1 << power
		length, cells := 8*float64(size), []string{config.FormatSize(size)}
		for i, profile := range profiles {
			bits := l.bits(sim.Config{Nodes: n, Faults: third(n), Profile: profile, Size: size})
			series[i] = c.Add(profile.String(), length, bits)
			cells = append(cells, fmt.Sprintf("%.1f", bits/(n*length)))
		}
		c.AddYardstick("whole values, ℓ·n(n−1)", length, length*n*(n-1))
		c.AddYardstick("lower bound, nℓ", length, length*n)
		if power%4 == 0 {
			f.row(cells...)
		}
	}
	fitted := []string{"fitted exponent of ℓ"}
	for _, s := range series {
		fitted = append(fitted, fmt.Sprintf("%.2f", s.Exponent()))
	}
	f.row(fitted...)
	return f
}

// oneBit takes the worst of the attacks on the one-bit agreement, on a timely network.
func oneBit(l *lab) figure {
	const seeds = 3
	bits := &chart.Chart{Title: "One-bit agreement: the worst measured bits ÷ n²", X: "n", Y: "bits ÷ n²", LinearY: true}
	rounds := &chart.Chart{Title: "The whole protocol: the worst measured rounds ÷ t", X: "n", Y: "rounds ÷ t", LinearY: true}
	f := figure{charts: map[string]*chart.Chart{"one-bit-bits": bits, "one-bit-rounds": rounds}}
	f.row("n", "t", "worst bits", "bits ÷ n²", "worst rounds", "rounds ÷ t")
	for _, n := range committees {
		var worstBits, worstRounds float64
		t, pairs := third(n), float64(n*n)
		for _, adversary := range []sim.Adversary{sim.Kings, sim.Hurry, sim.Splitter} {
			var mostBits, mostRounds float64
			for seed := range uint64(seeds) {
				result := l.run(sim.Config{Nodes: n, Faults: t, Size: 1, Adversary: adversary, Seed: seed})
				mostBits = max(mostBits, float64(result.Bits[coolcore.PhaseBinary]))
				mostRounds = max(mostRounds, float64(result.Rounds))
			}
			bits.Add(string(adversary), float64(n), mostBits/pairs)
			rounds.Add(string(adversary), float64(n), mostRounds/float64(t))
			worstBits, worstRounds = max(worstBits, mostBits), max(worstRounds, mostRounds)
		}
		f.row(fmt.Sprint(n), fmt.Sprint(t), fmt.Sprintf("%.0f", worstBits), fmt.Sprintf("%.1f", worstBits/pairs),
			fmt.Sprint(worstRounds), fmt.Sprintf("%.1f", worstRounds/float64(t)))
	}
	return f
}
