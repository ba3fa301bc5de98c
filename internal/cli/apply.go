package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/config/textfile"
	"github.com/cool-bft/cool/internal/identity"
)

func (a *app) applyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply FILE [--key I=KEY]... [--yes]",
		Short: "Take over the settings of a cluster.toml that you were sent",
		Long: `Show what the cluster.toml in FILE changes, ask, and then give your copies its settings.
Your own comments stay. With - for FILE, it is read from standard input.

It refuses a file of another cluster, one that changes t, the committee, the profile or the
application, and one that changes your own node's key. Any other key that is new must be
confirmed with --key. Get it from that node's owner, and not from whoever sent the file.
` + keyHelp,
		Example: "  coolctl apply received.toml\n  coolctl apply received.toml --key 3=c.pub --yes",
		Args:    cobra.ExactArgs(1),
	}
	keys := cmd.Flags().StringArray("key", nil, "confirm that node I has a new key, as `I=KEY`; may be repeated")
	yes := cmd.Flags().Bool("yes", false, "do not ask")
	return a.editCommand(cmd, func(e *editing, args []string) error {
		confirmed, err := confirmedKeys(*keys)
		if err != nil {
			return err
		}
		name, data, err := a.readReceived(args[0])
		if err != nil {
			return err
		}
		received, err := config.Parse[*config.Cluster](name, data)
		if err != nil {
			return err
		}
		if err := e.folder.Apply(received, confirmed); err != nil {
			return fmt.Errorf("%s is refused: %w", name, err)
		}
		if !*yes {
			e.confirm = func() error { return e.ask(received) }
		}
		e.next = append(e.next, "Check that every operator sees the same sha256.")
		return nil
	})
}

func (a *app) readReceived(path string) (name string, data []byte, err error) {
	if path == "-" {
		data, err = textfile.ReadAll("standard input", a.stdin)
		return "standard input", data, err
	}
	data, err = textfile.ReadBytes(path)
	return path, data, err
}

func confirmedKeys(args []string) (map[int]identity.PublicKey, error) {
	confirmed := map[int]identity.PublicKey{}
	for _, arg := range args {
		number, key, _ := strings.Cut(arg, "=")
		id, err := nodeID(number)
		if _, twice := confirmed[id]; err != nil || key == "" || twice {
			return nil, usagef("--key %q must name a node, once, and its key, as in --key 3=c.pub", arg)
		}
		keys, err := config.ReadKeys(key)
		if err != nil {
			return nil, err
		}
		confirmed[id] = keys.Node
	}
	return confirmed, nil
}

// ask returns nil if the person at the terminal agrees to the changes that have been shown.
func (e *editing) ask(received *config.Cluster) error {
	if file, ok := e.stdin.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) || e.json {
		return errors.New("nothing was changed; check the changes, which --dry-run also shows, and repeat the command with --yes")
	}
	e.err.printf("The sha256 of the settings would be %s\nApply these changes? [y/N] ", received.Checksum())
	answer, err := bufio.NewReader(io.LimitReader(e.stdin, 1024)).ReadString('\n')
	if answer = strings.ToLower(strings.TrimSpace(answer)); err != nil || answer != "y" && answer != "yes" {
		return errors.New("nothing was changed")
	}
	return nil
}
