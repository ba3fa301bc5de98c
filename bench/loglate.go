package main

import (
	"context"
	"errors"
	"time"
)

// exclusionPoll is below round_timeout, which is the least that an exclusion lasts.
const exclusionPoll = 200 * time.Millisecond

func logWithLateMember(ctx context.Context, b *bench) error {
	b.report.note("The member that is just in time sends an empty batch shortly before each round's grace ends, and carries no entries. " +
		"The row fails if it is ever seen to be excluded.")
	for _, w := range pick(b, []workload{logFlight, logLatency}, []workload{logLatency}) {
		long := w.load(b)
		long.Duration = pick(b, 6*time.Second, time.Second) // its rounds are few
		late, err := b.measureOurs(ctx, w.name, w.cluster(justInTime), long)()
		if err != nil {
			return err
		}
		healthy, err := b.reference(ctx, w.name, w.cluster(""), w.load(b))
		if err != nil {
			return err
		}
		b.addRow(w.reading(justInTime), "no fault", target{}, late, healthy)
	}
	return nil
}

// forbidExclusions adds to the system's check. Rounds without the late member are fast, so
// a short exclusion would flatter the figure, and could be over by the end of the load.
func forbidExclusions(ctx context.Context, s *system) {
	watching, stop := context.WithCancel(ctx)
	s.closers = append(s.closers, stop)
	seen := make(chan error, 1)
	go func() {
		var err error
		for ; err == nil && watching.Err() == nil; time.Sleep(exclusionPoll) {
			err = checkExcluded(ctx, s.nodes[:1], 0)
		}
		seen <- err
	}()
	check := s.check
	s.check = func(operations int) error {
		stop()
		return errors.Join(<-seen, check(operations))
	}
}
