package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) logCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "log",
		Short: "Print the log's entries in their order",
		Long: `Print the entries on which t+1 members agree, up to the log's present end. That includes
every append that was acknowledged before the command began.

Each entry is one line, with control characters spelled out. For the exact bytes use
--json, which has them in base64. With --follow, go on through restarts and outages until
Ctrl-C, --limit or --timeout ends the command with exit code 0.

A cluster with a retention deletes old entries. Without --from, the command begins with the
first entry that remains. It never skips one after that. If the next entry has been deleted,
it exits 6 and gives the first index that remains.`,
		Example: `  coolctl log
  coolctl log --from 1000 --limit 10
  coolctl log --follow --json | jq -r '.value | @base64d'
  coolctl log --node 3      # that node's own copy`,
		Args: cobra.NoArgs,
	}
	var options client.LogOptions
	flags := cmd.Flags()
	flags.Uint64Var(&options.From, "from", 0, "begin with the entry at `INDEX` (default the first that remains)")
	flags.Uint64Var(&options.Limit, "limit", 0, "stop after `N` entries (default all)")
	flags.BoolVar(&options.Follow, "follow", false, "wait for further entries")
	flags.IntVar(&options.Node, "node", 0, "take the word of node `I` alone")
	cmd.RunE = func(*cobra.Command, []string) error {
		if flags.Changed("node") && options.Node == 0 {
			return usagef("--node is 0, and nodes are numbered from 1")
		}
		if options.From == 0 {
			options.From, options.Skipped = 1, func(first uint64) {
				options.From = first
				a.err.printf("The entries before index %d have expired.\n", first)
			}
		}
		options.Unsure = func(reason error) {
			a.err.printf("%s the latest entries may be missing: %v\n", a.err.paint(yellow, "coolctl:"), reason)
		}
		return a.online(0, func(ctx context.Context, c *client.Client) error {
			if options.Follow {
				return a.explainExpiry(a.followLog(ctx, c, &options))
			}
			return a.explainExpiry(a.printLog(ctx, c, &options))
		})
	}
	return cmd
}

type expiredEntryJSON struct {
	Outcome    string `json:"outcome"`
	From       uint64 `json:"from"`
	FirstIndex uint64 `json:"first_index"`
}

// explainExpiry gives exit code 6 to a read that has met deleted entries.
func (a *app) explainExpiry(err error) error {
	gone, expired := errors.AsType[*client.ExpiredError](err)
	if !expired {
		return err
	}
	if a.json {
		a.out.json(expiredEntryJSON{client.Expired.String(), gone.Index, gone.First})
	}
	a.err.printf("%s %v; to go on without the deleted entries, use --from %d\n", a.err.paint(red, "coolctl:"), gone, gone.First)
	return errExpired
}

// printLog and followLog take a pointer, since From moves if the first entries are skipped.
func (a *app) printLog(ctx context.Context, c *client.Client, options *client.LogOptions) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// By default only the first entry has a timeout, since a long log or a pager takes any time.
	first := time.AfterFunc(quickTimeout, func() {
		if a.timeout == nil {
			cancel(a.late())
		}
	})
	defer first.Stop()
	buffer := bufio.NewWriterSize(a.out, 64<<10)
	defer buffer.Flush() // a.out keeps the failure
	out, count := &stream{to: buffer, terminal: a.out.terminal, color: a.out.color}, 0
	for e, err := range c.Log(ctx, *options) {
		if late, ok := errors.AsType[lateError](context.Cause(ctx)); ok && err != nil {
			return fmt.Errorf("%w: %w", late, err)
		} else if err != nil {
			return err
		}
		if count++; count == 1 {
			first.Stop()
			a.printLogHeading(out)
		}
		if a.printLogEntry(out, e); out.failure != nil {
			return out.failure
		}
	}
	if count == 0 && !a.json {
		a.err.printf("There are no entries from index %d on.\n", options.From)
	}
	return nil
}

func (a *app) followLog(ctx context.Context, c *client.Client, options *client.LogOptions) error {
	var count uint64
	for e, err := range c.Log(ctx, *options) {
		if err != nil {
			if ctx.Err() == nil && count == 0 || errors.Is(err, client.ErrExpired) {
				return err
			}
			a.err.printf("To go on from here, use --from %d\n", options.From+count)
			// A timeout is the usual end, unless nothing could have come.
			if ctx.Err() == nil || ctx.Err() == context.DeadlineExceeded && errors.Is(err, client.ErrUnavailable) {
				return err
			}
			return nil
		}
		if count++; count == 1 {
			a.printLogHeading(a.out)
		}
		if a.printLogEntry(a.out, e); a.out.failure != nil {
			return a.out.failure
		}
	}
	return nil
}

// logFormat has room for a random id, and has the value last, since it may be of any length.
const logFormat = "%8v  %8v  %6v  %-26s  %s"

func (a *app) printLogHeading(out *stream) {
	if !a.json {
		out.printf("%s\n", out.paint(bold, fmt.Sprintf(logFormat, "INDEX", "ROUND", "MEMBER", "ID", "VALUE")))
	}
}

type logEntryJSON struct {
	Index  uint64 `json:"index"`
	Round  uint64 `json:"round"`
	Member int    `json:"member"`
	ID     string `json:"id"`
	Value  []byte `json:"value"`
}

// printLogEntry spells out control characters for a pipe too, or a line end in a value
// could pass for another entry.
func (a *app) printLogEntry(out *stream, e client.LogEntry) {
	if !a.json {
		out.printf(logFormat+"\n", e.Index, e.Round, e.Member, showID(e.ID), words.Printable(string(e.Value)))
		return
	}
	if e.Value == nil {
		e.Value = []byte{} // which is "", and not null
	}
	out.json(logEntryJSON(e))
}
