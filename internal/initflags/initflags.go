// Package initflags has the flags that describe a new cluster, which coolctl init
// and coold dev share.
package initflags

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
)

// Flags are registered on one command.
type Flags struct {
	cmd *cobra.Command

	nodes, faults, basePort                    int
	hosts                                      []string
	profile, roundTimeout, inputWait, maxValue string
	application, checkpointSize                string
	retainAge, retainSize                      string
}

var names = []string{
	"nodes", "faults", "profile", "base-port", "hosts", "round-timeout", "input-wait", "max-value", "application", "checkpoint-size",
	"retain-age", "retain-size",
}

// Register adds the flags to cmd, with the given default for --nodes.
func Register(cmd *cobra.Command, nodes int) *Flags {
	f := &Flags{cmd: cmd}
	set := cmd.Flags()
	set.IntVar(&f.nodes, "nodes", nodes, "make `N` nodes")
	set.IntVar(&f.faults, "faults", 0, "tolerate `T` faulty members (default (N-1)/3)")
	set.StringVar(&f.profile, "profile", "lean", "run this `VARIANT` of the protocol: lean, wide or paper")
	set.IntVar(&f.basePort, "base-port", config.DefaultBasePort, "give node i the three ports that begin at `P`+10i")
	set.StringSliceVar(&f.hosts, "hosts", nil, "the nodes' `HOSTS`, with commas: one for all nodes, or one for each (default 127.0.0.1)")
	set.StringVar(&f.roundTimeout, "round-timeout", "500ms", "let each step of the protocol wait for `D` for its last members")
	set.StringVar(&f.inputWait, "input-wait", "60s", "let the members wait for `D` for the remaining inputs of a name")
	set.StringVar(&f.maxValue, "max-value", "64MiB", "accept values of up to this `SIZE`")
	set.StringVar(&f.application, "application", "", "the `NAME` of the state machine that a program of yours runs on the log (default none)")
	set.StringVar(&f.checkpointSize, "checkpoint-size", config.FormatSize(config.DefaultCheckpointSize), "log at least this `SIZE` between two checkpoints")
	set.StringVar(&f.retainAge, "retain-age", "", "delete values and entries that are older than `D`, such as 30d (default never)")
	set.StringVar(&f.retainSize, "retain-size", "", "delete the oldest values and entries while a node keeps more than this `SIZE` (default never)")
	return f
}

// Given returns the flags that were set, such as "--nodes".
func (f *Flags) Given() []string {
	var given []string
	for _, name := range names {
		if f.cmd.Flags().Changed(name) {
			given = append(given, "--"+name)
		}
	}
	return given
}

// Options returns what the flags say. An error is a [config.UsageError].
func (f *Flags) Options() (config.InitOptions, error) {
	o := config.InitOptions{Nodes: f.nodes}
	for _, host := range f.hosts {
		o.Hosts = append(o.Hosts, strings.TrimSpace(host))
	}
	if f.cmd.Flags().Changed("faults") {
		o.Faults = &f.faults
	}
	if err := o.Profile.UnmarshalText([]byte(f.profile)); err != nil {
		return o, usage("profile", err)
	}
	var err error
	if o.BasePort, err = positive("base-port", f.basePort, nil); err != nil {
		return o, err
	}
	timeout, err := config.ParseDuration(f.roundTimeout)
	if o.RoundTimeout, err = positive("round-timeout", timeout, err); err != nil {
		return o, err
	}
	wait, err := config.ParseDuration(f.inputWait)
	if o.InputWait, err = positive("input-wait", wait, err); err != nil {
		return o, err
	}
	size, err := config.ParseSize(f.maxValue)
	if o.Limits.MaxValue, err = positive("max-value", int(size), err); err != nil {
		return o, err
	}
	o.Log.Application = f.application
	size, err = config.ParseSize(f.checkpointSize)
	if o.Log.CheckpointSize, err = positive("checkpoint-size", int(size), err); err != nil {
		return o, err
	}
	o.Retention, err = f.retention()
	return o, err
}

func (f *Flags) retention() (r config.Retention, err error) {
	if f.cmd.Flags().Changed("retain-age") {
		r.Age, err = config.ParseDuration(f.retainAge)
		if r.Age, err = positive("retain-age", r.Age, err); err != nil {
			return r, err
		}
	}
	if f.cmd.Flags().Changed("retain-size") {
		r.Size, err = config.ParseSize(f.retainSize)
		r.Size, err = positive("retain-size", r.Size, err)
	}
	return r, err
}

// positive refuses zero, which in InitOptions would silently mean the default.
func positive[T ~int | ~int64](flag string, value T, err error) (T, error) {
	if err == nil && value <= 0 {
		err = fmt.Errorf("it is %v, and must be above 0", value)
	}
	if err != nil {
		return 0, usage(flag, err)
	}
	return value, nil
}

func usage(flag string, err error) error {
	return &config.UsageError{Err: fmt.Errorf("--%s: %w", flag, err)}
}
