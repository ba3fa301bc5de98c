package compare

import (
	"strings"
	"testing"
)

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		row  row
		want string
	}{
		{row{ours: []float64{13, 14, 15}, release: []float64{10, 11, 12}}, worse},
		{row{ours: []float64{12, 13, 14}, release: []float64{10, 11, 12}}, "within the spread"},
		{row{ours: []float64{13, 14, 20}, release: []float64{10, 11, 12}}, "within the spread"},
		{row{ours: []float64{13, 14, 15}, release: []float64{5, 11, 12}}, "within the spread"},
		{row{ours: []float64{1, 2}, release: []float64{10, 11}}, "better"},
		{row{Figure: Figure{HigherIsBetter: true}, ours: []float64{1, 2}, release: []float64{10, 11}}, worse},
		{row{ours: []float64{9}, release: []float64{1}}, "too few repeats"},
		{row{ours: []float64{9, 9}, release: []float64{1, 1}, failure: "no\nagreement"}, "the release fails: no agreement"},
	} {
		if got := c.row.verdict(); got != c.want {
			t.Errorf("%+v: got %q, want %q", c.row, got, c.want)
		}
	}
}

func TestMarkdown(t *testing.T) {
	var table Table
	latency, rate := Figure{Name: "latency", Unit: "ms"}, Figure{"rate", "a second", true}
	for _, sample := range []float64{4, 5, 4.5} {
		table.Add(latency, sample)
		table.AddRelease(latency, sample/2)
		table.Add(rate, 10_000*sample)
	}
	table.ReleaseFailed(rate, "no agreement")
	want := `| latency | 4.500 ms | 4.000 to 5.000 | 2.250 ms | 2.000 to 2.500 | 2.000 | 3 | **worse** |
| rate | 45000 a second | 40000 to 50000 |  |  |  | 3 | the release fails: no agreement |

Worse than the release beyond the spread: 1 of 2 figures.
- latency
`
	if got := table.Markdown(); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s\nwant it to end in\n%s", got, want)
	}
}

func TestMedian(t *testing.T) {
	samples := []float64{9, 1, 4, 2}
	if got := Median(samples); got != 3 || samples[0] != 9 {
		t.Errorf("got %v and left %v, want 3 and the samples in their order", got, samples)
	}
}
