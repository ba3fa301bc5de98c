package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/words"
)

// appending is the command line of append.
type appending struct {
	value           []byte
	file, lines, id string
	nodes           []int
}

func (a *app) appendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "append (VALUE | --file F | --file - | --lines F | --lines -)",
		Short: "Add entries to the log, and print their indexes",
		Long: `Add an entry to the ordered log, and wait until t+1 members give the same index for it.
With --lines, each line is an entry, and the log keeps their order.

An entry with the id and the bytes of a recent one is not logged again, so with --id it
is safe to repeat the command. The lines' ids are then ID.1, ID.2 and so on.

Exits 0 if all is in the log, and 5 if at the timeout something may or may not be. The
timeout, by default 30s, is for each entry, so it does not end a long run of lines.`,
		Example: `  coolctl append hello
  coolctl append --file order.json --id order-1041
  coolctl append --lines events.txt --id import-7
  tail -f app.log | coolctl append --lines - --node 2   # only through your own member`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	p, flags := new(appending), cmd.Flags()
	flags.StringVar(&p.file, "file", "", "read one entry from `F`, or from standard input if F is -")
	flags.StringVar(&p.lines, "lines", "", "make an entry of each line of `F`, or of standard input if F is -")
	flags.StringVar(&p.id, "id", "", "the entry's `ID` (default a random one)")
	flags.IntSliceVar(&p.nodes, "node", nil, "give the entries only to member `I`; may be repeated")
	cmd.Args = func(_ *cobra.Command, args []string) error { return p.check(args, flags.Changed) }
	cmd.RunE = func(*cobra.Command, []string) error {
		return a.withClient(func(c *client.Client) error {
			if p.lines != "" {
				return a.appendLines(c, p)
			}
			return a.appendValue(c, p)
		})
	}
	return cmd
}

func (p *appending) check(args []string, given func(flag string) bool) error {
	sources := len(args)
	for flag, path := range map[string]string{"file": p.file, "lines": p.lines} {
		if !given(flag) {
			continue
		}
		if sources++; path == "" {
			return fmt.Errorf("--%s is empty; name a file, or - for standard input", flag)
		}
	}
	switch {
	case len(args) > 1:
		return fmt.Errorf("there are %d values; put quotes around one that has spaces, or use --lines for several", len(args))
	case sources != 1:
		return errors.New("give one of a VALUE, --file and --lines")
	case len(args) == 1:
		p.value = []byte(args[0])
	}
	if given("id") {
		return entry.CheckOwnID(p.id)
	}
	return nil
}

func (p *appending) options() (options []client.Option) {
	if p.id != "" {
		options = append(options, client.ID(p.id))
	}
	if p.nodes != nil {
		options = append(options, client.Nodes(p.nodes...))
	}
	return options
}

func (a *app) appendValue(c *client.Client, p *appending) (err error) {
	if p.file != "" {
		tooLarge := func(name, size string) error { return entryTooLarge(name, size, c.MaxEntry()) }
		if p.value, err = a.readUpTo(p.file, c.MaxEntry(), tooLarge); err != nil {
			return err
		}
	}
	return interruptible(func(interrupt context.Context) error {
		ctx, stop := a.watchAppends(interrupt, c)
		appended, err := c.Append(ctx, p.value, p.options()...)
		stop()
		if err == nil {
			a.printAppended(appendedOf(p.value), appended)
			return nil
		}
		failure, sent := errors.AsType[*client.AppendError](err)
		if !sent {
			return err
		}
		var advice string
		if failure.MayBeLogged && !errors.Is(err, client.ErrTooOld) {
			advice = fmt.Sprintf("To append it only if it is missing, repeat the command soon with --id %s.", shellWord(failure.ID))
		}
		return a.sayAppendFailed(ctx, err, advice)
	})
}

func entryTooLarge(name, size string, limit int) error {
	remedy := "split it, or propose it under a name and append the name"
	if limit < entry.MaxValue {
		remedy = "split it, or raise limits.max_value in cluster.toml on every node"
	}
	return fmt.Errorf("%s has %s and the limit for an entry is %s; %s", name, size, config.FormatSize(limit), remedy)
}

