package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/sim/simcmd"
)

// addCommands lists every command, in the order of the help.
func (a *app) addCommands(root *cobra.Command) {
	addGroup(root, "Agree on values:",
		a.proposeCommand(), a.broadcastCommand(), a.getCommand(), a.closeCommand())
	addGroup(root, "Use the ordered log:",
		a.appendCommand(), a.logCommand())
	addGroup(root, "Serve other programs:",
		a.serveCommand())
	addGroup(root, "Look at a cluster:",
		a.inspectCommand(), a.listCommand(), a.watchCommand(), a.statusCommand())
	addGroup(root, "Set up a cluster:",
		a.initCommand(), a.keygenCommand(), a.joinCommand())
	addGroup(root, "Change a cluster while it runs:",
		a.admitCommand(), a.revokeCommand(), a.admittedCommand(), a.setCommand(), a.unsetCommand(), a.settingsCommand(),
		a.rekeyCommand(), a.addLearnerCommand(), a.removeLearnerCommand(), a.applyCommand(), a.reloadCommand())
	addGroup(root, "Keep a node's data:",
		a.backupCommand())
	addGroup(root, "Measure:",
		a.limited(simcmd.Command(func() bool { return a.json })), a.benchCommand())
	root.AddCommand(a.versionCommand())
}

// limited applies --timeout and Ctrl-C to a command that takes its context from cobra.
func (a *app) limited(cmd *cobra.Command) *cobra.Command {
	run := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := interruptible(func(ctx context.Context) error {
			ctx, cancel := a.limit(ctx, 0)
			defer cancel()
			cmd.SetContext(ctx)
			return run(cmd, args)
		})
		if errors.Is(err, context.DeadlineExceeded) {
			return errors.New("the time is up; raise --timeout, or leave it out")
		}
		return err
	}
	for _, sub := range cmd.Commands() {
		a.limited(sub)
	}
	return cmd
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}
