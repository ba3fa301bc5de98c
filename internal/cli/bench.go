package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/loadgen"
	"github.com/cool-bft/cool/internal/words"
)

const benchHelp = `Propose random values under fresh names, and report latency, throughput and bytes.
Each client proposes its next value when t+1 members have confirmed its last.

The values stay on every node's disk, under names that start with "bench-", and a run
can write gigabytes. Use a cluster that you can spare.

Bytes are all that the nodes sent each other meanwhile, by the /metrics of those that
answer. --timeout limits each proposal, and the first to fail ends the run with exit
code 1. After that or Ctrl-C, the report covers what was confirmed.`

const benchExamples = `  coolctl bench                                # 1 KiB, one client, 10 s
  coolctl bench --clients 64 --duration 30s
  coolctl bench --size 1MiB --count 100 --json | jq .latency_seconds.p50`

const (
	maxBenchClients = 10_000
	// benchSettle bounds the wait for the slower members' bytes.
	benchSettle = 3 * time.Second
)

func (a *app) benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "bench", Short: "Load the cluster, and report latency, throughput and bytes",
		Long: benchHelp, Example: benchExamples, Args: cobra.NoArgs,
	}
	var load loadgen.Load
	size := cmd.Flags().String("size", "1KiB", "the `SIZE` of each value")
	duration := cmd.Flags().String("duration", "10s", "start proposals for `D`")
	cmd.Flags().IntVar(&load.Clients, "clients", 1, "keep `N` proposals in flight")
	cmd.Flags().IntVar(&load.Count, "count", 0, "make `N` proposals, however long they take")
	cmd.MarkFlagsMutuallyExclusive("duration", "count")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		bytes, err := config.ParseSize(*size)
		if err != nil {
			return usagef("--size: %w", err)
		}
		if !cmd.Flags().Changed("count") {
			if load.Duration, err = config.ParseDuration(*duration); err != nil {
				return usagef("--duration: %w", err)
			}
		}
		if load.Count <= 0 && load.Duration <= 0 {
			return usagef("there is nothing to measure; give --count or --duration above 0")
		}
		if load.Clients < 1 || load.Clients > maxBenchClients {
			return usagef("--clients is %d; use 1 to %d", load.Clients, maxBenchClients)
		}
		return a.withClient(func(c *client.Client) error {
			if limit := c.Cluster().MaxValue; bytes > int64(limit) {
				return usagef("--size is %s and the cluster's limit is %s", config.FormatSize(bytes), config.FormatSize(limit))
			}
			load.Size, load.Timeout = int(bytes), outcomeTimeout(c)
			if a.timeout != nil {
				load.Timeout = *a.timeout
			}
			return interruptible(func(ctx context.Context) error { return a.bench(ctx, c, load) })
		})
	}
	return cmd
}

func (a *app) bench(ctx context.Context, c *client.Client, load loadgen.Load) error {
	local, err := config.LoadClient(a.dir)
	if err != nil {
		return err
	}
	// Besides failing early, this keeps the handshakes out of the first latencies.
	opening, cancel := a.limit(ctx, quickTimeout)
	defer cancel()
	if _, err := c.Status(opening); err != nil {
		return err
	}
	nodes := loadgen.Reachable(ctx, local.Cluster.Nodes)
	before, beforeErr := loadgen.ReadTraffic(ctx, nodes)
	result, err := loadgen.Run(ctx, load, loadgen.Propose(c))
	if result.Operations() == 0 {
		return err
	}
	report := newBenchReport(c.Cluster(), load, result)
	// The bytes of an unconfirmed proposal would be charged to the others.
	if err == nil && beforeErr == nil && len(nodes) > 0 {
		after, afterErr := loadgen.SettledTraffic(ctx, nodes, benchSettle)
		// A node that restarts counts from zero again.
		if sent := after.Since(before); afterErr == nil && sent.Protocol >= 0 && sent.Wire >= 0 {
			report.Bytes = &benchBytes{Protocol: int64(sent.Protocol), Wire: int64(sent.Wire)}
			for _, node := range nodes {
				report.Bytes.Nodes = append(report.Bytes.Nodes, node.ID)
			}
		}
	}
	report.ids, report.Complete = local.Cluster.IDs(), err == nil
	if a.json {
		a.out.json(report)
	} else {
		report.print(a.out)
	}
	return err
}