// sayAppendFailed prints an error itself, since it matters after Ctrl-C too, and returns the exit code.
func (a *app) sayAppendFailed(ctx context.Context, err error, notes ...string) error {
	code := exitError(codeError)
	if late, ok := errors.AsType[lateError](context.Cause(ctx)); ok && errors.Is(err, ctx.Err()) {
		if err = fmt.Errorf("%w: %w", late, err); errors.Is(err, client.ErrPending) {
			code = errPending
		}
	} else if errors.Is(err, context.Canceled) {
		err = errors.New(strings.TrimSuffix("interrupted: "+err.Error(), ": "+context.Canceled.Error()))
	}
	text := strings.Join(append([]string{a.explainFailure(err).Error()}, notes...), "\n")
	a.err.printf("%s %s\n", a.err.paint(red, "coolctl:"), printableLines(strings.TrimSpace(text)))
	return code
}

// lateError says which timeout has run out.
type lateError string

func (e lateError) Error() string { return string(e) }

func (a *app) late() lateError {
	if a.timeout == nil {
		return lateError(fmt.Sprintf("the default --timeout of %v ran out", quickTimeout))
	}
	return lateError(fmt.Sprintf("the --timeout of %v ran out", *a.timeout))
}

// watchAppends says what slow appends wait for, and ends its context when one has waited for
// the whole timeout. Nothing else may write to standard error until stop has returned.
func (a *app) watchAppends(ctx context.Context, c *client.Client) (_ context.Context, stop func()) {
	// An append that cannot be sent fails a little sooner, and says the same.
	const every, sayAfter = 50 * time.Millisecond, 1500 * time.Millisecond
	ctx, cancel := context.WithCancelCause(ctx)
	timeout := *cmp.Or(a.timeout, new(quickTimeout))
	var watcher sync.WaitGroup
	watcher.Go(func() {
		var said string
		var saidAt time.Time
		for ticks := time.Tick(every); ; {
			select {
			case <-ticks:
			case <-ctx.Done():
				return
			}
			switch waited, reason := c.AppendDelay(); {
			case timeout > 0 && waited >= timeout:
				cancel(a.late())
			case waited >= sayAfter && reason != said && time.Since(saidAt) >= sayAfter:
				a.err.printf("%s\n", capital(reason))
				said, saidAt = reason, time.Now()
			}
		}
	})
	return ctx, func() { cancel(nil); watcher.Wait() }
}

type appendedJSON struct {
	Index      uint64 `json:"index"`
	ID         string `json:"id"`
	Size       int    `json:"size"`
	SHA256     string `json:"sha256"`
	Line       int    `json:"line,omitempty"`
	Result     []byte `json:"result,omitempty"`
	ResultLost bool   `json:"result_lost,omitempty"`
}

func appendedOf(value []byte) appendedJSON {
	return appendedJSON{Size: len(value), SHA256: checksum(value)}
}

func (a *app) printAppended(out appendedJSON, appended client.Appended) {
	out.Index, out.ID, out.Result, out.ResultLost = appended.Index, appended.ID, appended.Result, appended.ResultLost
	if a.json {
		a.out.json(out)
		return
	}
	var line, result string
	if out.Line > 0 {
		line = fmt.Sprintf("line %d: ", out.Line)
	}
	if out.ResultLost {
		result = ", and its result is not known"
	} else if len(out.Result) > 0 {
		result = ", result " + words.Printable(string(out.Result))
	}
	a.out.printf("%s%s at index %d, %s, id %s%s\n", line, a.out.paint(green, "logged"), out.Index, showSize(out.Size), showID(out.ID), result)
}

// showID leaves out the name of the entry's predecessor, which is long and means nothing to a reader.
func showID(id string) string {
	if predecessor, named := entry.Predecessor(id); named {
		id = strings.TrimSuffix(id, entry.After("", predecessor))
	}
	return showName(id)
}
