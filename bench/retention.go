package main

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
)

const (
	retained         = 256 * mib
	retentionClients = 64
	// maxKept bounds the run without retention, which would otherwise need 43 GiB. A small store is the faster one.
	maxKept       = 6 * retained
	retentionNote = "The retention rows write named values of 1 MiB, 32 KiB and 1 KiB and log entries of 64 KiB and 1 KiB, " +
		"in the proportions 6 : 32 : 16 : 48 : 48, from 64 clients. The run without retention ends after 1.5 GiB. " +
		"Disk is the blocks of the fullest node's data folder, and memory the resident size of the largest node. " +
		"Both are sampled four times a second, and only with retention. " +
		"An expired name's cost is the growth of a folder in which all have expired, over their number."
)

// A write is one operation of the mixed load.
type write struct {
	size  int
	toLog bool
}

// mixedWrites returns one cycle of the load. Of its bytes, 60 % are large values and 30 % entries.
func mixedWrites() (cycle []write, bytes int64) {
	for _, kind := range []struct {
		write
		count int
	}{{write{mib, false}, 6}, {write{32 * kib, false}, 32}, {write{kib, false}, 16}, {write{64 * kib, true}, 48}, {write{kib, true}, 48}} {
		cycle = append(cycle, slices.Repeat([]write{kind.write}, kind.count)...)
		bytes += int64(kind.size * kind.count)
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(cycle), func(i, j int) { cycle[i], cycle[j] = cycle[j], cycle[i] })
	return cycle, bytes
}

// A mixedRun is what the mixed load cost one cluster.
type mixedRun struct {
	mibPerSecond float64
	processor    float64 // all servers' milliseconds for each MiB
	usage        []usage // over time
	finalDisk    int64
}

func withRetention(ctx context.Context, b *bench) error {
	b.report.note(retentionNote)
	total := cmp.Or(b.retentionBytes, pick[int64](b, 10<<30, 2*retained))
	with, without, err := inTurn(b, b.measureMix(ctx, config.Retention{Size: retained}, total), b.measureMix(ctx, config.Retention{}, min(total, maxKept)))
	if err != nil {
		return err
	}
	work := fmt.Sprintf("%s with %s retained, ", humanize.IBytes(uint64(total)), humanize.IBytes(retained))
	fifth := max(len(with.usage)/5, 1)
	early, late := peakOf(with.usage[:min(2*fifth, len(with.usage))]), peakOf(with.usage[len(with.usage)-fifth:])
	b.report.add(row{work + "rate", "MiB/s", "without retention", atLeast(0.8)}, with.mibPerSecond, without.mibPerSecond)
	b.report.add(row{work + "all servers' processor time", "ms a MiB", "without retention", target{}}, with.processor, without.processor)
	b.report.add(row{work + "peak disk", "MiB", "the limit", atMost(1)}, float64(peakOf(with.usage).disk)/mib, 2*retained/mib)
	b.report.add(row{work + "disk once quiet", "MiB", "the retention", target{}}, float64(with.finalDisk)/mib, retained/mib)
	b.report.add(row{work + "peak memory in the last fifth", "MiB", "in the first two", atMost(1.2)}, float64(late.memory)/mib, float64(early.memory)/mib)
	return b.measureExpiredNames(ctx)
}

func (b *bench) measureMix(ctx context.Context, retention config.Retention, total int64) func() (mixedRun, error) {
	return func() (mixedRun, error) {
		return withSystem(ctx, b, b.startCOOL(cluster{members: 4, profile: lean, retention: retention}), func(s *system) (run mixedRun, err error) {
			stopSampling := func() ([]usage, error) { return nil, nil }
			if !retention.KeepsAll() { // walking folders that keep everything would slow the side that is compared with
				stopSampling = s.sampleUsage()
			}
			var loadErr, timeErr error
			run.mibPerSecond, loadErr = applyMix(ctx, s, total)
			run.processor, _, timeErr = s.processorTime()
			run.processor *= 1e3 * mib / float64(total)
			run.usage, err = stopSampling()
			if err = errors.Join(loadErr, timeErr, err); err == nil && !retention.KeepsAll() {
				run.finalDisk, err = s.settledDisk(ctx)
			}
			return run, err
		})
	}
}

// applyMix fails unless the log has all that was appended, and its end reads back.
func applyMix(ctx context.Context, s *system, total int64) (mibPerSecond float64, err error) {
	cycle, bytes := mixedWrites()
	cycles, entries := (total+bytes-1)/bytes, newLedger(s.client)
	var begun atomic.Int64
	load := loadgen.Load{Size: mib, Clients: retentionClients, Count: int(cycles) * len(cycle), Timeout: patience}
	result, err := loadgen.Run(ctx, load, func(ctx context.Context, name string, value []byte) error {
		w := cycle[int(begun.Add(1))%len(cycle)]
		if w.toLog {
			return entries.append(ctx, name, value[:w.size])
		}
		return s.operation(ctx, randomName(), value[:w.size])
	})
	if err != nil {
		return 0, err
	}
	return float64(cycles*bytes) / mib / result.Elapsed.Seconds(), entries.check(ctx)
}

// nameSize is that of names which share no prefix, and so cost the most.
const nameSize = 32

func randomName() string {
	var name [nameSize / 2]byte
	for i := range name {
		name[i] = byte(rand.Uint32())
	}
	return hex.EncodeToString(name[:])
}

// measureExpiredNames lets many small values expire, and sees what is left of them.
func (b *bench) measureExpiredNames(ctx context.Context) error {
	count := pick(b, 50_000, 10_000)
	c := cluster{members: 4, profile: lean, retention: config.Retention{Age: 5 * time.Second}}
	grown, err := withSystem(ctx, b, b.startCOOL(c), func(s *system) (int64, error) {
		before, err := s.usage()
		if err != nil {
			return 0, err
		}
		load := loadgen.Load{Size: kib, Clients: 64, Count: count, Timeout: patience}
		_, err = loadgen.Run(ctx, load, func(ctx context.Context, _ string, value []byte) error { return s.operation(ctx, randomName(), value) })
		if err == nil {
			err = s.await(ctx, func() error { return checkExpired(ctx, s.nodes, count) })
		}
		if err != nil {
			return 0, err
		}
		after, err := s.settledDisk(ctx)
		return after - before.disk, err
	})
	if err == nil {
		work := fmt.Sprintf("disk for each of %s expired names", humanize.Comma(int64(count)))
		b.report.add(row{work, "bytes", "the name", target{}}, float64(grown)/float64(count), nameSize)
	}
	return err
}

func checkExpired(ctx context.Context, nodes []config.Node, count int) error {
	for _, node := range nodes {
		sums, err := loadgen.Scrape(ctx, node.HTTP)
		if err != nil {
			return err
		}
		if expired := int(sums["cool_expired_values_total"]); expired != count {
			return fmt.Errorf("node %d has let %d of %d values expire", node.ID, expired, count)
		}
	}
	return nil
}
