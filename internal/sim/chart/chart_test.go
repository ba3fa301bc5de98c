package chart

import (
	"math"
	"path/filepath"
	"testing"
)

func TestTheExponentIgnoresTheSmallerHalf(t *testing.T) {
	var c Chart
	var s *Series
	for _, x := range []float64{64, 1, 16, 2, 0, 4, 32} {
		s = c.Add("", x, max(7*math.Pow(x, 1.5), 100))
	}
	if got := s.Exponent(); math.Abs(got-1.5) > 1e-9 {
		t.Errorf("the exponent is %v, want 1.5", got)
	}
}

func TestPointsThatALogarithmCannotShowAreLeftOut(t *testing.T) {
	var c Chart
	path := filepath.Join(t.TempDir(), "chart.svg")
	c.Add("bits", 1, 0)
	if c.Save(path) == nil {
		t.Error("a chart with no points was drawn")
	}
	c.Add("bits", 2, 5)
	if err := c.Save(path); err != nil {
		t.Error(err)
	}
}
