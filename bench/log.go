package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/cool-bft/cool/internal/loadgen"
)

const (
	inFlight = 1024 // the most operations that any load has
	logNote  = "An append counts when t + 1 members have given it one index. A row of the log fails unless those indexes are distinct, " +
		"the log has grown by exactly so many, and its last entries read back as they were sent."
)

var (
	logLatency    = workload{name: "log, 1 KiB, one client", size: kib, clients: 1, log: true}
	logThroughput = workload{name: "log, 1 KiB, 64 clients", size: kib, clients: 64, rate: true, log: true}
	logFlight     = workload{name: "log, 1 KiB, 1,024 in flight", size: kib, clients: inFlight, rate: true, log: true}
)

func logAgainstCometBFT(ctx context.Context, b *bench) error {
	if err := logFlight.againstCometBFT(ctx, b, atLeast(10)); err != nil {
		return err
	}
	return logLatency.againstCometBFT(ctx, b, atMost(0.5))
}

func logOnMoreMembers(ctx context.Context, b *bench) error {
	for _, w := range pick(b, []workload{logFlight, logThroughput, logLatency}, []workload{logFlight}) {
		small, err := b.reference(ctx, w.name, w.cluster(""), w.load(b))
		if err != nil {
			return err
		}
		for _, n := range pick(b, []int{7, 16}, []int{7}) {
			c, r := w.cluster(""), w.reading("")
			c.members, r.Name = n, fmt.Sprintf("%s, n = %d", w.name, n)
			large, err := b.measureOurs(ctx, r.Name, c, w.load(b))()
			if err != nil {
				return err
			}
			b.addRow(r, "n = 4", target{}, large, small)
		}
	}
	return nil
}

// useLog makes an append the system's operation.
func (b *bench) useLog(ctx context.Context, s *system, c cluster) error {
	b.report.note(logNote)
	s.ledger = newLedger(s.client)
	s.operation = s.ledger.append
	s.check = func(int) error { return s.ledger.check(ctx) }
	switch c.fault {
	case dead, frozen:
		s.check = func(int) error { return errors.Join(checkExcluded(ctx, s.nodes, c.faults()), s.ledger.check(ctx)) }
		return c.exclude(ctx, s)
	case justInTime:
		forbidExclusions(ctx, s)
	}
	return nil
}

// appendEntries adds count entries of 1 KiB as fast as it can.
func appendEntries(ctx context.Context, s *system, count int) error {
	_, err := loadgen.Run(ctx, loadgen.Load{Size: kib, Clients: min(count, inFlight), Count: count, Timeout: patience}, s.operation)
	return err
}
