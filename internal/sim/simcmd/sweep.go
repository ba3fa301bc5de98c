package simcmd

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

type sweepOptions struct {
	setting
	nodes, faults, sizes, profiles []string
	adversaries, networks, seeds   []string
	csv, svg                       string
}

func sweepCommand(jsonOutput func() bool) *cobra.Command {
	var o sweepOptions
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Simulate many combinations, and write CSV and SVG",
		Long: `Simulate every combination of the given lists, and write a row of CSV as each run
ends. Ctrl-C keeps the rows so far. A combination that cannot be simulated is
skipped, with a note on standard error.

Separate the items of a list with commas. A list of names may be "all". A list of
numbers may have ranges: 4..16 is every number, and 4..64:3 every third. A range of
sizes doubles, so 1KiB..8KiB is four sizes, and 1KiB..1MiB:4 multiplies by four.

The SVG plots the total bits, as the mean over the seeds, against the first of n, the
size and t that varies. It fits an exponent to the larger half of each line.`,
		Example: `  coolctl sim sweep --nodes 4..64:3 --size 64KiB --svg bits.svg
  coolctl sim sweep --nodes 31 --size 16B..1MiB:4 --profile lean,paper --svg size.svg
  coolctl sim sweep --nodes 4..16 --faults 1..3 --adversary all --seed 1..20 --csv attacks.csv`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			g, err := o.grid()
			if err == nil {
				err = o.checkFiles(g)
			}
			if err != nil {
				return &config.UsageError{Err: err}
			}
			return o.run(cmd, g, jsonOutput())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.nodes, "nodes", []string{"4", "7", "16", "31", "64", "100"}, "the `numbers` of nodes, n")
	flags.StringSliceVar(&o.faults, "faults", nil, "the `numbers` of faulty members tolerated, t (default ⌊(n−1)/3⌋)")
	flags.StringSliceVar(&o.sizes, "size", []string{"1KiB"}, "the `sizes` of the value")
	flags.StringSliceVar(&o.profiles, "profile", []string{"lean"}, "the `names` of profiles: "+sim.Names(profileNames))
	flags.StringSliceVar(&o.adversaries, "adversary", []string{string(sim.NoFaults)}, "the `names` of what t faulty members do: "+sim.Names(sim.Adversaries))
	flags.StringSliceVar(&o.networks, "network", []string{string(sim.Lockstep)}, "the `names` of how messages travel: "+sim.Names(sim.Networks))
	flags.StringSliceVar(&o.seeds, "seed", []string{"1"}, "the `numbers` that seed every random choice")
	o.register(cmd)
	flags.StringVar(&o.csv, "csv", "", "write the CSV to this `file`, and not to standard output")
	flags.StringVar(&o.svg, "svg", "", "draw the plot in this `file`")
	return cmd
}

// checkFiles comes before the runs, which may be long.
func (o *sweepOptions) checkFiles(g *grid) error {
	switch {
	case o.svg != "" && max(g.nodes, g.sizes, g.faults) < 2:
		return errors.New("a plot needs two points; give several --nodes, --size or --faults, separated by commas")
	case o.svg != "" && filepath.Clean(o.svg) == filepath.Clean(o.csv):
		return fmt.Errorf("--csv and --svg both name %s; give each a file of its own", o.svg)
	}
	for _, path := range []string{o.csv, o.svg} {
		if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
			return fmt.Errorf("cannot write %s; create the folder %s first", path, filepath.Dir(path))
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return fmt.Errorf("%s is a folder; name a file", path)
		}
	}
	return nil
}

func (o *sweepOptions) run(cmd *cobra.Command, g *grid, asJSON bool) (err error) {
	var outputs []rows
	if asJSON {
		outputs = append(outputs, &jsonRows{out: cmd.OutOrStdout()})
	}
	if o.csv != "" {
		file, failure := os.Create(o.csv)
		if failure != nil {
			return fmt.Errorf("cannot write %s: %w", o.csv, failure)
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		outputs = append(outputs, &csvRows{out: csv.NewWriter(file)})
	} else if !asJSON {
		outputs = append(outputs, &csvRows{out: csv.NewWriter(cmd.OutOrStdout())})
	}
	if o.svg != "" {
		outputs = append(outputs, &plot{grid: g, path: o.svg})
	}
	for _, reason := range g.skipped {
		cmd.PrintErrln("Skipped", reason)
	}
	// An array has no line end before its last row, so a bar would be drawn over it.
	err = sweep(cmd, g, outputs, isTerminal(cmd.ErrOrStderr()) && (!asJSON || !isTerminal(cmd.OutOrStdout())))
	for _, out := range outputs {
		err = errors.Join(err, out.end())
	}
	return err
}

func isTerminal(w io.Writer) bool {
	stream, knows := w.(interface{ IsTerminal() bool })
	return knows && stream.IsTerminal()
}

// sweep stops after the first run that breaks a guarantee. A bar that cannot be drawn is no loss.
func sweep(cmd *cobra.Command, g *grid, outputs []rows, showProgress bool) error {
	progress := io.Discard
	if showProgress {
		progress = cmd.ErrOrStderr()
	}
	bar := progressbar.NewOptions(g.len(), progressbar.OptionSetWriter(progress), progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20), progressbar.OptionSetPredictTime(false))
	done := 0
	for c := range g.runs {
		bar.Describe(fmt.Sprintf("n = %d, t = %d, %s", c.Nodes, c.Faults, config.FormatSize(c.Size)))
		_ = bar.Set(done)
		r, err := measure(cmd.Context(), c)
		if _ = bar.Clear(); err != nil {
			cmd.PrintErrf("Stopped after %s of %s runs, whose rows are kept.\n", comma(uint64(done)), comma(uint64(g.len())))
			return err
		}
		for _, out := range outputs {
			err = errors.Join(err, out.add(r))
		}
		if err = errors.Join(err, r.broken()); err != nil {
			return err
		}
		done++
	}
	return nil
}
