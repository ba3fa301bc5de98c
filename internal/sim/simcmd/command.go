// Package simcmd is the command "coolctl sim".
package simcmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sim"
)

const help = `Run the real protocol code in virtual time, with no cluster, and print each
phase's bits, the rounds and the outcome, beside the paper's formula, the cost of
sending whole values, and the lower bound nℓ. The same flags give the same run.

Every run is checked against the protocol's guarantees. The exit code is 0 if
they held, whatever the outcome, and 1 if one was broken.`

const examples = `  coolctl sim --nodes 31 --size 1MiB
  coolctl sim --nodes 31 --size 1MiB --profile paper --json
  coolctl sim --nodes 1000 --faults 3 --size 64KiB
  coolctl sim --nodes 4 --adversary splitter --network partitioned --seed 7 --trace
  coolctl sim --scenario paper --trace
  coolctl sim sweep --nodes 4,16,64,253 --size 64KiB --csv bits.csv --svg bits.svg`

// Command returns the command. jsonOutput tells whether --json was given.
func Command(jsonOutput func() bool) *cobra.Command {
	var o runOptions
	cmd := &cobra.Command{
		Use:     "sim",
		Short:   "Simulate the protocol and count its bits",
		Long:    help,
		Example: examples,
		Args:    noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := o.config(cmd)
			if err != nil {
				return &config.UsageError{Err: err}
			}
			return simulate(cmd, c, o.trace, jsonOutput())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&o.nodes, "nodes", 0, "the number of nodes, n")
	flags.StringVar(&o.size, "size", "1KiB", "the size of the value")
	flags.StringVar(&o.profile, "profile", "lean", "lean, wide or paper")
	flags.IntVar(&o.faults, "faults", 0, "the number of faulty members tolerated, t (default ⌊(n−1)/3⌋)")
	flags.StringVar(&o.adversary, "adversary", string(sim.NoFaults), "what t faulty members do: "+sim.Names(sim.Adversaries))
	flags.StringVar(&o.network, "network", string(sim.Lockstep), "how messages travel: "+sim.Names(sim.Networks))
	flags.Uint64Var(&o.seed, "seed", 1, "the seed of every random choice")
	o.register(cmd)
	flags.BoolVar(&o.trace, "trace", false, "tell the run step by step")
	flags.StringVar(&o.scenario, "scenario", "", "play a prepared run: "+strings.Join(scenarioNames(), ", "))
	flags.Uint64Var(&o.replay, "replay", 0, "play the run with this number in 'make soak'")
	flags.Uint64Var(&o.replayLog, "replay-log", 0, "play the run of the ordered log with this number in 'make soak LOG=1'")
	suggest(cmd, "scenario", scenarioNames())
	cmd.AddCommand(sweepCommand(jsonOutput))
	return cmd
}

func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	return &config.UsageError{Err: fmt.Errorf("unexpected argument %q; see '%s --help'", args[0], cmd.CommandPath())}
}

func scenarioNames() (names []string) {
	for _, s := range sim.Scenarios {
		names = append(names, s.Name)
	}
	return names
}

func suggest[T ~string](cmd *cobra.Command, flag string, choices []T) {
	words := strings.Split(sim.Names(choices), ", ")
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

var profileNames = []string{"lean", "wide", "paper"}

// setting holds the flags that are the same in all runs of a sweep.
type setting struct {
	leader   int
	restarts string
	fastPath bool
}

// register follows the command's other flags, for which it offers completions too.
func (s *setting) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&s.leader, "leader", 0, "broadcast from this member")
	flags.StringVar(&s.restarts, "restarts", string(sim.NoRestarts), "which honest nodes restart: "+sim.Names(sim.RestartPatterns))
	flags.BoolVar(&s.fastPath, "fast-path", true, "let lean and wide members offer the fast path")
	suggest(cmd, "profile", profileNames)
	suggest(cmd, "adversary", sim.Adversaries)
	suggest(cmd, "network", sim.Networks)
	suggest(cmd, "restarts", sim.RestartPatterns)
}

