package main

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/rs"
)

func TestTable(t *testing.T) {
	var r report
	latency, rate := row{"latency", "ms", "etcd", atMost(2)}, row{"rate", "a second", "etcd", atLeast(1)}
	// The ratio of the median latencies is 3, but the median of the ratios is 2.
	for _, pair := range [][2]float64{{2, 1}, {9, 1}, {3, 6}} {
		r.add(latency, pair[0], pair[1])
		r.add(rate, 1000*pair[0], 4000)
		r.add(row{"medians", "ms", "less", target{limit: 2, upper: true, ofMedians: true}}, pair[0], pair[1])
		r.addCost("latency", "etcd", cost{100 * pair[0], pair[1]})
		r.note("A note.")
	}
	r.add(row{work: "once", unit: "MiB", against: "formula"}, 1.031, 1)
	want := `| Work | COOL | Against | Ratio | Spread | Repeats | Target | Result |
| --- | ---: | --- | ---: | --- | ---: | --- | --- |
| latency | 3.00 ms | etcd, 1.000 ms | 2.00 | 0.500 to 9.00 | 3 | ≤ 2 | met |
| rate | 3,000 a second | etcd, 4,000 a second | 0.750 | 0.500 to 2.25 | 3 | ≥ 1 | **missed** |
| medians | 3.00 ms | less, 1.000 ms | 3.00 | 0.500 to 9.00 | 3 | ≤ 2 | **missed** |
| once | 1.031 MiB | formula, 1.000 MiB | 1.031 |  | 1 |  |  |

| Work | System | All servers, CPU µs an operation | Client, CPU µs an operation |
| --- | --- | ---: | ---: |
| latency | etcd | 300 | 1.000 |
`
	if got := r.markdown(); !strings.HasPrefix(got, want) || strings.Count(got, "A note.") != 1 {
		t.Errorf("got\n%s\nwant one note, after\n%s", got, want)
	}
}

func TestOnlyThisBuildsFailureEndsARow(t *testing.T) {
	side := func(memory uint64, err error) func() (sample, error) {
		return func() (sample, error) { return sample{peakMemory: memory * mib}, err }
	}
	b, broken := new(bench), errors.New("no agreement")
	for b.repeat = range 2 {
		for name, err := range map[string]error{"works": nil, "fails": broken} {
			if s, err := b.besideRelease(side(2, nil), side(1, err), []reading{mebibytesOf(name, sample.memoryMiB)}); err != nil || s.memoryMiB() != 2 {
				t.Errorf("where the release %s, got %v MiB and %v, want this build's sample", name, s.memoryMiB(), err)
			}
		}
		if _, err := b.besideRelease(side(2, broken), side(1, nil), nil); !errors.Is(err, broken) {
			t.Errorf("got %v, want this build's failure", err)
		}
	}
	if got := b.comparison.Markdown(); !strings.Contains(got, "the release fails: no agreement") || !strings.HasSuffix(got, "1 of 2 figures.\n- works\n") {
		t.Errorf("want one row that is worse and one that the release fails:\n%s", got)
	}
}

func TestVerdictsAtTheLimit(t *testing.T) {
	got := []string{atMost(2).verdict(2), atMost(2).verdict(2.001), atLeast(2).verdict(2), atLeast(2).verdict(1.999)}
	if want := []string{"met", "**missed**", "met", "**missed**"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestChoose(t *testing.T) {
	chosen, err := choose("wire, etcd")
	var names []string
	for _, e := range chosen {
		names = append(names, e.name)
	}
	if want := []string{"latency", "throughput", "large", "wire-lean", "wire-wide"}; err != nil || !slices.Equal(names, want) {
		t.Errorf("got %v and %v, want %v", names, err, want)
	}
	if all, _ := choose(""); len(all) != len(experiments) {
		t.Errorf("no names chose %d of %d", len(all), len(experiments))
	}
	if _, err := choose("wires"); err == nil || !strings.Contains(err.Error(), "shaped") {
		t.Errorf("got %v, want an error that lists the rows", err)
	}
}

func TestSidesTakeTurns(t *testing.T) {
	var order string
	side := func(name string, err error) func() (string, error) {
		return func() (string, error) {
			order += name
			return name, err
		}
	}
	for repeat := range 3 {
		if ours, theirs, err := inTurn(&bench{repeat: repeat}, side("a", nil), side("b", nil)); ours != "a" || theirs != "b" || err != nil {
			t.Errorf("repeat %d: got %q, %q and %v", repeat, ours, theirs, err)
		}
	}
	if order != "abbaab" {
		t.Errorf("the order was %s", order)
	}
	broken := errors.New("broken")
	if _, _, err := inTurn(&bench{}, side("a", broken), side("b", nil)); !errors.Is(err, broken) {
		t.Errorf("got %v, want the first side's failure", err)
	}
}

func TestFormula(t *testing.T) {
	const size = 1_200_000
	for _, c := range []struct {
		cluster cluster
		values  float64
		link    time.Duration
	}{
		{four, 6, (144 + 75) * time.Millisecond},
		{cluster{members: 16, profile: lean}, 80, (480 + 75) * time.Millisecond},
		{cluster{members: 7, profile: wide}, 14, (192 + 75) * time.Millisecond},
		{cluster{members: 16, profile: wide}, 40, (240 + 75) * time.Millisecond},
		{cluster{members: 16, profile: paper}, 240, (1440 + 150) * time.Millisecond},
	} {
		bytes, link := c.cluster.formula(size), c.cluster.linkTime(size)
		if bytes != c.values*size || link.Round(time.Microsecond) != c.link {
			t.Errorf("%#v: got %v values in %v, want %v in %v", c.cluster, bytes/size, link, c.values, c.link)
		}
	}
}

func TestEveryPatternMakesExactlyTSymbolsWrong(t *testing.T) {
	err := eachShape(t.Context(), func(s shape, code *rs.Code) (err error) {
		for _, spoil := range patterns {
			_, failure := decoder(s, code, randomValue(10*kib), spoil)
			err = errors.Join(err, failure)
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
}
