package cli

import (
	"context"
	"fmt"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) listCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List instances by name, pending ones too",
		Long: `List the stored instances in the order of their names. An outcome has the support of
t+1 members. A pending instance may rest on one member's word, so the members that report
it are shown. An expired instance is shown with the size that its value had.

With --json, each instance is one line. There is no timeout by default.`,
		Example: `  coolctl list
  coolctl list --pending
  coolctl list --limit 50 --after release-1.4     # the next page`,
		Args: cobra.NoArgs,
	}
	var (
		flags   = cmd.Flags()
		pending = flags.Bool("pending", false, "list only instances that are pending at some member")
		limit   = flags.Uint("limit", 0, "stop after `N` instances (default all)")
		after   = flags.String("after", "", "start after `NAME`")
		leader  = flags.Int("after-leader", 0, "with --after: start after that name's broadcast by member `I`")
	)
	cmd.RunE = func(*cobra.Command, []string) error {
		options := []client.Option{client.After(*after, *leader)}
		if *pending {
			options = append(options, client.PendingOnly())
		}
		return a.online(0, func(ctx context.Context, c *client.Client) error {
			return a.list(ctx, c, *limit, options)
		})
	}
	return cmd
}

func (a *app) list(ctx context.Context, c *client.Client, limit uint, options []client.Option) error {
	var count uint
	var last client.Entry
	for entry, err := range c.List(ctx, options...) {
		if err != nil {
			return err
		}
		if limit > 0 && count == limit {
			next := "--after " + shellWord(last.Name)
			if last.Leader != 0 {
				next += fmt.Sprint(" --after-leader ", last.Leader)
			}
			a.err.printf("There are more; go on with %s\n", next)
			return nil
		}
		if count++; count == 1 {
			a.printHeading()
		}
		if last = entry; a.printEntry(entry, "") != nil {
			return a.out.failure
		}
	}
	if count == 0 && !a.json {
		a.err.printf("There are none.\n")
	}
	return nil
}

// entryFormat has the name last, so that rows line up however long the next name is.
const entryFormat = "%-12s  %13s  %6s  %s"

func (a *app) printHeading() {
	if !a.json {
		a.out.printf("%s\n", a.out.paint(bold, fmt.Sprintf(entryFormat, "OUTCOME", "BYTES", "LEADER", "NAME")))
	}
}

func (a *app) printEntry(e client.Entry, token string) error {
	if a.json {
		a.out.json(struct {
			outcomeJSON
			Holders []int  `json:"holders,omitempty"`
			Token   string `json:"token,omitempty"`
		}{outcomeOf(instance{e.Name, e.Leader}, e.Outcome, e.Size), e.Holders, token})
		return a.out.failure
	}
	size, leader, name := "-", "-", showName(e.Name)
	if wasValue(e.Outcome) {
		size = humanize.Comma(int64(e.Size))
	}
	if e.Leader != 0 {
		leader = strconv.Itoa(e.Leader)
	}
	if e.Outcome == client.Pending {
		name += "  (at " + words.Nodes(e.Holders) + ")"
	}
	a.out.printf(entryFormat+"\n", e.Outcome, size, leader, name)
	return a.out.failure
}
