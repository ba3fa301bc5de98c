// Coold is the COOL daemon. One process runs one node.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/plain"
	"github.com/cool-bft/cool/internal/version"
)

const exitError, exitUsage = 1, 2

func main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	logs := logFlags{queue: newLogQueue(os.Stderr)}
	defer logs.flush()
	parsed := false
	root := &cobra.Command{
		Use:           "coold",
		Short:         "Run nodes of a COOL cluster, which agree on values even if some of them lie",
		Example:       "  coold dev                       # a local cluster of four\n  coold run --dir .cool/node3     # one node",
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := errors.Join(cmd.ValidateRequiredFlags(), logs.check())
			parsed = err == nil
			exitIfStuck(ctx, &logs, stopLimit, "stop")
			return err
		},
	}
	root.SetFlagErrorFunc(plain.FlagError)
	logs.register(root)
	root.AddCommand(runCommand(&logs), devCommand(&logs), checkCommand(&logs), restoreCommand(&logs), readyCommand(), &cobra.Command{
		Use: "version", Short: "Print the release", Args: cobra.NoArgs,
		Run: func(*cobra.Command, []string) { fmt.Println("coold", version.String()) },
	})

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, usage := errors.AsType[*config.UsageError](err); usage || !parsed {
		fmt.Fprintf(os.Stderr, "coold: %s\nSee '%s --help'.\n", plain.Text(err), cmd.CommandPath())
		return exitUsage
	}
	logs.fatal(errors.New(plain.Text(err)))
	return exitError
}
