package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get NAME",
		Short: "Print a decided value",
		Long: `Write the value that t+1 members vouch for to standard output, and nothing else.
With --json, describe it instead. On a terminal, control characters are spelled out.

Exits 0 with a value, 3 on no agreement, 5 if there is no outcome yet, and 6 if the
value has expired. The default timeout is input_wait + 30s.`,
		Example: `  coolctl get release-1.4 --out app.tar.gz
  coolctl get release-1.4 --wait --timeout 10m | tar -tz
  coolctl get release-1.4 --node 3 --json     # what one node says`,
	}
	var (
		in   = a.takeInstance(cmd)
		node = cmd.Flags().Int("node", 0, "take the word of node `I` alone")
		wait = cmd.Flags().Bool("wait", false, "wait while there is no outcome")
		path = cmd.Flags().String("out", "", "write the value to the file `F`, whole or not at all")
	)
	cmd.RunE = func(*cobra.Command, []string) error {
		options := []client.Option{client.Leader(in.Leader)}
		if cmd.Flags().Changed("node") {
			options = append(options, client.Nodes(*node))
		}
		if cmd.Flags().Changed("out") && (*path == "" || *path == "-" && a.json) {
			return usagef("--out is %q; name a file", *path)
		}
		return a.withClient(func(c *client.Client) error {
			return interruptible(func(ctx context.Context) error {
				result, err := a.fetch(ctx, c, *in, *wait, options)
				if err != nil && (ctx.Err() != nil || !errors.Is(err, client.ErrPending)) {
					return err
				}
				out := outcomeOf(*in, result.Outcome, result.Size)
				if result.Outcome == client.Pending && *node == 0 {
					out.WaitingFor = askWaitingFor(ctx, c, *in)
				} else if result.Outcome == client.Pending {
					out.WaitingFor = askWhyNotAt(ctx, c, *in, *node)
				}
				return a.deliver(result, out, *path)
			})
		})
	}
	return cmd
}

func (a *app) fetch(ctx context.Context, c *client.Client, in instance, wait bool, options []client.Option) (client.Result, error) {
	ctx, cancel := a.limit(ctx, outcomeTimeout(c))
	defer cancel()
	progress := a.startProgress("receiving")
	defer progress.end()
	if wait {
		options = append(options, client.Wait())
		progress.explain(ctx, c, in)
	}
	return c.Get(ctx, in.Name, append(options, client.Progress(progress.transferred))...)
}

func (a *app) deliver(result client.Result, out outcomeJSON, path string) error {
	toFile := path != "" && path != "-"
	if result.Outcome == client.Value && toFile {
		if err := writeWhole(path, result.Value); err != nil {
			return err
		}
	}
	switch {
	case a.json:
		if result.Outcome == client.Value {
			out.SHA256 = checksum(result.Value)
		}
		a.out.json(out)
	case result.Outcome != client.Value:
		sayUndecided(a.err, out)
	case toFile:
	case a.out.terminal:
		a.showValue(string(result.Value))
	default:
		_, err := a.out.Write(result.Value)
		return err
	}
	return exitFor(result.Outcome)
}

// showValue keeps a value from giving commands to a terminal.
func (a *app) showValue(value string) {
	text := printableLines(value)
	a.out.printf("%s", text)
	if a.err.terminal && text != "" && text[len(text)-1] != '\n' {
		a.err.printf("\n") // for the prompt
	}
	if text != value {
		a.err.printf("Control characters are spelled out above. For the exact bytes, use --out or a pipe.\n")
	}
}

func (a *app) closeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "close NAME",
		Short: "Make a pending instance end",
		Long: `Tell the members to stop waiting for a name's missing inputs. A member that still has no
input after input_wait goes on without one. The instance ends, if need be in no agreement,
once t+1 honest members have an input or were told to close it. This uses up the name.

One member cannot close a name alone. So if each operator may tell only their own member,
several operators must run this command. It does not wait for the outcome. It exits 0 if
any member was told, and warns if too few were. It exits 6 if the name's value has expired.`,
		Example: "  coolctl close release-1.4\n  coolctl get release-1.4 --wait",
	}
	in := a.takeInstance(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		return a.online(quickTimeout, func(ctx context.Context, c *client.Client) error {
			before := askRecords(ctx, c, *in)
			ended := before != nil && before.Outcome != client.Pending
			if before != nil && !ended && len(before.withInput("given")) == 0 && spelling(in.Name) == "" {
				if meant := askWhatWasMeant(ctx, c, *in); meant != "" {
					a.err.printf("%s: %s, if you meant that instance; this command closes another, which has no input\n", in, meant)
				}
			}
			told, err := c.Expect(ctx, in.Name, client.Leader(in.Leader))
			if err != nil {
				return err
			}
			cluster := c.Cluster()
			expired := ended && before.Outcome == client.Expired
			switch {
			case a.json:
				out := closingJSON{instance: *in, Told: told}
				if expired {
					out.Outcome = before.Outcome.String()
				}
				a.out.json(out)
			case expired:
				sayUndecided(a.out, outcomeOf(*in, before.Outcome, before.Size))
			case ended:
				a.out.printf("%s: has already ended, with the outcome %s\n", in, before.Outcome)
			default:
				a.out.printf("%s: told %s to wait at most %v more for an input\n", in, words.Nodes(told), cluster.InputWait)
			}
			if warning := tooFewTold(len(told), cluster.Faults); warning != "" && !ended {
				a.err.printf("%s\n", warning)
			}
			if expired {
				return errExpired
			}
			return nil
		})
	}
	return cmd
}

type closingJSON struct {
	instance
	Told    []int  `json:"told"`
	Outcome string `json:"outcome,omitempty"` // only if it is expired
}

// tooFewTold returns a warning, unless those told must include t+1 honest members.
func tooFewTold(told, faults int) string {
	rule := fmt.Sprintf("the name ends only once %d honest members have an input or were told to close it", faults+1)
	switch {
	case told <= faults:
		return "That alone is too few: " + rule + ". Ask other operators to close it too."
	case told <= 2*faults:
		return "That may be too few if one of them is faulty: " + rule + ". If it stays pending, ask other operators to close it too."
	}
	return ""
}
