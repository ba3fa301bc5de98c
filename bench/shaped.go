package main

import (
	"context"
	"fmt"

	"github.com/cool-bft/cool/internal/loadgen"
)

func (p profile) shapedLinks(ctx context.Context, b *bench) error {
	b.report.note("On shaped links, all that a node sends to its peers shares 100 Mbit/s and is delayed by 25 ms. " +
		"The bound is one node's share of the formula's bytes at that rate, plus 3 delays in `lean` and `wide`, and 6 in `paper`. " +
		"The client's links are not shaped, as when each operator feeds the node next to them: " +
		"its upload is in the measured time, and adds nothing to the bound.")
	load, goal := loadgen.Load{Size: 8 * mib, Clients: 1, Count: 1}, atMost(1.25)
	if p == paper {
		goal = atMost(1.3)
	}
	for _, n := range pick(b, []int{4, 7, 16}, []int{4}) {
		c, work := cluster{members: n, profile: p, network: shaped}, fmt.Sprintf("8 MiB on shaped links, n = %d, `%s`", n, p)
		latency, wire := latencyOf(work), mebibytesOf(work+", wire bytes", sample.wireMiB)
		s, err := b.measureCOOL(ctx, work, c, load, latency, wire)()
		if err != nil {
			return err
		}
		b.report.add(row{work, "ms", "bound", goal}, s.milliseconds(), c.linkTime(load.Size).Seconds()*1e3)
		b.report.add(row{work: wire.Name, unit: "MiB", against: "formula"}, s.wireMiB(), c.formula(load.Size)/mib)
		if p == lean {
			continue
		}
		c.profile = lean
		inLean, err := b.reference(ctx, work, c, load)
		if err != nil {
			return err
		}
		b.addRow(latency, "`lean`", target{}, s, inLean)
	}
	return nil
}
