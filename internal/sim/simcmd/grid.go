package simcmd

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

// grid is the runs of a sweep: each cluster with each adversary, network and seed.
type grid struct {
	clusters    []sim.Config
	adversaries []sim.Adversary
	networks    []sim.Network
	seeds       []uint64

	skipped              []error // why other clusters are impossible
	nodes, faults, sizes int     // how many of each were asked for
}

func (o *sweepOptions) grid() (*grid, error) {
	g := new(grid)
	var bad [7]error
	var nodes, faults, bytes []uint64
	var profiles []string
	nodes, bad[0] = counts.numbers("nodes", o.nodes)
	faults, bad[1] = counts.numbers("faults", o.faults)
	bytes, bad[2] = sizes.numbers("size", o.sizes)
	profiles, bad[3] = choices("profile", o.profiles, profileNames)
	g.adversaries, bad[4] = choices("adversary", o.adversaries, sim.Adversaries)
	g.networks, bad[5] = choices("network", o.networks, sim.Networks)
	g.seeds, bad[6] = counts.numbers("seed", o.seeds)
	if err := errors.Join(bad[:]...); err != nil {
		return nil, err
	}
	slices.Sort(nodes)
	g.nodes, g.faults, g.sizes = len(nodes), len(faults), len(bytes)
	clusters := float64(len(profiles)) * float64(g.sizes) * float64(g.nodes) * float64(max(g.faults, 1))
	switch runs := clusters * float64(len(g.adversaries)*len(g.networks)*len(g.seeds)); {
	case runs == 0:
		return nil, errors.New("nothing to sweep, as a list is empty; give it at least one item, or leave out its flag")
	case runs > maxRuns || clusters > maxRuns/100:
		return nil, fmt.Errorf("that is %.3g runs, which is too many; give shorter lists", runs)
	}
	for _, profile := range profiles {
		for _, size := range bytes {
			for _, n := range nodes {
				g.addClusters(o.setting, profile, size, n, faults)
			}
		}
	}
	if len(g.clusters) == 0 {
		return nil, fmt.Errorf("no combination can be simulated; the first is %w", g.skipped[0])
	}
	return g, nil
}

func (g *grid) addClusters(s setting, profile string, size, nodes uint64, faults []uint64) {
	if len(faults) == 0 {
		faults = []uint64{(max(nodes, 1) - 1) / 3}
	}
	for _, t := range faults {
		c := sim.Config{Nodes: int(min(nodes, math.MaxInt32)), Faults: int(min(t, math.MaxInt32))}
		if err := s.complete(&c, int64(size), profile); err != nil {
			g.skipped = append(g.skipped, fmt.Errorf("n = %d, t = %d, %s, %s: %w", nodes, t, config.FormatSize(int64(size)), profile, err))
		} else {
			g.clusters = append(g.clusters, c)
		}
	}
}

func (g *grid) len() int {
	return len(g.clusters) * len(g.adversaries) * len(g.networks) * len(g.seeds)
}

func (g *grid) runs(yield func(sim.Config) bool) {
	for _, c := range g.clusters {
		for _, c.Adversary = range g.adversaries {
			for _, c.Network = range g.networks {
				for _, c.Seed = range g.seeds {
					if !yield(c) {
						return
					}
				}
			}
		}
	}
}
