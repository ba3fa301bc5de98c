package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/cool-bft/cool/client"
)

// What --lines has in flight at most.
const linesInFlight, lineBytesInFlight = 1024, 8 << 20

func (a *app) appendLines(c *client.Client, p *appending) error {
	appender, err := c.NewAppender(append(p.options(), client.Window(linesInFlight, lineBytesInFlight))...)
	if err != nil {
		return err
	}
	source := a.stdin
	if p.lines != "-" {
		file, err := os.Open(p.lines)
		if err != nil {
			return fmt.Errorf("%w; give --lines a file that you can read", err)
		}
		defer file.Close()
		source = file
	}
	// A closed pipe must not end the program before it has said which lines are in the log.
	pipes := make(chan os.Signal, 1)
	signal.Notify(pipes, syscall.SIGPIPE)
	defer signal.Stop(pipes)

	return interruptible(func(interrupt context.Context) error {
		ctx, stop := a.watchAppends(interrupt, c)
		feed := &lineFeed{lines: newLineReader(source, c.MaxEntry()), sent: make(chan appendedJSON, linesInFlight+1)}
		go feed.run(ctx, appender) // nothing waits for it, since a read cannot be cut short
		account, err := a.collect(ctx, appender, feed.sent)
		stop()
		if line := feed.lines.strayReturn.Load(); line > 0 {
			a.err.printf("Line %d has a carriage return within it, which was kept; only LF and CRLF end a line.\n", line)
		}
		if failure := feed.failure.Load(); err == nil && failure != nil {
			err = *failure
		}
		if err != nil {
			return a.sayAppendFailed(ctx, err, account.String(), account.advice(p.id, err))
		}
		if account.logged == 0 {
			a.err.printf("There are no lines, so nothing was appended.\n")
		}
		return nil
	})
}

// lineFeed gives lines to an appender.
type lineFeed struct {
	lines   *lineReader
	sent    chan appendedJSON     // describes each line that has been added
	failure atomic.Pointer[error] // why the input was not read to its end
}

func (f *lineFeed) run(ctx context.Context, appender *client.Appender) {
	defer appender.Finish()
	for {
		line, err := f.lines.next()
		if err == nil {
			err = appender.Add(ctx, line)
		}
		if err != nil {
			if !errors.Is(err, io.EOF) {
				f.failure.Store(&err)
			}
			return
		}
		described := appendedOf(line)
		described.Line = f.lines.count
		f.sent <- described
	}
}

// collect prints each line's result as it comes, and returns the first failure.
func (a *app) collect(ctx context.Context, appender *client.Appender, sent <-chan appendedJSON) (account lineAccount, first error) {
	for {
		appended, err := appender.Next(ctx)
		failure, failed := errors.AsType[*client.AppendError](err)
		switch {
		case failed:
			line := (<-sent).Line
			if first == nil {
				first, account.since = fmt.Errorf("line %d: %w", line, failure.Err), failure.Since
			}
			if failure.MayBeLogged {
				account.sent = line
			}
		case errors.Is(err, io.EOF):
			return account, first
		case err != nil:
			return account, cmp.Or(first, err)
		default:
			// The log keeps the order, so this vouches for the lines before it too.
			described := <-sent
			account.logged, account.index = described.Line, appended.Index
			if a.printAppended(described, appended); a.out.failure != nil && first == nil {
				first = errors.New("stopped, since the results cannot be written")
				appender.Close()
			}
		}
	}
}

// lineAccount is what is known of the lines after a failure.
type lineAccount struct {
	logged int    // the lines up to this one are in the log
	sent   int    // those up to this one may be
	index  uint64 // of the last that is
	since  uint64 // an index that the log had reached before the others were sent
}

func (l lineAccount) String() string {
	span := func(first, last int) string {
		if first == last {
			return fmt.Sprint("Line ", first)
		}
		return fmt.Sprintf("Lines %d-%d", first, last)
	}
	var text string
	switch {
	case l.logged == 1:
		text = fmt.Sprintf("Line 1 is in the log, at index %d. ", l.index)
	case l.logged > 1:
		text = fmt.Sprintf("%s are in the log, the last at index %d. ", span(1, l.logged), l.index)
	case l.sent == 0:
		return "No line was appended."
	}
	if l.sent > l.logged {
		text += span(l.logged+1, l.sent) + " may or may not be in the log. "
	}
	return text + fmt.Sprintf("Line %d and any after it were not appended.", max(l.logged, l.sent)+1)
}

func (l lineAccount) advice(id string, cause error) string {
	switch doubt := l.sent > l.logged; {
	case id != "" && (doubt || l.logged > 0) && !errors.Is(cause, client.ErrTooOld):
		return fmt.Sprintf("To append only what is missing, repeat the command soon with --id %s, and leave those lines as they are.", shellWord(id))
	case doubt:
		return fmt.Sprintf("To find out, look for them with 'coolctl log --from %d'. None is logged unless the one before it is.", max(l.index, l.since)+1)
	}
	return ""
}
