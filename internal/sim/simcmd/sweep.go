package simcmd

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
	"github.com/cool-bft/cool/internal/sim/chart"
)

type sweepOptions struct {
	setting
	nodes           []int
	sizes, profiles []string
	csv, svg        string
}

func sweepCommand(jsonOutput func() bool) *cobra.Command {
	var o sweepOptions
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Simulate many cluster or value sizes, and write CSV and SVG",
		Long: `Simulate every combination of the given nodes, sizes and profiles, and write one
row of CSV for each. The SVG plots total bits against n, or against the value's
size if there is only one n, with the exponent fitted to the larger half.`,
		Example: `  coolctl sim sweep --nodes 4,16,64,253 --size 64KiB --svg bits.svg
  coolctl sim sweep --nodes 10,100,1000 --faults 3 --csv learners.csv
  coolctl sim sweep --nodes 31 --size 16B,1KiB,64KiB,1MiB --profile lean,paper --svg size.svg`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			configs, err := o.configs(cmd)
			if err != nil {
				return &config.UsageError{Err: err}
			}
			return o.run(cmd, configs, jsonOutput())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntSliceVar(&o.nodes, "nodes", []int{4, 7, 16, 31, 64, 100}, "the numbers of nodes")
	flags.StringSliceVar(&o.sizes, "size", []string{"1KiB"}, "the sizes of the value")
	flags.StringSliceVar(&o.profiles, "profile", []string{"lean"}, "any of lean, wide and paper")
	o.register(cmd)
	flags.StringVar(&o.csv, "csv", "", "write the CSV to this file, and not to standard output")
	flags.StringVar(&o.svg, "svg", "", "draw the plot in this file")
	return cmd
}

func (o *sweepOptions) configs(cmd *cobra.Command) (all []sim.Config, err error) {
	o.nodes = slices.Compact(slices.Sorted(slices.Values(o.nodes)))
	for _, profile := range o.profiles {
		for _, size := range o.sizes {
			for _, nodes := range o.nodes {
				c, err := o.config(cmd, nodes, size, profile)
				if err != nil {
					return nil, err
				}
				all = append(all, c)
			}
		}
	}
	switch {
	case len(all) == 0:
		return nil, errors.New("nothing to sweep; give at least one --nodes, --size and --profile")
	case o.svg != "" && len(o.nodes) < 2 && len(o.sizes) < 2:
		return nil, errors.New("a plot needs two points; give several --nodes or several --size, separated by commas")
	case o.svg != "" && filepath.Clean(o.svg) == filepath.Clean(o.csv):
		return nil, fmt.Errorf("--csv and --svg both name %s; give each a file of its own", o.svg)
	}
	for _, path := range []string{o.csv, o.svg} { // before the runs, which may be long
		if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
			return nil, fmt.Errorf("cannot write %s; create the folder %s first", path, filepath.Dir(path))
		}
	}
	return all, nil
}

func (o *sweepOptions) run(cmd *cobra.Command, configs []sim.Config, asJSON bool) error {
	var reports []*report
	for _, c := range configs {
		r, err := measure(cmd.Context(), c)
		if err == nil {
			err = r.broken()
		}
		if err != nil {
			return err
		}
		reports = append(reports, r)
	}
	var errs []error
	if asJSON {
		errs = append(errs, writeJSON(cmd.OutOrStdout(), reports))
	}
	if o.csv != "" {
		errs = append(errs, os.WriteFile(o.csv, table(reports), 0o666))
	} else if !asJSON {
		_, err := cmd.OutOrStdout().Write(table(reports))
		errs = append(errs, err)
	}
	if o.svg != "" {
		errs = append(errs, plot(reports, len(o.nodes) > 1).Save(o.svg))
	}
	return errors.Join(errs...)
}

func table(reports []*report) []byte {
	header := strings.Fields("n t members k profile size symbol_bits adversary network seed outcome rounds" +
		" total_bits paper_bits whole_value_bits lower_bound_bits")
	for phase := range coolcore.Phases {
		header = append(header, coolcore.Phase(phase).String())
	}
	rows := [][]string{header}
	for _, r := range reports {
		row := strings.Fields(fmt.Sprintln(r.Nodes, r.Faults, r.Members, r.K, r.Profile, r.Size, r.SymbolBits,
			r.Adversary, r.Network, r.Seed, r.Outcome, r.Rounds, r.TotalBits, r.PaperBits, r.WholeBits, r.LowerBound))
		for _, bits := range r.result.Bits {
			row = append(row, strconv.FormatUint(bits, 10))
		}
		rows = append(rows, row)
	}
	var b bytes.Buffer
	_ = csv.NewWriter(&b).WriteAll(rows) // a Buffer does not fail
	return b.Bytes()
}

func plot(reports []*report, byNodes bool) *chart.Chart {
	c := &chart.Chart{Title: "Bits against the size of the value", X: "ℓ (bits)", Y: "bits sent"}
	if byNodes {
		c.Title, c.X = "Bits against the number of nodes", "n"
	}
	for _, r := range reports {
		x, fixed := 8*float64(r.Size), fmt.Sprint("n = ", r.Nodes)
		if byNodes {
			x, fixed = float64(r.Nodes), config.FormatSize(r.Size)
		}
		c.Add(fmt.Sprintf("%v, %s", r.Profile, fixed), x, float64(r.TotalBits))
		if r.Profile == reports[0].Profile {
			c.AddYardstick("whole values, "+fixed, x, float64(r.WholeBits))
			c.AddYardstick("nℓ, "+fixed, x, float64(r.LowerBound))
		}
	}
	return c
}
