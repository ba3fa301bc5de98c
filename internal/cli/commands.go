package cli

import (
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/sim/simcmd"
)

// addCommands lists every command, in the order of the help.
func (a *app) addCommands(root *cobra.Command) {
	addGroup(root, "Agree on values:",
		a.proposeCommand(), a.broadcastCommand(), a.getCommand(), a.closeCommand())
	addGroup(root, "Look at a cluster:",
		a.inspectCommand(), a.listCommand(), a.watchCommand(), a.statusCommand())
	addGroup(root, "Set up a cluster:",
		a.initCommand(), a.keygenCommand(), a.joinCommand())
	addGroup(root, "Measure:",
		simcmd.Command(func() bool { return a.json }), a.benchCommand())
	root.AddCommand(a.versionCommand())
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}
