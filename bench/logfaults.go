package main

import (
	"context"
	"fmt"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
)

func logWithoutMember(ctx context.Context, b *bench) error {
	b.report.note("A dead member was killed, and a frozen one was stopped with its connections open. " +
		"The load begins when every other member has excluded it, and the row fails unless that still holds at the end.")
	for _, w := range pick(b, []workload{logFlight, logThroughput}, []workload{logFlight}) {
		// The healthy cluster goes in the middle, so that it is next to both.
		order := []fault{dead, "", frozen}
		if b.repeat%2 == 1 {
			order = []fault{frozen, "", dead}
		}
		samples := map[fault]sample{}
		for _, f := range order {
			s, err := w.measure(ctx, b, f)()
			if err != nil {
				return err
			}
			samples[f] = s
		}
		for _, f := range []fault{dead, frozen} {
			b.addRow(w.reading(f), "no fault", atLeast(0.8), samples[f], samples[""])
		}
	}
	return nil
}

// exclude appends until the dead or frozen members are excluded, since an idle log excludes nobody.
func (c cluster) exclude(ctx context.Context, s *system) error {
	if c.fault == frozen {
		// The client, too, should have a connection that goes silent.
		if err := appendEntries(ctx, s, inFlight); err != nil {
			return err
		}
		if err := s.freezeFirst(c.faults()); err != nil {
			return err
		}
	}
	return s.await(ctx, func() error {
		if err := appendEntries(ctx, s, 1); err != nil {
			return err
		}
		return checkExcluded(ctx, s.nodes, c.faults())
	})
}

func checkExcluded(ctx context.Context, nodes []config.Node, want int) error {
	for _, node := range nodes {
		sums, err := loadgen.Scrape(ctx, node.HTTP)
		if err != nil {
			return err
		}
		if excluded := int(sums["cool_log_excluded"]); excluded != want {
			return fmt.Errorf("node %d excludes %d members, and not %d", node.ID, excluded, want)
		}
	}
	return nil
}
