package main

import (
	"context"
	"fmt"
	"time"

	"github.com/cool-bft/cool/internal/loadgen"
)

func (p profile) wireBytes(ctx context.Context, b *bench) error {
	b.report.note("The formula is m(m − 1)/k times the value in `lean` and `wide`, and twice that in `paper`. " +
		"Wire bytes are all that the nodes wrote to each other, with TLS, under two clients without a pause.")
	sizes := pick(b, []int{4, 7, 16, 31}, []int{4, 7})
	if p == wide {
		sizes = sizes[1:] // at n = 4 it has the code of lean
	}
	for _, n := range sizes {
		c, where := cluster{members: n, profile: p}, fmt.Sprintf("n = %d, `%s`", n, p)
		// A large cluster decides few values a second.
		load := loadgen.Load{Size: mib, Clients: 2, Duration: time.Duration(1+n/16) * time.Second}
		wire, protocol := mebibytesOf("wire bytes of 1 MiB, "+where, sample.wireMiB), mebibytesOf("protocol bytes of 1 MiB, "+where, sample.protocolMiB)
		s, err := b.measureCOOL(ctx, "1 MiB, two clients, "+where, c, load, wire, protocol)()
		if err != nil {
			return err
		}
		b.report.add(row{wire.Name, "MiB", "formula", atMost(1.03)}, s.wireMiB(), c.formula(mib)/mib)
		b.report.add(row{work: protocol.Name, unit: "MiB", against: "formula"}, s.protocolMiB(), c.formula(mib)/mib)
	}
	return nil
}

func (p profile) peakMemory(ctx context.Context, b *bench) error {
	b.report.note("Peak memory is the largest resident size of any node, for one value on a fresh cluster.")
	load := loadgen.Load{Size: 64 * mib, Clients: 1, Count: 1}
	for _, n := range pick(b, []int{4, 16}, []int{4}) {
		work := fmt.Sprintf("peak memory for 64 MiB, n = %d, `%s`", n, p)
		s, err := b.measureCOOL(ctx, work, cluster{members: n, profile: p}, load, mebibytesOf(work, sample.memoryMiB))()
		if err != nil {
			return err
		}
		b.report.add(row{work, "MiB", "5 × the value + 64 MiB", atMost(1)}, s.memoryMiB(), float64(5*load.Size/mib+64))
	}
	return nil
}

func tenTimes(ctx context.Context, b *bench) error {
	b.report.note("The ratio of 64 MiB to 6.4 MiB is that of the two medians.")
	const size = 64 * mib
	measure := func(work string, size, count int) func() (sample, error) {
		return b.measureCOOL(ctx, work, four, loadgen.Load{Size: size, Clients: 1, Count: count}, latencyOf(work))
	}
	const work = "64 MiB, one client, n = 4"
	large, small, err := inTurn(b, measure(work, size, 3), measure("6.4 MiB, one client, n = 4", size/10, 9))
	if err == nil {
		b.addRow(latencyOf(work), "6.4 MiB", target{limit: 12, upper: true, ofMedians: true}, large, small)
	}
	return err
}