// complete fills in the rest of a run, and checks that it can be simulated.
func (s *setting) complete(c *sim.Config, size int64, profile string) error {
	c.Size, c.Leader, c.Restarts, c.NoFastPath = int(min(size, 1<<30)), s.leader, sim.Restarts(s.restarts), !s.fastPath
	if err := c.Profile.UnmarshalText([]byte(profile)); err != nil {
		return err
	}
	p, err := c.Protocol()
	if err != nil {
		return err
	}
	return checkMemory(p, *c)
}

// memoryLimit bounds the symbols and values that the nodes of one run may hold.
const memoryLimit = 8 << 30

// checkMemory refuses a run that could take the machine's memory. It assumes the
// worst: that every node keeps every symbol that it is sent, and decodes.
func checkMemory(p *coolcore.Protocol, c sim.Config) error {
	perLink := int64(p.Code().SymbolSize(c.Size))
	if c.Profile == coolcore.Paper {
		perLink *= 2
	}
	need := int64(c.Nodes) * (int64(p.Members())*perLink + int64(c.Size))
	if need <= memoryLimit {
		return nil
	}
	const mebibyte = 1 << 20
	fits := int64(float64(c.Size)*memoryLimit/float64(need)) >> 10 << 10
	if fits > mebibyte {
		fits -= fits % mebibyte
	}
	return fmt.Errorf("%d nodes could hold %d GiB of symbols, and the simulator allows %d; lower --size to %s",
		c.Nodes, (need+1<<30-1)>>30, memoryLimit>>30, config.FormatSize(fits))
}

type runOptions struct {
	setting
	nodes, faults      int
	size, profile      string
	adversary, network string
	seed               uint64
	trace              bool
	scenario           string
	replay, replayLog  uint64
}

func (o *runOptions) config(cmd *cobra.Command) (sim.Config, error) {
	given := cmd.Flags().Changed
	for _, whole := range []string{"scenario", "replay", "replay-log"} {
		for _, flag := range []string{"replay", "replay-log", "nodes", "size", "profile", "faults", "leader", "adversary", "network", "restarts", "seed", "fast-path"} {
			if given(whole) && flag != whole && given(flag) && (whole == "scenario" || flag != "profile") {
				return sim.Config{}, fmt.Errorf("--%s fixes the whole run; leave out --%s", whole, flag)
			}
		}
	}
	switch {
	case given("scenario"):
		s, err := sim.FindScenario(o.scenario)
		return s.Config, err
	case given("replay"), given("replay-log"):
		c := sim.Random(o.replay)
		if given("replay-log") {
			c = sim.RandomLog(o.replayLog)
		}
		if given("profile") {
			err := c.Profile.UnmarshalText([]byte(o.profile))
			return c, err
		}
		return c, nil
	case !given("nodes"):
		return sim.Config{}, errors.New("say what to simulate, such as --nodes 31 --size 1MiB, or --scenario paper")
	}
	c := sim.Config{Nodes: o.nodes, Faults: o.faults, Adversary: sim.Adversary(o.adversary), Network: sim.Network(o.network), Seed: o.seed}
	if !given("faults") {
		c.Faults = (o.nodes - 1) / 3
	}
	size, err := config.ParseSize(o.size)
	if err != nil {
		return c, fmt.Errorf("--size: %w", err)
	}
	err = o.complete(&c, size, o.profile)
	return c, err
}

func simulate(cmd *cobra.Command, c sim.Config, trace, asJSON bool) error {
	out := cmd.OutOrStdout()
	if trace {
		if c.Trace = out; asJSON {
			c.Trace = cmd.ErrOrStderr()
		}
	}
	if c.Entries > 0 {
		return simulateLog(cmd, c, asJSON)
	}
	r, err := measure(cmd.Context(), c)
	switch {
	case err != nil:
		return err
	case asJSON:
		err = writeJSON(out, r)
	default:
		if trace {
			fmt.Fprintln(out)
		}
		err = r.print(out)
	}
	return errors.Join(err, r.broken())
}
