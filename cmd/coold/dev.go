package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/child"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/initflags"
)

// stopGrace is how long a node has between SIGTERM and SIGKILL.
const stopGrace = 5 * time.Second

func devCommand(logs *logFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Create a local cluster if there is none, and run one process per node until Ctrl-C",
		Long: "Create a local cluster if there is none, and run one process per node until Ctrl-C.\n\n" +
			"The log gives each process's id. Kill one to see the others carry on. SIGHUP\n" +
			"makes every node read its folder again, and starts the learners that have been added.",
		Example: "  coold dev\n  coold dev --nodes 7 --profile paper --dir seven",
		Args:    cobra.NoArgs,
	}
	dir := cmd.Flags().String("dir", "", "the cluster's folder `DIR` (default $COOL_DIR, else .cool)")
	flags := initflags.Register(cmd, 4)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		d := &dev{dir: cmp.Or(*dir, os.Getenv("COOL_DIR"), ".cool"), logs: logs, logger: logs.logger("dev"), processes: map[int]*os.Process{}}
		cluster, err := d.openCluster(flags)
		if err != nil {
			return err
		}
		return d.run(cmd.Context(), cluster.IDs())
	}
	return cmd
}

type dev struct {
	dir    string
	logs   *logFlags
	logger hclog.Logger

	processes map[int]*os.Process // by node, also of those that have ended
}

func (d *dev) openCluster(flags *initflags.Flags) (*config.Cluster, error) {
	options, err := flags.Options()
	if err != nil {
		return nil, err
	}
	cluster, err := config.ReadCluster(filepath.Join(d.dir, config.ClusterFileName))
	if errors.Is(err, fs.ErrNotExist) {
		if cluster, err = config.Init(d.dir, options); err == nil {
			d.logger.Info("created a cluster", "dir", d.dir, "n", len(cluster.Nodes), "t", cluster.Faults)
		}
		return cluster, err
	}
	if err != nil {
		return nil, err
	}
	// Flags may be repeated from the first run, but must not be silently ignored.
	for _, flag := range flags.Given() {
		if has, want := setting(flag, cluster, options); has != want {
			return nil, fmt.Errorf("%s has a cluster with %s %v, not %v; leave the flag out, or choose another --dir",
				d.dir, flag, has, want)
		}
	}
	return cluster, nil
}

// setting returns what a cluster has for a flag, and what the options ask for.
func setting(flag string, c *config.Cluster, o config.InitOptions) (has, want any) {
	switch flag {
	case "--nodes":
		return len(c.Nodes), o.Nodes
	case "--faults":
		return c.Faults, *o.Faults
	case "--profile":
		return c.Profile, o.Profile
	case "--round-timeout":
		return c.RoundTimeout, o.RoundTimeout
	case "--input-wait":
		return c.InputWait, o.InputWait
	case "--max-value":
		return config.FormatSize(c.Limits.MaxValue), config.FormatSize(o.Limits.MaxValue)
	}
	host, port, _ := net.SplitHostPort(c.Nodes[0].Peer) // checked when it was read
	if flag == "--hosts" {
		return host, cmp.Or(o.Hosts...)
	}
	first, _ := strconv.Atoi(port)
	return first - 10, o.BasePort
}

type exit struct {
	node int
	err  error
}

// run keeps going when a node ends after the start: that is what the cluster is for.
func (d *dev) run(parent context.Context, ids []int) error {
	nodes, hangups := len(ids), watchHangups()
	ctx, stop := context.WithCancel(parent)
	exits, running := make(chan exit, nodes), 0
	defer func() {
		stop()
		for ; running > 0; running-- {
			<-exits
		}
	}()
	for ; running < nodes; running++ {
		if err := d.start(ctx, ids[running], exits); err != nil {
			return err
		}
	}
	poll := time.NewTicker(50 * time.Millisecond)
	defer poll.Stop()
	for ready := 0; running > 0; {
		select {
		case <-poll.C:
			for ready < nodes && checkReady(ctx, config.NodeDir(d.dir, ids[ready])) == nil {
				ready++
			}
			if ready == nodes {
				poll.Stop()
				d.logger.Info("the cluster is ready; try: coolctl propose hello --dir " + d.dir)
			}
		case <-hangups.signals:
			if hangups.terminalClosed() {
				return nil
			}
			running += d.reload(ctx, exits)
		case e := <-exits:
			running--
			if parent.Err() != nil {
				return nil
			}
			// Exit code 1 is a node that could not start, even if another answers on its port.
			failure, _ := errors.AsType[*exec.ExitError](e.err)
			if slices.Contains(ids, e.node) && (ready < nodes || failure != nil && failure.ExitCode() == exitError) {
				return fmt.Errorf("node %d did not start; its message is above", e.node)
			}
			d.logger.Warn("a node has ended", "node", e.node, "error", e.err,
				"restart", "coold run --dir "+config.NodeDir(d.dir, e.node))
		case <-ctx.Done():
			return nil
		}
	}
	return errors.New("every node has ended")
}

func (d *dev) start(ctx context.Context, node int, exits chan<- exit) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, self, append([]string{"run", "--dir", config.NodeDir(d.dir, node)}, d.logs.args()...)...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, stopGrace
	child.DieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("node %d: %w", node, err)
	}
	d.processes[node] = cmd.Process
	d.logger.Info("started a process", "node", node, "pid", cmd.Process.Pid)
	go func() { exits <- exit{node, cmd.Wait()} }()
	return nil
}
