package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
)

// startPoll is a small part of a start, and leaves the node most of the processor.
const startPoll = 5 * time.Millisecond

// A footprint is what a node needs for a log of some length.
type footprint struct{ memoryMiB, startMilliseconds float64 }

func logGrowth(ctx context.Context, b *bench) error {
	b.report.note("The log's memory is the largest resident size that any node has had, with 1,024 appends in flight. " +
		"Start-up lasts from running a killed node again until it has applied the whole log. " +
		"It is the mean of restarts that are spread evenly over the span between two checkpoints.")
	lengths := pick(b, [2]int{100_000, 1_000_000}, [2]int{10_000, 40_000})
	c := logFlight.cluster("")
	found, err := withSystem(ctx, b, b.startCOOL(c), func(s *system) (found [2]footprint, err error) {
		for i, length := range lengths {
			if err := b.growLog(ctx, s, length); err != nil {
				return found, err
			}
			if found[i], err = b.measureFootprint(ctx, s, c, afterEntries(length)); err != nil {
				return found, err
			}
		}
		return found, s.ledger.check(ctx)
	})
	if err != nil {
		return err
	}
	short, long, before := found[0], found[1], afterEntries(lengths[0])
	memory, start := "log, peak memory "+afterEntries(lengths[1])+", n = 4", "log, start-up "+afterEntries(lengths[1])+", n = 4"
	b.report.add(row{memory, "MiB", "the limit", atMost(1)}, long.memoryMiB, 256)
	b.report.add(row{memory, "MiB", before, atMost(2)}, long.memoryMiB, short.memoryMiB)
	b.report.add(row{start, "ms", before, atMost(2)}, long.startMilliseconds, short.startMilliseconds)
	return nil
}

func afterEntries(count int) string { return "after " + humanize.Comma(int64(count)) + " entries" }

// growLog appends until the log has the given length.
func (b *bench) growLog(ctx context.Context, s *system, length int) error {
	if err := appendEntries(ctx, s, length-s.ledger.entries()); err != nil {
		return err
	}
	return b.saveProfile(ctx, "log "+afterEntries(length), s, "heap", "heap")
}

// measureFootprint restarts the last node several times, and appends in between. A node
// applies all that follows its checkpoint again, so a single restart would be a matter of luck.
func (b *bench) measureFootprint(ctx context.Context, s *system, c cluster, when string) (footprint, error) {
	restarts := pick(b, 8, 2)
	span, err := checkpointSpan(ctx, s.nodes[0], s.ledger.entries())
	if err != nil {
		return footprint{}, err
	}
	var f footprint
	for i := range restarts {
		if i > 0 {
			if err := appendEntries(ctx, s, span/restarts); err != nil {
				return f, err
			}
		}
		// A node's peak is forgotten when it ends, so it is read on both sides of the restart.
		before, beforeErr := s.peakMemory()
		took, err := b.timeRestart(ctx, s, c, func() error { return nil })
		after, afterErr := s.peakMemory()
		if err := errors.Join(beforeErr, err, afterErr); err != nil {
			return f, err
		}
		f.memoryMiB = max(f.memoryMiB, float64(max(before, after))/mib)
		f.startMilliseconds += took.Seconds() * 1e3 / float64(restarts)
	}
	if b.profiles != "" { // in a restart of its own, as a profile takes a whole second
		_, err = b.timeRestart(ctx, s, c, func() error {
			return b.saveProfile(ctx, "log start-up "+when, s, "server", "profile?seconds=1")
		})
	}
	return f, err
}

// checkpointSpan returns the mean number of entries between two checkpoints, by a node
// that has seen them all. A log without one is a single span.
func checkpointSpan(ctx context.Context, node config.Node, entries int) (int, error) {
	sums, err := loadgen.Scrape(ctx, node.HTTP)
	index, count := sums["cool_log_checkpoint_index"], sums["cool_log_checkpoints_total"]
	if index == 0 || count == 0 {
		return entries, err
	}
	return int(index / count), nil
}

// timeRestart kills the last node, and returns how long it takes to have applied the log
// again. It calls meanwhile from the node's start until that succeeds.
func (b *bench) timeRestart(ctx context.Context, s *system, c cluster, meanwhile func() error) (time.Duration, error) {
	entries := s.ledger.entries()
	// What the node had not yet got would be catching up, and not starting.
	if err := s.await(ctx, func() error { return checkApplied(ctx, s.nodes, entries) }); err != nil {
		return 0, err
	}
	node := s.killLast()
	start := time.Now()
	if err := b.spawnNode(s, c, node); err != nil {
		return 0, err
	}
	if err := s.poll(ctx, startPoll, meanwhile); err != nil {
		return 0, err
	}
	if err := s.poll(ctx, startPoll, func() error { return checkApplied(ctx, []config.Node{node}, entries) }); err != nil {
		return 0, err
	}
	took := time.Since(start)
	// Appends before its links are up would have it excluded.
	return took, s.await(ctx, func() error { return c.linked(ctx, s.nodes) })
}

func checkApplied(ctx context.Context, nodes []config.Node, entries int) error {
	for _, node := range nodes {
		sums, err := loadgen.Scrape(ctx, node.HTTP)
		if err != nil {
			return err
		}
		if index, missing := int(sums["cool_log_index"]), int(sums["cool_log_missing_entries"]); index != entries || missing > 0 {
			return fmt.Errorf("node %d is at entry %d of %d, and lacks %d earlier ones", node.ID, index, entries, missing)
		}
	}
	return nil
}
