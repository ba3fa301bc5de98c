package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/test/compare"
)

// A target bounds a ratio. The zero value is none.
type target struct {
	limit     float64
	upper     bool
	ofMedians bool // it bounds the ratio of the medians, and not the median of the ratios
}

func atMost(limit float64) target  { return target{limit: limit, upper: true} }
func atLeast(limit float64) target { return target{limit: limit} }

func (t target) String() string {
	switch {
	case t.limit == 0:
		return ""
	case t.upper:
		return "≤ " + humanize.Commaf(t.limit)
	}
	return "≥ " + humanize.Commaf(t.limit)
}

func (t target) verdict(ratio float64) string {
	switch {
	case t.limit == 0:
		return ""
	case t.upper && ratio <= t.limit, !t.upper && ratio >= t.limit:
		return "met"
	}
	return "**missed**"
}

// A row compares a figure of COOL's with another in the same unit.
type row struct {
	work    string
	unit    string
	against string
	target  target
}

// cost is the processor time of one operation, in microseconds.
type cost struct{ servers, client float64 }

// series keeps pairs of samples by key, and the keys in order of arrival.
type series[K comparable] struct {
	keys          []K
	first, second map[K][]float64
}

func (s *series[K]) add(key K, first, second float64) {
	if s.keys == nil {
		s.first, s.second = map[K][]float64{}, map[K][]float64{}
	}
	if s.first[key] == nil {
		s.keys = append(s.keys, key)
	}
	s.first[key], s.second[key] = append(s.first[key], first), append(s.second[key], second)
}

// report collects one sample of each row in each repeat.
type report struct {
	rows  series[row]
	costs series[[2]string]
	notes []string
}

func (r *report) add(what row, ours, theirs float64) { r.rows.add(what, ours, theirs) }

func (r *report) addCost(work, system string, c cost) {
	r.costs.add([2]string{work, system}, c.servers, c.client)
}

// note adds a remark below the tables, once.
func (r *report) note(text string) {
	if !slices.Contains(r.notes, text) {
		r.notes = append(r.notes, text)
	}
}

func (r *report) markdown() string {
	var out strings.Builder
	line := func(cells ...string) { fmt.Fprintf(&out, "| %s |\n", strings.Join(cells, " | ")) }
	line("Work", "COOL", "Against", "Ratio", "Spread", "Repeats", "Target", "Result")
	line("---", "---:", "---", "---:", "---", "---:", "---", "---")
	for _, key := range r.rows.keys {
		ours, theirs := r.rows.first[key], r.rows.second[key]
		each := ratios(ours, theirs)
		ratio := compare.Median(each)
		if key.target.ofMedians {
			ratio = compare.Median(ours) / compare.Median(theirs)
		}
		line(key.work, figure(compare.Median(ours))+" "+key.unit, key.against+", "+figure(compare.Median(theirs))+" "+key.unit,
			figure(ratio), spread(each), strconv.Itoa(len(each)), key.target.String(), key.target.verdict(ratio))
	}
	if len(r.costs.keys) > 0 {
		out.WriteString("\n")
		line("Work", "System", "All servers, CPU µs an operation", "Client, CPU µs an operation")
		line("---", "---", "---:", "---:")
		for _, key := range r.costs.keys {
			line(key[0], key[1], figure(compare.Median(r.costs.first[key])), figure(compare.Median(r.costs.second[key])))
		}
	}
	out.WriteString("\n- Figures are medians over the repeats. A ratio is taken within each repeat, " +
		"and its spread is the least and the greatest.\n")
	for _, note := range r.notes {
		fmt.Fprintf(&out, "- %s\n", note)
	}
	return out.String()
}

func ratios(ours, theirs []float64) []float64 {
	each := make([]float64, len(ours))
	for i := range each {
		each[i] = ours[i] / theirs[i]
	}
	return each
}

func spread(samples []float64) string {
	if len(samples) < 2 {
		return ""
	}
	return figure(slices.Min(samples)) + " to " + figure(slices.Max(samples))
}

// figure writes three significant digits, or a whole number from 100 on. Just
// above 1 it writes four, since a target there is only 3 % away.
func figure(x float64) string {
	switch {
	case x <= 0 || math.IsNaN(x) || math.IsInf(x, 0):
		return fmt.Sprint(x)
	case x >= 100:
		return humanize.Comma(int64(math.Round(x)))
	case x >= 1 && x < 1.1:
		return strconv.FormatFloat(x, 'f', 3, 64)
	}
	return strconv.FormatFloat(x, 'f', 2-int(math.Floor(math.Log10(x))), 64)
}
