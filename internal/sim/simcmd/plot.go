package simcmd

import (
	"fmt"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim/chart"
)

// plot draws the mean over the seeds, against the first of n, ℓ and t that the sweep varies.
type plot struct {
	grid    *grid
	path    string
	chart   chart.Chart
	profile coolcore.Profile // the first, which brings the yardsticks

	last       *report // the seeds of one point come in a row
	sum, seeds float64
}

func (p *plot) add(r *report) error {
	if r.Seed == p.grid.seeds[0] {
		p.addPoint()
	}
	if p.last == nil {
		p.profile = r.Profile
	}
	p.last, p.sum, p.seeds = r, p.sum+float64(r.TotalBits), p.seeds+1
	return nil
}

func (p *plot) addPoint() {
	r, g, c := p.last, p.grid, &p.chart
	if r == nil {
		return
	}
	x, fixed := float64(r.Nodes), config.FormatSize(r.Size)
	switch c.Y = "bits sent"; {
	case g.nodes > 1:
		c.Title, c.X = "Bits against the number of nodes", "n"
	case g.sizes > 1:
		c.Title, c.X, x, fixed = "Bits against the size of the value", "ℓ (bits)", 8*float64(r.Size), fmt.Sprint("n = ", r.Nodes)
	default:
		c.Title, c.X, x, fixed = "Bits against the faults tolerated", "t", float64(r.Faults), fmt.Sprintf("n = %d, %s", r.Nodes, fixed)
	}
	name := fmt.Sprintf("%v, %s", r.Profile, fixed)
	if g.faults > 1 && c.X != "t" {
		name += fmt.Sprint(", t = ", r.Faults)
	}
	if len(g.adversaries) > 1 {
		name += ", " + string(r.Adversary)
	}
	if len(g.networks) > 1 {
		name += ", " + string(r.Network)
	}
	c.Add(name, x, p.sum/p.seeds)
	if p.sum, p.seeds = 0, 0; r.Profile == p.profile {
		c.AddYardstick("whole values, "+fixed, x, float64(r.WholeBits))
		c.AddYardstick("nℓ, "+fixed, x, float64(r.LowerBound))
	}
}

func (p *plot) end() error {
	if p.addPoint(); p.last == nil {
		return nil
	}
	return p.chart.Save(p.path)
}