type benchReport struct {
	N          int          `json:"n"`
	T          int          `json:"t"`
	K          int          `json:"k"`
	Profile    string       `json:"profile"`
	Size       int          `json:"size"`
	Clients    int          `json:"clients"`
	Complete   bool         `json:"complete"`
	Operations int          `json:"operations"`
	Seconds    float64      `json:"seconds"`
	PerSecond  float64      `json:"operations_per_second"`
	Latency    benchLatency `json:"latency_seconds"`
	Bytes      *benchBytes  `json:"bytes,omitempty"`

	ids []int // of all nodes
}

type benchLatency struct {
	Min float64 `json:"min"`
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

type benchBytes struct {
	Protocol int64 `json:"protocol"`
	Wire     int64 `json:"wire"`
	Nodes    []int `json:"nodes"` // those counted
}

func newBenchReport(c client.Cluster, load loadgen.Load, result loadgen.Result) benchReport {
	at := func(percent float64) float64 { return result.Percentile(percent).Seconds() }
	return benchReport{
		N: c.Nodes, T: c.Faults, K: c.Pieces, Profile: c.Profile, Size: load.Size, Clients: load.Clients,
		Operations: result.Operations(), Seconds: result.Elapsed.Seconds(), PerSecond: result.PerSecond(),
		Latency: benchLatency{at(0), at(50), at(90), at(99), at(100)},
	}
}

func (r benchReport) print(out *stream) {
	line := func(label, format string, args ...any) {
		out.printf("%s %s\n", out.paint(bold, fmt.Sprintf("%-11s", label)), fmt.Sprintf(format, args...))
	}
	l := r.Latency
	line("cluster", "n = %d, t = %d, k = %d, %s profile", r.N, r.T, r.K, r.Profile)
	line("load", "values of %s, %d at a time", showSize(r.Size), r.Clients)
	line("decided", "%s in %.2f s", humanize.Comma(int64(r.Operations)), r.Seconds)
	line("throughput", "%s a second, %s/s", humanize.CommafWithDigits(r.PerSecond, 2), humanize.IBytes(uint64(r.PerSecond*float64(r.Size))))
	line("latency", "min %.2f, p50 %.2f, p90 %.2f, p99 %.2f, max %.2f ms", l.Min*1e3, l.P50*1e3, l.P90*1e3, l.P99*1e3, l.Max*1e3)
	switch {
	case !r.Complete:
		out.notes([]string{"The run ended early, so bytes are not counted."})
	case r.Bytes == nil:
		out.notes([]string{"Bytes are not counted: they need the nodes' /metrics, at the http addresses in cluster.toml, before and after the run."})
	default:
		line("protocol", "%s", r.perDecision(r.Bytes.Protocol))
		line("wire", "%s", r.perDecision(r.Bytes.Wire))
		if uncounted := r.uncounted(); len(uncounted) > 0 {
			out.notes([]string{"Bytes leave out " + words.Nodes(uncounted) + ", whose /metrics did not answer."})
		}
	}
}

func (r benchReport) perDecision(total int64) string {
	each := float64(total) / float64(r.Operations)
	text := humanize.IBytes(uint64(each)) + " a decision"
	if r.Size > 0 {
		text += fmt.Sprintf(", %.2f × the value", each/float64(r.Size))
	}
	return text
}

func (r benchReport) uncounted() (ids []int) {
	for _, id := range r.ids {
		if !slices.Contains(r.Bytes.Nodes, id) {
			ids = append(ids, id)
		}
	}
	return ids
}
