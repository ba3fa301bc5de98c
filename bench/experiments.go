package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/test/compare"
)

const kib, mib = 1 << 10, 1 << 20

// An experiment adds one sample to each of its rows whenever it runs.
type experiment struct {
	name    string
	group   string // another name, which it shares
	repeats int
	run     func(context.Context, *bench) error
}

var experiments = []experiment{
	{"latency", "etcd", 5, smallLatency.againstEtcd},
	{"throughput", "etcd", 5, smallThroughput.againstEtcd},
	{"large", "etcd", 5, largeLatency.againstEtcd},
	{"dead", "faults", 3, deadMembers},
	{"wrong", "faults", 3, wrongSymbols},
	{"wire", "", 3, wireBytes},
	{"encode", "codec", 5, encoding},
	{"decode", "codec", 5, decoding},
	{"memory", "", 3, peakMemory},
	{"scale", "", 3, tenTimes},
	{"shaped", "", 3, shapedLinks},
}

func experimentNames() string {
	var names, groups []string
	for _, e := range experiments {
		names = append(names, e.name)
		if e.group != "" {
			groups = append(groups, e.group)
		}
	}
	return strings.Join(names, ", ") + "; or the groups " + strings.Join(slices.Compact(groups), ", ")
}

// choose returns the experiments in a list of names, or all if it is empty.
func choose(list string) ([]experiment, error) {
	names := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' })
	for _, name := range names {
		if !slices.ContainsFunc(experiments, func(e experiment) bool { return name == e.name || name == e.group }) {
			return nil, fmt.Errorf("there is no row %q; choose from %s", name, experimentNames())
		}
	}
	return slices.DeleteFunc(slices.Clone(experiments), func(e experiment) bool {
		return len(names) > 0 && !slices.Contains(names, e.name) && !slices.Contains(names, e.group)
	}), nil
}

// A workload is a timed load on four members, and the figure that is taken of it.
type workload struct {
	name          string
	size, clients int
	unit          string
	figure        func(sample) float64
	target        target // against etcd
}

var (
	smallLatency    = workload{"1 KiB, one client", kib, 1, "ms", sample.milliseconds, atMost(2)}
	smallThroughput = workload{"1 KiB, 64 clients", kib, 64, "a second", sample.PerSecond, atLeast(1)}
	largeLatency    = workload{"1 MiB, one client", mib, 1, "ms", sample.milliseconds, atMost(0.7)}

	four = cluster{nodes: 4}
)

func (b *bench) timed(size, clients int) loadgen.Load {
	return loadgen.Load{Size: size, Clients: clients, Duration: pick(b, 2*time.Second, time.Second)}
}

func (w workload) compare(ctx context.Context, b *bench, r row, ours cluster, theirs starter) error {
	r.work, r.unit = w.name+", n = 4"+r.work, w.unit
	load, read := b.timed(w.size, w.clients), reading{compare.Figure{Name: r.work, Unit: w.unit, HigherIsBetter: !w.target.upper}, w.figure}
	first, second, err := inTurn(b, b.measureCOOL(ctx, w.name, ours, load, read), b.measure(ctx, w.name, theirs, load))
	if err == nil {
		b.report.add(r, w.figure(first), w.figure(second))
		b.report.note("Times are median latencies.")
	}
	return err
}

func (w workload) againstEtcd(ctx context.Context, b *bench) error {
	b.report.note(etcdNote)
	return w.compare(ctx, b, row{against: "etcd", target: w.target}, four, b.startEtcd)
}

func deadMembers(ctx context.Context, b *bench) error {
	for _, w := range []workload{smallLatency, smallThroughput, largeLatency} {
		r := row{work: ", t dead", against: "none dead", target: target{1, w.target.upper}}
		if err := w.compare(ctx, b, r, cluster{nodes: 4, dead: true}, b.startCOOL(four)); err != nil {
			return err
		}
	}
	return nil
}

func wrongSymbols(ctx context.Context, b *bench) error {
	b.report.note("The lying member claims success and sends wrong symbols. It works less than an honest one, " +
		"and the others hold the value, so they find the mismatch and need not decode.")
	r := row{work: ", t send wrong symbols", against: "none do", target: atMost(1.5)}
	return largeLatency.compare(ctx, b, r, cluster{nodes: 4, lying: true}, b.startCOOL(four))
}

