package chaos

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
)

// figure is one measurement of an endurance row.
type figure struct {
	Name, Unit, Remark string
	Value              float64
	HigherIsBetter     bool
	Limit              *float64
	EveryTime          bool // the limit is for each repeat, and not for their median
	Uncompared         bool // it is no measure of which build is better
}

func (f figure) met() bool {
	return f.Limit == nil || f.HigherIsBetter && f.Value >= *f.Limit || !f.HigherIsBetter && f.Value <= *f.Limit
}

func (f figure) String() string {
	text := fmt.Sprintf("%s: %v %s %s", f.Name, rounded(f.Value), f.Unit, f.Remark)
	if f.Limit != nil {
		text += fmt.Sprintf(" (at %s %v)", map[bool]string{true: "least", false: "most"}[f.HigherIsBetter], rounded(*f.Limit))
	}
	return strings.Join(strings.Fields(text), " ")
}

func rounded(figure float64) float64 {
	if figure >= 10 {
		return math.Round(figure)
	}
	return math.Round(100*figure) / 100
}

// figureMark starts the lines by which a repeat hands its figures to the comparison.
const figureMark = "figure "

// record judges a figure, or in a repeat leaves that to the comparison.
func record(t *testing.T, f figure) {
	t.Helper()
	if *repeatOf != "" {
		line, err := json.Marshal(f)
		must(t, err)
		fmt.Printf("%s%s\n", figureMark, line)
		return
	}
	note(t, "%v", f)
	if !f.met() {
		t.Error("missed: ", f)
	}
}

func atMost(t *testing.T, what string, got, limit float64, unit string) {
	t.Helper()
	record(t, figure{Name: what, Value: got, Unit: unit, Limit: &limit})
}

// none requires that a count is 0.
func none(t *testing.T, what string, count float64) {
	t.Helper()
	record(t, figure{Name: what, Value: count, Limit: new(0.0), EveryTime: true})
}

func note(t *testing.T, format string, args ...any) {
	_, name, _ := strings.Cut(t.Name(), "/")
	fmt.Printf("%-36s %s\n", name, fmt.Sprintf(format, args...))
}
