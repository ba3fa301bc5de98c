package main

import (
	"context"
	"time"

	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/test/compare"
)

// A workload is a timed load on four members, and the figure that is taken of it.
type workload struct {
	name          string
	size, clients int
	network       network
	rate          bool // the figure is operations a second, and not latency
	log           bool // COOL appends the values to its log
}

var (
	smallLatency    = workload{name: "1 KiB, one client", size: kib, clients: 1}
	smallThroughput = workload{name: "1 KiB, 64 clients", size: kib, clients: 64, rate: true}
	largeLatency    = workload{name: "1 MiB, one client", size: mib, clients: 1}
	delayedLatency  = workload{name: "1 KiB, one client, 25 ms between members", size: kib, clients: 1, network: delayed}

	four = cluster{members: 4, profile: lean}
)

func (w workload) load(b *bench) loadgen.Load {
	length := pick(b, 2*time.Second, time.Second)
	if w.network == delayed {
		length = time.Second // its latencies hardly differ
	}
	if w.log && w.rate {
		length = pick(b, 3*time.Second, time.Second) // so that checkpoints fall within it
	}
	return loadgen.Load{Size: w.size, Clients: w.clients, Duration: length}
}

func (w workload) cluster(f fault) cluster {
	c := four
	c.network, c.fault, c.log = w.network, f, w.log
	return c
}

func (w workload) reading(f fault) reading {
	name := w.name + ", n = 4"
	if f != "" {
		name += ", " + string(f)
	}
	if w.rate {
		return reading{compare.Figure{Name: name, Unit: "a second", HigherIsBetter: true}, sample.PerSecond}
	}
	return latencyOf(name)
}

func (w workload) measure(ctx context.Context, b *bench, f fault) func() (sample, error) {
	return b.measureCOOL(ctx, w.name, w.cluster(f), w.load(b), w.reading(f))
}

// addRow sets the same reading of two samples side by side.
func (b *bench) addRow(r reading, against string, goal target, ours, theirs sample) {
	b.report.add(row{r.Name, r.Unit, against, goal}, r.of(ours), r.of(theirs))
	b.report.note("Times are median latencies.")
}

func (w workload) againstEtcd(goal target) func(context.Context, *bench) error {
	return func(ctx context.Context, b *bench) error {
		b.report.note(etcdNote)
		ours, theirs, err := inTurn(b, w.measure(ctx, b, ""), b.measure(ctx, w.name, b.startEtcd, w.load(b)))
		if err == nil {
			b.addRow(w.reading(""), "etcd", goal, ours, theirs)
		}
		return err
	}
}

func (w workload) againstCometBFT(ctx context.Context, b *bench, goal target) error {
	b.report.note(cometNote)
	long := w.load(b)
	long.Duration *= 2 // it commits few blocks in the usual time
	ours, theirs, err := inTurn(b, b.measureOurs(ctx, w.name, w.cluster(""), w.load(b)), b.measure(ctx, w.name, b.startCometBFT, long))
	if err == nil {
		b.addRow(w.reading(""), "CometBFT", goal, ours, theirs)
	}
	return err
}

func againstCometBFT(ctx context.Context, b *bench) error {
	const timesBetter = 4
	b.report.note("Four times better than CometBFT is a ratio of 0.25 for latency, and of 4 for a rate.")
	for _, w := range []workload{smallLatency, smallThroughput, largeLatency} {
		goal := atMost(1.0 / timesBetter)
		if w.rate {
			goal = atLeast(timesBetter)
		}
		if err := w.againstCometBFT(ctx, b, goal); err != nil {
			return err
		}
	}
	return nil
}

func messageDelays(ctx context.Context, b *bench) error {
	s, err := delayedLatency.measure(ctx, b, "")()
	if err == nil {
		r := delayedLatency.reading("")
		b.report.add(row{r.Name, r.Unit, "one delay", atMost(3.5)}, r.of(s), linkDelay.Seconds()*1e3)
	}
	return err
}
