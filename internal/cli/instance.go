package cli

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/words"
)

// instance is a name, and the leader if it is a broadcast's.
type instance struct {
	Name   string `json:"name"`
	Leader int    `json:"leader,omitempty"`
}

func (in instance) String() string {
	if in.Leader != 0 {
		return fmt.Sprintf("%s (leader %d)", showName(in.Name), in.Leader)
	}
	return showName(in.Name)
}

// takeInstance makes cmd read NAME and --leader into the instance that it returns.
func (a *app) takeInstance(cmd *cobra.Command) *instance {
	in := new(instance)
	cmd.Flags().IntVar(&in.Leader, "leader", 0, "look for the name among the broadcasts of member `I`")
	cmd.ValidArgsFunction = a.completeName
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes one NAME, and was given %d", cmd.Name(), len(args))
		}
		if cmd.Flags().Changed("leader") && in.Leader == 0 {
			return errors.New("--leader is 0, and members are numbered from 1")
		}
		in.Name = args[0]
		return nil
	}
	return in
}

// completeName suggests the stored names that begin with what has been typed.
func (a *app) completeName(_ *cobra.Command, args []string, typed string) (found []string, _ cobra.ShellCompDirective) {
	const most, patience = 200, time.Second
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	_ = a.online(patience, func(ctx context.Context, c *client.Client) error { // a shell has no place for an error
		for entry, err := range c.List(ctx, client.After(typed, 0)) {
			if err != nil || !strings.HasPrefix(entry.Name, typed) || len(found) == most {
				return err
			}
			// A pending name may be one member's invention.
			if entry.Outcome != client.Pending && words.Printable(entry.Name) == entry.Name {
				found = append(found, entry.Name)
			}
		}
		return nil
	})
	return found, cobra.ShellCompDirectiveNoFileComp
}

// outcomeJSON is what every command prints of an outcome.
type outcomeJSON struct {
	instance
	Outcome    string `json:"outcome"`
	Size       *int   `json:"size,omitempty"`
	SHA256     string `json:"sha256,omitempty"`
	WaitingFor string `json:"waiting_for,omitempty"`
}

func outcomeOf(in instance, outcome client.Outcome, size int) outcomeJSON {
	o := outcomeJSON{instance: in, Outcome: outcome.String()}
	if wasValue(outcome) {
		o.Size = &size
	}
	return o
}

// wasValue reports whether a value was decided, which may have expired since.
func wasValue(outcome client.Outcome) bool {
	return outcome == client.Value || outcome == client.Expired
}

// checksum is for people to compare. Nothing is decided by it.
func checksum(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func exitFor(outcome client.Outcome) error {
	switch outcome {
	case client.Pending:
		return errPending
	case client.NoAgreement:
		return errNoAgreement
	case client.Expired:
		return errExpired
	default:
		return nil
	}
}

// sayUndecided explains an outcome that is not a value.
func sayUndecided(s *stream, o outcomeJSON) {
	switch {
	case o.Outcome == client.NoAgreement.String():
		s.printf("%s: %s; 'coolctl inspect' shows which member had what\n", o.instance, s.paint(red, "no agreement"))
	case o.Outcome == client.Expired.String():
		s.printf("%s: %s; a value of %s was decided and has since been deleted, and the name cannot be used again\n",
			o.instance, s.paint(red, "expired"), showSize(*o.Size))
	case o.WaitingFor != "":
		s.printf("%s: %s; %s\n", o.instance, s.paint(yellow, "no outcome yet"), o.WaitingFor)
	default:
		s.printf("%s: %s\n", o.instance, s.paint(yellow, "no outcome yet"))
	}
}
