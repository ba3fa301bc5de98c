package main

import "context"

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

// useLog makes an append the system's operation.
func (b *bench) useLog(ctx context.Context, s *system) {
	b.report.note(logNote)
	s.ledger = newLedger(s.client)
	s.operation = s.ledger.append
	s.check = func(int) error { return s.ledger.check(ctx) }
}
