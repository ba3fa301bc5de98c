package cli

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/words"
)

// proposal is the command line of propose or broadcast.
type proposal struct {
	instance
	broadcast, noWait bool
	freshName         bool // no --name was given
	file              string
	nodes             []int
	value             []byte
}

func (a *app) proposeCommand() *cobra.Command {
	p := new(proposal)
	cmd := a.submitCommand(p, &cobra.Command{
		Use:   "propose (VALUE | --file F | --file -)",
		Short: "Give the members a value, and wait for the outcome",
		Long: `Give a value to every member as its input for a name, and wait for the outcome.
A name is decided once, and a member keeps its first input, so repeating this is safe.

Exits 0 if this value was decided, 3 on no agreement, 4 if another value was, 5 if there
is no outcome at the timeout, and 6 if the name's value has expired, whether or not it was
this one. The default timeout is input_wait + 30s.`,
		Example: `  coolctl propose hello
  coolctl propose --name release-1.4 --file app.tar.gz
  git rev-parse HEAD | coolctl propose --name head --file -
  coolctl propose --name release-1.4 --file app.tar.gz --node 2   # only your own member`,
	})
	cmd.Flags().IntSliceVar(&p.nodes, "node", nil, "give the value only to member `I`; may be repeated")
	return cmd
}

func (a *app) broadcastCommand() *cobra.Command {
	p := &proposal{broadcast: true}
	cmd := a.submitCommand(p, &cobra.Command{
		Use:   "broadcast --leader I (VALUE | --file F | --file -)",
		Short: "Have one member send a value to all, and wait for the outcome",
		Long: `Give a value to one member, the leader, which sends it to the others. Even if the
leader lies, all honest nodes reach one outcome. Each leader has names of its own.

The exit codes and the default timeout are those of propose.`,
		Example: `  coolctl broadcast --leader 2 --name config --file config.json
  coolctl get config --leader 2`,
	})
	cmd.Flags().IntVar(&p.Leader, "leader", 0, "have member `I` send the value")
	_ = cmd.MarkFlagRequired("leader") // the flag exists
	return cmd
}

func (a *app) submitCommand(p *proposal, cmd *cobra.Command) *cobra.Command {
	flags := cmd.Flags()
	flags.StringVar(&p.file, "file", "", "read the value from `F`, or from standard input if F is -")
	flags.StringVar(&p.Name, "name", "", "decide the value under this `NAME` (default a random one)")
	flags.BoolVar(&p.noWait, "no-wait", false, "do not wait for the outcome: exit 0 once the reachable members have stored the value, 4 if another is already decided, or 6 if the name has expired")
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.Args = func(_ *cobra.Command, args []string) error {
		switch fromFile := flags.Changed("file"); {
		case len(args) > 1:
			return fmt.Errorf("there are %d values; put quotes around one that has spaces", len(args))
		case fromFile == (len(args) == 1):
			return errors.New("give either a VALUE or --file")
		case !fromFile:
			p.value = []byte(args[0])
		case p.file == "":
			return errors.New("--file is empty; name a file, or - for standard input")
		}
		if p.freshName = !flags.Changed("name"); p.freshName {
			p.Name = time.Now().UTC().Format("20060102-150405-") + strings.ToLower(rand.Text()[:10])
		}
		return names.Check(p.Name)
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		return a.withClient(func(c *client.Client) (err error) {
			limit := c.Cluster().MaxValue
			switch {
			case p.nodes == nil && !p.broadcast && a.missesMembers(c.Cluster()):
				return errors.New("nothing was sent, since by that file the value would reach too few members, and could use up the name")
			case len(p.value) > limit:
				return a.tooLarge("the value", fmt.Sprint(len(p.value), " bytes"), limit)
			case p.file != "":
				if p.value, err = a.readValue(p.file, limit); err != nil {
					return err
				}
			}
			return interruptible(func(ctx context.Context) error { return a.submit(ctx, c, p) })
		})
	}
	return cmd
}

type proposalJSON struct {
	outcomeJSON
	Same   *bool          `json:"same,omitempty"`
	Stored []int          `json:"stored,omitempty"`
	Kept   []int          `json:"kept,omitempty"`
	Missed map[int]string `json:"missed,omitempty"`

	Disputed []int     `json:"disputed,omitempty"`
	RepeatBy time.Time `json:"repeat_by,omitzero"`
}

func (a *app) submit(ctx context.Context, c *client.Client, p *proposal) error {
	deadline := time.Now().Add(c.Cluster().InputWait)
	result, err := a.send(ctx, c, p)
	partial, isPartial := errors.AsType[*client.PartialError](err)
	var todo advice
	switch {
	case isPartial:
		err, todo = partial.Err, p.advise(askAfterwards(ctx, c, p), partial.Deadline, time.Now())
	case p.nodes != nil && (err != nil && ctx.Err() != nil || result.Outcome == client.Pending && len(result.Missed) > 0):
		if e := askAfterwards(ctx, c, p); e != nil && len(e.withInput("given")) > 0 {
			todo = p.advise(e, deadline, time.Now())
		}
	}
	switch {
	case err != nil && ctx.Err() != nil:
		a.err.printf("%s: interrupted; members that have the value keep it\n", p.instance)
		a.err.printf("%s\n", cmp.Or(todo.text, "To go on, "+p.repeat()+"."))
		return err
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrRefused):
		return fmt.Errorf("%s: %w\n%s", p.instance, err, todo.text)
	case err != nil && !errors.Is(err, client.ErrPending):
		return err
	}
	out, code := a.describeProposal(ctx, c, p, result)
	if out.RepeatBy = todo.deadline.UTC(); a.json {
		a.out.json(out)
	} else {
		a.sayProposal(p, out)
	}
	if todo.text != "" {
		a.err.printf("%s\n", todo.text)
	}
	return code
}

