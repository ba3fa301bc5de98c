package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/collector"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/reloader"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/node"
)

func runCommand(logs *logFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --dir DIR",
		Short: "Run one node until SIGTERM or Ctrl-C",
		Long: "Run one node until SIGTERM or Ctrl-C.\n\n" +
			"SIGHUP makes it read its folder again, without a pause. If a file is wrong, the node logs\n" +
			"why and keeps the configuration that it has.",
		Example: "  coold run --dir .cool/node3 --log-format json",
		Args:    cobra.NoArgs,
	}
	dir := nodeDirFlag(cmd)
	profiles := cmd.Flags().String("pprof", "", "serve Go's profiles at this loopback `ADDRESS`, such as 127.0.0.1:6060")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// The node outlives the reader of its log, and the terminal that started it: closing that only reloads.
		signal.Ignore(syscall.SIGPIPE)
		hangups := make(chan os.Signal, 1)
		signal.Notify(hangups, syscall.SIGHUP)
		collector.Pace(0)
		stop, err := serveProfiles(*profiles)
		if err != nil {
			return err
		}
		defer stop()
		n, record, err := startNode(cmd.Context(), *dir, logs)
		if err != nil {
			return err
		}
		go func() { // apart, so that a folder that hangs does not keep the node from stopping
			for range hangups {
				record.Run(n.Reload)
			}
		}()
		select {
		case <-cmd.Context().Done():
		case <-n.Done():
		}
		return n.Close()
	}
	return cmd
}

func startNode(ctx context.Context, dir string, logs *logFlags) (*node.Node, *reloader.Record, error) {
	defer exitIfStuck(ctx, logs, startLimit, "start")()
	local, err := config.LoadNode(dir)
	if err != nil {
		return nil, nil, err
	}
	logger := logs.logger(fmt.Sprint("node", local.ID))
	rpc.SetLogger(logger.Named("grpc"))
	// The record comes first, so that coolctl finds the process after any edit that the start has missed.
	record, unrecorded := reloader.Open(dir)
	n, err := node.Start(dir, node.Options{Logger: logger})
	if err == nil && unrecorded != nil {
		logger.Warn("coolctl cannot have this node reload; send it SIGHUP instead", "error", unrecorded)
	}
	return n, record, err
}

func nodeDirFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("dir", "", "the node's folder `DIR`, such as .cool/node1")
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	return dir
}
