// Package cli is coolctl: its flags and its output. Package client does the work.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/plain"
	"github.com/cool-bft/cool/internal/version"
)

const codeError, codeUsage = 1, 2

// exitError is an exit code whose cause has been explained already.
type exitError int

const (
	errNoAgreement exitError = 3
	errOtherValue  exitError = 4
	errPending     exitError = 5
	errExpired     exitError = 6
	errInterrupted exitError = 130 // as a shell reports Ctrl-C
)

func (e exitError) Error() string { return fmt.Sprint("exit code ", int(e)) }

const rootHelp = `Agree on values and keep an ordered log with a COOL cluster, even if some of its members
lie. The cluster tolerates t such members: 1 of 4, 2 of 7, and so on. An instance is one
agreement, which has a name.

Exit codes:
  0  done: a value was decided (for propose and broadcast, this value), or logged
  1  an error
  2  wrong usage
  3  no agreement
  4  another value was decided
  5  no outcome yet, or an entry may or may not be in the log
  6  expired: the value or entry was decided, and has since been deleted`

const rootExamples = `  coold dev &                                  # a local cluster of four
  coolctl propose --name release --file app.tar
  coolctl get release --out copy.tar
  coolctl inspect release
  coolctl append hello
  coolctl log`

// quickTimeout is the default for commands that do not wait for an outcome.
const quickTimeout = 30 * time.Second

// app is one run of coolctl.
type app struct {
	stdin    io.Reader
	out, err *stream

	dir       string
	json      bool
	timeout   *time.Duration // nil unless given; 0 for no limit
	lastLimit time.Duration  // that has been applied
	parsed    bool           // the command line has been accepted

	differences []client.Difference // between our cluster.toml and the members'
}

// Run runs coolctl with the arguments that follow its name, and returns the exit code.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, out: newStream(stdout), err: newStream(stderr)}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	cmd, err := root.ExecuteC()
	if a.out.failure != nil {
		err = fmt.Errorf("cannot write the output: %w", a.out.failure)
	}
	if err == nil {
		return 0
	}
	if code, explained := errors.AsType[exitError](err); explained {
		return int(code)
	}
	a.err.printf("%s %s\n", a.err.paint(red, "coolctl:"), printableLines(strings.TrimSpace(plain.Text(err))))
	if _, usage := errors.AsType[*config.UsageError](err); usage || !a.parsed || errors.Is(err, client.ErrInvalid) {
		a.err.printf("See '%s --help'.\n", cmd.CommandPath())
		return codeUsage
	}
	return codeError
}

func usagef(format string, args ...any) error {
	return &config.UsageError{Err: fmt.Errorf(format, args...)}
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use: "coolctl", Long: rootHelp, Example: rootExamples, Version: version.String(),
		SilenceErrors: true, SilenceUsage: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			if a.dir == "" {
				err = errors.New("--dir is empty; name the cluster's folder")
			}
			a.parsed = err == nil
			return err
		},
	}
	root.SetFlagErrorFunc(plain.FlagError)
	root.SetIn(a.stdin)
	root.SetOut(a.out)
	root.SetErr(a.err)
	root.SetVersionTemplate("coolctl {{.Version}}\n")

	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", cmp.Or(os.Getenv("COOL_DIR"), ".cool"), "use the cluster's files in the folder `DIR`; COOL_DIR sets this too")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	flags.Func("timeout", "give up after `D`, such as 90s, or 0 for never (default 30s; see each command)", a.setTimeout)
	_ = root.MarkPersistentFlagDirname("dir") // the flag exists

	a.addCommands(root)
	strictBuiltins(root)
	return root
}

func (a *app) setTimeout(text string) error {
	if text == "0" {
		text = "0s"
	}
	timeout, err := config.ParseDuration(text)
	if err == nil && timeout < 0 {
		err = errors.New("it must not be negative")
	}
	a.timeout = &timeout
	return err
}

// strictBuiltins makes cobra's own commands refuse what they would answer with help
// and exit code 0.
func strictBuiltins(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Example = "  source <(coolctl completion bash)"
			cmd.Args = cobra.ArbitraryArgs
			cmd.RunE = func(*cobra.Command, []string) error { return usagef("choose a shell: bash, zsh, fish or powershell") }
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				_, _, err := root.Find(args)
				return err
			}
		}
	}
}

// limit applies --timeout to ctx, or else the command's default. Zero is no limit.
func (a *app) limit(ctx context.Context, byDefault time.Duration) (context.Context, context.CancelFunc) {
	if timeout := *cmp.Or(a.timeout, &byDefault); timeout > 0 {
		a.lastLimit = timeout
		return context.WithTimeout(ctx, timeout)
	}
	return context.WithCancel(ctx)
}

// outcomeTimeout is the default for commands that wait for an outcome. Members
// themselves wait this long for the last inputs.
func outcomeTimeout(c *client.Client) time.Duration { return c.Cluster().InputWait + quickTimeout }

// withClient runs use with the cluster's client.
func (a *app) withClient(use func(*client.Client) error) error {
	c, err := client.Open(a.dir)
	if err != nil {
		return a.explainFolder(err)
	}
	if err = interruptible(func(ctx context.Context) error { return a.compareFiles(ctx, c) }); err == nil {
		err = a.explainFailure(use(c))
	}
	if !errors.Is(err, errInterrupted) { // whoever interrupts does not want to wait for uploads
		_ = c.Close() // the result stands
	}
	return err
}

// online runs use with the cluster's client, and a context that ends at Ctrl-C or
// when the time is up.
func (a *app) online(byDefault time.Duration, use func(context.Context, *client.Client) error) error {
	return a.withClient(func(c *client.Client) error {
		return interruptible(func(ctx context.Context) error {
			ctx, cancel := a.limit(ctx, byDefault)
			defer cancel()
			return use(ctx, c)
		})
	})
}

// interruptible runs f with a context that the first Ctrl-C ends. Any other kills
// the program, as it does while no such function runs.
func interruptible(f func(context.Context) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	err := f(ctx)
	if err != nil && ctx.Err() != nil {
		return errInterrupted
	}
	return err
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the release", Args: cobra.NoArgs,
		Example: "  coolctl version\n  coolctl status      # shows each node's",
		Run: func(*cobra.Command, []string) {
			if a.json {
				a.out.json(map[string]string{"version": version.String()})
			} else {
				a.out.printf("coolctl %s\n", version.String())
			}
		},
	}
}
