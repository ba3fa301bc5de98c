package compose

import (
	"context"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/initflags"
)

// patience bounds the wait for the other containers at the first start.
const patience = 5 * time.Minute

var mounted = volumes{own: "/cool", exchange: "/exchange"}

// Commands returns the hidden subcommands of coolctl init that the compose file
// runs inside its containers.
func Commands() []*cobra.Command {
	return []*cobra.Command{clientCommand(), nodeCommand(), servingCommand()}
}

func clientCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "compose-client", Short: "Set up the client's volume and cluster.toml", Hidden: true, Args: cobra.NoArgs}
	flags := initflags.Register(cmd, 4)
	published := cmd.Flags().StringArray("published", nil, "where the host reaches the next node")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		options, err := flags.Options()
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), patience)
		defer cancel()
		if err := mounted.setUpClient(ctx, options, *published); err != nil {
			return err
		}
		cmd.Println("The cluster is set up.")
		return nil
	}
	return cmd
}

func nodeCommand() *cobra.Command {
	return &cobra.Command{
		Use: "compose-node ID -- PROGRAM [ARGUMENT]...", Short: "Set up a node's volume, and become the program",
		Hidden: true, Args: cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := strconv.Atoi(args[0])
			if err != nil || id < 1 {
				return usagef("%q is not a node's id; nodes are numbered from 1", args[0])
			}
			program, err := exec.LookPath(args[1])
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), patience)
			defer cancel()
			if err := mounted.setUpNode(ctx, id); err != nil {
				return err
			}
			return syscall.Exec(program, args[1:], os.Environ())
		},
	}
}
