package main

import (
	"bytes"
	"context"
	"fmt"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
)

func deadMembers(ctx context.Context, b *bench) error { return withFault(ctx, b, dead) }

func slowMember(ctx context.Context, b *bench) error {
	b.report.note("All that the slow member sends to the others arrives 50 ms later than it would.")
	return withFault(ctx, b, slow)
}

func withFault(ctx context.Context, b *bench, f fault) error {
	b.report.note("A dead or slow member rules out the fast path. The target of those rows is to be no worse than the release, " +
		"which RELEASE=1 judges in a table of its own.")
	for _, w := range []workload{smallLatency, smallThroughput, largeLatency, delayedLatency} {
		faulty, err := w.measure(ctx, b, f)()
		if err != nil {
			return err
		}
		healthy, err := b.reference(ctx, w.name, w.cluster(""), w.load(b))
		if err != nil {
			return err
		}
		b.addRow(w.reading(f), "no fault", target{}, faulty, healthy)
	}
	return nil
}

// wrongSymbols has learners decode. No member can be made to: while t members send
// wrong offers, a value is decided only if every honest member holds it.
func wrongSymbols(ctx context.Context, b *bench) error {
	b.report.note("The lying member claims success, sends wrong symbols, and works less than an honest one. Learners lack the value " +
		"and decode it. An operation ends when one of them has returned the right bytes, " +
		"and the row fails unless that one corrected t symbols in at least nine values of ten.")
	const work = "1 MiB, one client, read from a learner"
	honest := cluster{members: 4, learners: 3, profile: lean} // with fewer nodes, all would be members
	faulty := honest
	faulty.fault = lying
	load, r := largeLatency.load(b), latencyOf(fmt.Sprintf("%s, m = 4, %s", work, lying))
	ours, theirs, err := inTurn(b, b.measureCOOL(ctx, work, faulty, load, r), b.measureOurs(ctx, work, honest, load))
	if err == nil {
		b.addRow(r, "none do", atMost(1.5), ours, theirs)
	}
	return err
}

// proposeAndRead returns an operation that also waits for the value from a learner.
func proposeAndRead(c *client.Client, learner int) loadgen.Operation {
	propose := loadgen.Propose(c)
	return func(ctx context.Context, name string, value []byte) error {
		if err := propose(ctx, name, value); err != nil {
			return err
		}
		result, err := c.Get(ctx, name, client.Nodes(learner), client.Wait())
		if err == nil && !bytes.Equal(result.Value, value) {
			return fmt.Errorf("node %d returned another value", learner)
		}
		return err
	}
}

// checkCorrected allows for a few values whose wrong symbols came too late to be used.
func checkCorrected(ctx context.Context, learner config.Node, values, liars int) error {
	sums, err := loadgen.Scrape(ctx, learner.HTTP)
	if err != nil {
		return err
	}
	if corrected := sums["cool_corrected_symbols_total"]; corrected < 0.9*float64(values*liars) {
		return fmt.Errorf("node %d corrected only %v symbols in %d values", learner.ID, corrected, values)
	}
	return nil
}
