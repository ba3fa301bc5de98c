// Package chart draws measured series as SVG, and fits exponents to them.
package chart

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Chart is a plot with a logarithmic x axis.
type Chart struct {
	Title, X, Y string
	LinearY     bool // otherwise the y axis is logarithmic too, and the legend gives each slope
	series      []*Series
}

// Series is one line of a [Chart].
type Series struct {
	name      string
	yardstick bool
	points    plotter.XYs // ascending
}

// Add adds a point to the named series, and returns the series. A point that a
// logarithmic axis cannot show is left out.
func (c *Chart) Add(name string, x, y float64) *Series {
	i := slices.IndexFunc(c.series, func(s *Series) bool { return s.name == name })
	if i < 0 {
		i, c.series = len(c.series), append(c.series, &Series{name: name})
	}
	s := c.series[i]
	at, found := slices.BinarySearchFunc(s.points, x, func(p plotter.XY, x float64) int { return cmp.Compare(p.X, x) })
	if x > 0 && (y > 0 || c.LinearY) && !found {
		s.points = slices.Insert(s.points, at, plotter.XY{X: x, Y: y})
	}
	return s
}

// AddYardstick is Add for a series that is computed and not measured. It is dashed.
func (c *Chart) AddYardstick(name string, x, y float64) { c.Add(name, x, y).yardstick = true }

// Exponent fits y = a·x^e by least squares and returns e. It takes the larger
// half of the points, since the paper's claims are about limits.
func (s *Series) Exponent() float64 {
	var xs, ys []float64
	for _, p := range s.points[min(len(s.points)/2, max(len(s.points)-2, 0)):] {
		xs, ys = append(xs, math.Log(p.X)), append(ys, math.Log(p.Y))
	}
	_, slope := stat.LinearRegression(xs, ys, nil, false)
	return slope
}

// The colours stay apart for readers who cannot tell red from green.
var (
	colors = []color.RGBA{
		{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255},
	}
	glyphs = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}, draw.CrossGlyph{}}
	dashes = [][]vg.Length{{6, 3}, {1.5, 2.5}, {8, 2, 1.5, 2}}
)

// Save writes the chart to a file, as SVG.
func (c *Chart) Save(path string) error {
	p := c.frame()
	var measured, yardsticks int
	for _, s := range c.series {
		if len(s.points) == 0 {
			continue
		}
		line, marks, err := plotter.NewLinePoints(s.points)
		if err != nil {
			return err
		}
		p.Add(line)
		if s.yardstick {
			line.Color, line.Dashes = color.Gray{Y: 90}, dashes[yardsticks%len(dashes)]
			p.Legend.Add(s.name, line)
			yardsticks++
			continue
		}
		line.Color, line.Width = colors[measured%len(colors)], 1.5
		marks.Color, marks.Shape = line.Color, glyphs[measured%len(glyphs)]
		p.Add(marks)
		p.Legend.Add(c.label(s), line, marks)
		measured++
	}
	if measured == 0 {
		return errors.New("there is nothing to plot: no point is above zero")
	}
	c.pad(p)
	const margin = 10
	canvas := vgsvg.New(7.5*vg.Inch, 4.5*vg.Inch)
	page := draw.New(canvas)
	page.SetColor(color.White) // the page around it may be dark
	page.Fill(page.Path())
	p.Draw(draw.Crop(page, margin, -margin, margin, -margin))
	var svg bytes.Buffer
	if _, err := canvas.WriteTo(&svg); err != nil {
		return err
	}
	return os.WriteFile(path, svg.Bytes(), 0o666)
}

func (c *Chart) label(s *Series) string {
	if c.LinearY || len(s.points) < 2 {
		return s.name
	}
	return fmt.Sprintf("%s: slope %.2f", s.name, s.Exponent())
}

func (c *Chart) frame() *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = c.Title, c.X, c.Y
	p.X.Scale, p.X.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	if c.LinearY {
		p.Y.Tick.Marker = plot.TickerFunc(linearTicks)
	} else {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
	for _, style := range []*draw.TextStyle{
		&p.Title.TextStyle, &p.Legend.TextStyle, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label,
	} {
		style.Font = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10}
	}
	p.Title.TextStyle.Font.Size, p.Title.Padding, p.Legend.Padding = 12, 10, 3
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, 8
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{Y: 228}, color.Gray{Y: 228}
	p.Add(grid)
	return p
}

// pad leaves room around the points, and above them for the legend.
func (c *Chart) pad(p *plot.Plot) {
	p.X.Min, p.X.Max = p.X.Min/1.15, p.X.Max*1.15
	if c.LinearY {
		p.Y.Min, p.Y.Max = 0, p.Y.Max*1.35
	} else {
		p.Y.Min, p.Y.Max = p.Y.Min/2, p.Y.Max*4
	}
}

// linearTicks marks about five round numbers from zero.
func linearTicks(_, most float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10(most)))
	if most/step < 4 {
		step /= 2
	}
	for v := 0.0; step > 0 && v <= most; v += step {
		ticks = append(ticks, plot.Tick{Value: v, Label: abbreviate(v)})
	}
	return ticks
}

// logTicks marks the powers of ten, and on a short axis their doubles and halves.
func logTicks(least, most float64) (ticks []plot.Tick) {
	steps := []float64{1}
	if most/least < 2000 {
		steps = []float64{1, 2, 5}
	}
	for power := math.Floor(math.Log10(least)); power <= math.Log10(most); power++ {
		for _, step := range steps {
			if v := step * math.Pow(10, power); least <= v && v <= most {
				ticks = append(ticks, plot.Tick{Value: v, Label: abbreviate(v)})
			}
		}
	}
	return ticks
}

func abbreviate(v float64) string {
	suffixes := []string{"", "k", "M", "G", "T", "P"}
	for v >= 1000 && len(suffixes) > 1 {
		v, suffixes = v/1000, suffixes[1:]
	}
	return strconv.FormatFloat(v, 'g', 3, 64) + suffixes[0]
}
