// Package compare sets a figure of this build beside the release's, from repeats
// that were measured in turns. It is not a public API.
package compare

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Figure names what is measured.
type Figure struct {
	Name, Unit     string
	HigherIsBetter bool
}

// Table collects samples. The zero value is empty.
type Table struct {
	rows []*row
}

type row struct {
	Figure
	ours, release []float64
	failure       string // of the release
}

func (t *Table) row(f Figure) *row {
	i := slices.IndexFunc(t.rows, func(r *row) bool { return r.Figure == f })
	if i < 0 {
		i, t.rows = len(t.rows), append(t.rows, &row{Figure: f})
	}
	return t.rows[i]
}

// Add records a sample of this build.
func (t *Table) Add(f Figure, sample float64) {
	r := t.row(f)
	r.ours = append(r.ours, sample)
}

// AddRelease records a sample of the release.
func (t *Table) AddRelease(f Figure, sample float64) {
	r := t.row(f)
	r.release = append(r.release, sample)
}

// ReleaseFailed records why the release has no such figure.
func (t *Table) ReleaseFailed(f Figure, why string) { t.row(f).failure = why }

const worse = "**worse**"

// verdict counts a difference only if the medians are further apart than the
// samples of either build are among themselves.
func (r *row) verdict() string {
	switch {
	case r.failure != "":
		return "the release fails: " + strings.Join(strings.Fields(strings.ReplaceAll(r.failure, "|", "/")), " ")
	case min(len(r.ours), len(r.release)) < 2:
		return "too few repeats"
	}
	gain := Median(r.release) - Median(r.ours)
	if r.HigherIsBetter {
		gain = -gain
	}
	switch spread := max(width(r.ours), width(r.release)); {
	case gain < -spread:
		return worse
	case gain > spread:
		return "better"
	}
	return "within the spread"
}

func width(samples []float64) float64 { return slices.Max(samples) - slices.Min(samples) }

// Median requires at least one sample.
func Median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Markdown returns the table, and a line that names the figures that are worse.
func (t *Table) Markdown() string {
	var out strings.Builder
	out.WriteString("| Figure | This build | Spread | The release | Spread | Ratio | Repeats | This build is |\n")
	out.WriteString("| --- | ---: | --- | ---: | --- | ---: | ---: | --- |\n")
	var named []string
	for _, r := range t.rows {
		ratio := ""
		if len(r.ours) > 0 && len(r.release) > 0 && Median(r.release) != 0 {
			ratio = strconv.FormatFloat(Median(r.ours)/Median(r.release), 'f', 3, 64)
		}
		verdict := r.verdict()
		fmt.Fprintf(&out, "| %s | %s | %s | %s | %d | %s |\n", r.Name, cells(r.ours, r.Unit), cells(r.release, r.Unit), ratio, len(r.ours), verdict)
		if verdict == worse {
			named = append(named, r.Name)
		}
	}
	fmt.Fprintf(&out, "\nWorse than the release beyond the spread: %d of %d figures.\n", len(named), len(t.rows))
	for _, name := range named {
		fmt.Fprintf(&out, "- %s\n", name)
	}
	return out.String()
}

// cells returns the median and the spread.
func cells(samples []float64, unit string) string {
	if len(samples) == 0 {
		return " | "
	}
	median := strings.TrimSpace(number(Median(samples)) + " " + unit)
	return median + " | " + number(slices.Min(samples)) + " to " + number(slices.Max(samples))
}

// number writes four significant digits, and no exponent.
func number(x float64) string {
	if x == 0 {
		return "0"
	}
	return strconv.FormatFloat(x, 'f', max(0, 3-int(math.Floor(math.Log10(math.Abs(x))))), 64)
}