// describeProposal returns what to print of a result, and the exit code.
func (a *app) describeProposal(ctx context.Context, c *client.Client, p *proposal, result client.Result) (proposalJSON, error) {
	out := proposalJSON{
		outcomeJSON: outcomeOf(p.instance, result.Outcome, result.Size),
		Stored:      result.Stored, Kept: result.Kept, Disputed: result.Disputed, Missed: map[int]string{},
	}
	for id, problem := range result.Missed {
		out.Missed[id] = problem.Error()
	}
	switch {
	case result.Same:
		out.Same, out.SHA256 = new(true), checksum(p.value)
	case result.Outcome == client.Value:
		out.Same, out.SHA256 = new(false), a.decidedChecksum(ctx, c, p.instance)
		return out, errOtherValue
	case result.Outcome == client.Expired:
		return out, errExpired
	case p.noWait && len(result.Disputed) > 0 && len(result.Stored) == 0:
		return out, errPending
	case p.noWait && (result.Outcome != client.Pending || len(result.Stored)+len(result.Kept) > 0):
		return out, nil
	case result.Outcome == client.Pending:
		out.WaitingFor = askWaitingFor(ctx, c, p.instance)
	}
	return out, exitFor(result.Outcome)
}

func (a *app) send(ctx context.Context, c *client.Client, p *proposal) (client.Result, error) {
	ctx, cancel := a.limit(ctx, outcomeTimeout(c))
	defer cancel()
	progress := a.startProgress("sending")
	defer progress.end()
	options := []client.Option{client.Progress(progress.transferred)}
	if p.noWait {
		options = append(options, client.NoWait())
	} else {
		progress.explain(ctx, c, p.instance)
	}
	if p.broadcast {
		return c.Broadcast(ctx, p.Leader, p.Name, p.value, options...)
	}
	if p.nodes != nil {
		options = append(options, client.Nodes(p.nodes...))
	}
	return c.Propose(ctx, p.Name, p.value, options...)
}

// decidedChecksum fetches a value that is not ours. The outcome stands without it.
func (a *app) decidedChecksum(ctx context.Context, c *client.Client, in instance) string {
	ctx, cancel := a.limit(ctx, outcomeTimeout(c))
	defer cancel()
	result, err := c.Get(ctx, in.Name, client.Leader(in.Leader), client.Wait())
	if err == nil && result.Outcome == client.Expired {
		err = errors.New("it has just expired")
	}
	if err != nil {
		a.err.printf("%s: cannot fetch the decided value for its checksum: %v\n", in, err)
		return ""
	}
	return checksum(result.Value)
}

func (a *app) sayProposal(p *proposal, out proposalJSON) {
	s, pending := a.out, out.Outcome == client.Pending.String()
	switch {
	case out.Same != nil && *out.Same:
		s.printf("%s: %s, %s, sha256 %s\n", p.instance, s.paint(green, "decided"), showSize(*out.Size), out.SHA256)
	case out.Same != nil:
		s.printf("%s: %s\n", p.instance, s.paint(red, "another value was decided"))
		s.printf("  decided:  %s", showSize(*out.Size))
		if out.SHA256 != "" {
			s.printf(", sha256 %s", out.SHA256)
		}
		s.printf("\n  proposed: %s, sha256 %s\n", showSize(len(p.value)), checksum(p.value))
	case !pending || len(out.Stored)+len(out.Kept)+len(out.Disputed) == 0:
		sayUndecided(s, out.outcomeJSON)
	case len(out.Stored) == 0:
		s.printf("%s: %s; to learn the outcome, %s without --no-wait\n", p.instance, s.paint(yellow, "this value was not taken"), p.repeat())
	case p.nodes == nil && !p.broadcast && len(out.Kept) == 0:
		s.printf("%s: stored by a quorum\n", p.instance)
	default:
		s.printf("%s: stored by %s\n", p.instance, words.Nodes(out.Stored))
	}
	if pending && len(out.Kept) > 0 {
		a.err.printf("%s an earlier input, or had stopped waiting for one\n", agree(out.Kept, "keeps", "keep"))
	}
	if len(out.Disputed) > 0 {
		a.err.printf("%s that another value was decided, which too few members confirm\n", agree(out.Disputed, "says", "say"))
	}
	for _, id := range slices.Sorted(maps.Keys(out.Missed)) {
		a.err.printf("node %d was not given the value: %s\n", id, out.Missed[id])
	}
}
