package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/loadgen"
)

// A mix is how many appends and how many proposals are in flight on one cluster.
type mix struct {
	name               string
	appends, proposals int
}

// mixRates are in operations a second.
type mixRates struct{ appends, proposals float64 }

func logBesideNamed(ctx context.Context, b *bench) error {
	b.report.note("The log and named instances run at once, each with a client of its own and 1,024 operations in flight. " +
		"They share the processors, so the two ratios add up to 1 if neither costs the other more than its share.")
	var rates [3]mixRates
	for i, m := range []mix{{"log alone", inFlight, 0}, {"log beside named instances", inFlight, inFlight}, {"named instances alone", 0, inFlight}} {
		var err error
		rates[i], err = withSystem(ctx, b, b.startCOOL(logFlight.cluster("")), func(s *system) (mixRates, error) { return b.applyMix(ctx, s, m) })
		if err != nil {
			return err
		}
	}
	logAlone, both, namedAlone := rates[0], rates[1], rates[2]
	b.report.add(row{work: "log, 1 KiB, beside saturated named instances, n = 4", unit: "a second", against: "alone"}, both.appends, logAlone.appends)
	b.report.add(row{work: "named instances, 1 KiB, beside a saturated log, n = 4", unit: "a second", against: "alone"}, both.proposals, namedAlone.proposals)
	return nil
}

// applyMix counts only while both loads are at full strength. A starved one would
// otherwise make up for it when the other has ended.
func (b *bench) applyMix(ctx context.Context, s *system, m mix) (mixRates, error) {
	proposer, err := client.Open(s.dir)
	if err != nil {
		return mixRates{}, err
	}
	s.closers = append(s.closers, func() { _ = proposer.Close() }) // the cluster is gone by then

	stop := make(chan struct{})
	loads, running := errgroup.WithContext(ctx)
	begin := func(clients int, operation loadgen.Operation) *atomic.Int64 {
		done := new(atomic.Int64)
		if clients > 0 {
			load := loadgen.Load{Size: kib, Clients: clients, Duration: 2 * patience, Timeout: patience, Stop: stop}
			loads.Go(func() error {
				_, err := loadgen.Run(running, load, counted(operation, done))
				return err
			})
		}
		return done
	}
	appends, proposals := begin(m.appends, s.operation), begin(m.proposals, loadgen.Propose(proposer))
	// Operations end in waves of all that are in flight, so a span must hold some of each load.
	count := func(least time.Duration, waves int) (rates mixRates, err error) {
		start, appendsBefore, proposalsBefore := time.Now(), appends.Load(), proposals.Load()
		time.Sleep(least)
		err = s.await(running, func() error {
			appended, proposed, seconds := appends.Load()-appendsBefore, proposals.Load()-proposalsBefore, time.Since(start).Seconds()
			if appended < int64(waves*m.appends) || proposed < int64(waves*m.proposals) {
				return fmt.Errorf("%s: only %d appends and %d proposals ended in %.0f s", m.name, appended, proposed, seconds)
			}
			rates = mixRates{float64(appended) / seconds, float64(proposed) / seconds}
			return nil
		})
		return rates, err
	}
	rates, err := b.countAfterWarmUp(ctx, s, m.name, count)
	close(stop)
	if err := errors.Join(err, loads.Wait()); err != nil {
		return mixRates{}, err
	}
	return rates, s.ledger.check(ctx)
}

func (b *bench) countAfterWarmUp(ctx context.Context, s *system, work string, count func(time.Duration, int) (mixRates, error)) (mixRates, error) {
	load := logFlight.load(b)
	if _, err := count(warmUp(load).Duration, 1); err != nil {
		return mixRates{}, err
	}
	finishProfiles, err := b.startProfiles(ctx, work, s, load.Duration)
	if err != nil {
		return mixRates{}, err
	}
	rates, err := count(load.Duration, pick(b, 8, 1))
	return rates, errors.Join(err, finishProfiles())
}

func counted(operation loadgen.Operation, done *atomic.Int64) loadgen.Operation {
	return func(ctx context.Context, name string, value []byte) error {
		err := operation(ctx, name, value)
		if err == nil {
			done.Add(1)
		}
		return err
	}
}