func wireBytes(ctx context.Context, b *bench) error {
	b.report.note("The formula is m(m − 1) symbols in `lean`, and twice that in `paper`. " +
		"Wire bytes are all that the nodes wrote to each other, with TLS, under two clients without a pause.")
	for _, n := range pick(b, []int{4, 7, 16, 31}, []int{4, 7}) {
		c := cluster{nodes: n}
		formula, err := c.formula(mib)
		if err != nil {
			return err
		}
		work := fmt.Sprintf("1 MiB, two clients, n = %d", n)
		load := b.timed(mib, 2)
		load.Duration *= time.Duration(1 + n/16) // a large cluster decides few values a second
		wire, protocol := fmt.Sprintf("wire bytes of 1 MiB, n = %d", n), fmt.Sprintf("protocol bytes of 1 MiB, n = %d", n)
		s, err := b.measureCOOL(ctx, work, c, load, mebibytesOf(wire, sample.wireMiB), mebibytesOf(protocol, sample.protocolMiB))()
		if err != nil {
			return err
		}
		b.report.add(row{wire, "MiB", "formula", atMost(1.03)}, s.wireMiB(), formula/mib)
		b.report.add(row{work: protocol, unit: "MiB", against: "formula"}, s.protocolMiB(), formula/mib)
	}
	return nil
}

func peakMemory(ctx context.Context, b *bench) error {
	const size = 64 * mib
	b.report.note("Peak memory is the largest resident size of any node, for one value on a fresh cluster.")
	for _, n := range pick(b, []int{4, 16}, []int{4}) {
		work := fmt.Sprintf("peak memory for 64 MiB, n = %d", n)
		s, err := b.measureCOOL(ctx, work, cluster{nodes: n}, loadgen.Load{Size: size, Clients: 1, Count: 1}, mebibytesOf(work, sample.memoryMiB))()
		if err != nil {
			return err
		}
		b.report.add(row{work, "MiB", "5 × the value + 64 MiB", atMost(1)}, s.memoryMiB(), 5*size/mib+64)
	}
	return nil
}

func tenTimes(ctx context.Context, b *bench) error {
	const size = 64 * mib
	large, small, err := inTurn(b,
		b.measureCOOL(ctx, "64 MiB, one client", four, b.timed(size, 1), latencyOf("64 MiB, one client, n = 4")),
		b.measureCOOL(ctx, "6.4 MiB, one client", four, b.timed(size/10, 1), latencyOf("6.4 MiB, one client, n = 4")))
	if err == nil {
		b.report.add(row{"64 MiB, one client, n = 4", "ms", "6.4 MiB", atMost(12)}, large.milliseconds(), small.milliseconds())
	}
	return err
}

func shapedLinks(ctx context.Context, b *bench) error {
	b.report.note("On shaped links, all that a node sends to its peers shares 100 Mbit/s and is delayed by 25 ms. " +
		"The bound is one node's share of the formula's bytes at that rate, plus 7 delays in `lean` and 6 in `paper`. " +
		"The client's links are not shaped, as when each operator feeds the node next to them: " +
		"its upload is in the measured time, and adds nothing to the bound.")
	load := loadgen.Load{Size: 8 * mib, Clients: 1, Count: 1}
	for _, n := range pick(b, []int{4, 7, 16}, []int{4}) {
		work := fmt.Sprintf("8 MiB on shaped links, n = %d", n)
		both := []cluster{{nodes: n, shaped: true}, {nodes: n, shaped: true, profile: coolcore.Paper}}
		measure := func(c cluster) func() (sample, error) {
			name := fmt.Sprintf("%s, `%v`", work, c.profile)
			return b.measureCOOL(ctx, work, c, load, latencyOf(name), mebibytesOf(name+", wire bytes", sample.wireMiB))
		}
		lean, paper, err := inTurn(b, measure(both[0]), measure(both[1]))
		if err != nil {
			return err
		}
		for i, s := range []sample{lean, paper} {
			bound, boundErr := both[i].linkTime(load.Size)
			formula, formulaErr := both[i].formula(load.Size)
			if err := errors.Join(boundErr, formulaErr); err != nil {
				return err
			}
			work := fmt.Sprintf("%s, `%v`", work, both[i].profile)
			b.report.add(row{work, "ms", "bound", atMost(1.3)}, s.milliseconds(), bound.Seconds()*1e3)
			b.report.add(row{work: work + ", wire bytes", unit: "MiB", against: "formula"}, s.wireMiB(), formula/mib)
		}
		b.report.add(row{work: work + ", `lean`", unit: "ms", against: "`paper`"}, lean.milliseconds(), paper.milliseconds())
	}
	return nil
}
