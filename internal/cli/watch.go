package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
)

func (a *app) watchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print outcomes as they are reached",
		Long: `Print each outcome once t+1 members have it, through restarts and outages, until
Ctrl-C, --count or --timeout ends the watch with exit code 0.

It then prints a token on standard error; with --json, every line has one too. A watch
that is resumed from a token skips nothing, but may repeat outcomes.`,
		Example: `  coolctl watch
  coolctl watch --from-start --json
  coolctl watch --resume w1.CHJlbGVhc2Vz...`,
		Args: cobra.NoArgs,
	}
	var (
		flags     = cmd.Flags()
		token     = flags.String("resume", client.FromNow, "go on where the watch that printed `TOKEN` ended")
		fromStart = flags.Bool("from-start", false, "begin with all earlier outcomes")
		count     = flags.Uint("count", 0, "stop after `N` outcomes (default never)")
	)
	cmd.MarkFlagsMutuallyExclusive("resume", "from-start")
	cmd.RunE = func(*cobra.Command, []string) error {
		if flags.Changed("resume") && *token == "" {
			return usagef("--resume is empty, which would skip outcomes; give a token, or use --from-start")
		}
		if *fromStart {
			*token = client.FromStart
		}
		return a.online(0, func(ctx context.Context, c *client.Client) error { return a.watch(ctx, c, *token, *count) })
	}
	return cmd
}

func (a *app) watch(ctx context.Context, c *client.Client, token string, count uint) error {
	w, err := c.Watch(ctx, token)
	if err != nil {
		return err
	}
	defer w.Close()
	a.printHeading()
	for seen := uint(0); count == 0 || seen < count; seen++ {
		var entry client.Entry
		if entry, err = w.Next(); err != nil {
			break
		}
		if a.json {
			token = w.Token()
		}
		if err := a.printEntry(entry, token); err != nil {
			return err // with no token, since that would skip this entry
		}
	}
	a.err.printf("To go on from here: coolctl watch --resume %s\n", w.Token())
	if ctx.Err() != nil {
		return nil
	}
	return err
}
