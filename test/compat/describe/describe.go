// Package describe prints a program's commands and flags. The compatibility tests
// build it into each version of the programs, because --help shows neither hidden
// commands nor every type and default.
//
// It serves the project's own tests, and is not a public API.
package describe

import (
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// AndExit prints one JSON object that describes root and all below it, and exits.
// Its result lets a call stand in the place of root.
func AndExit(root *cobra.Command) *cobra.Command {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	facts := map[string]string{}
	add(facts, root)
	if err := json.NewEncoder(os.Stdout).Encode(facts); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
	return root
}

func add(facts map[string]string, cmd *cobra.Command) {
	path := cmd.CommandPath()
	facts[path] = "command"
	if cmd.Hidden {
		facts[path] = "hidden command"
	}
	for _, alias := range cmd.Aliases {
		facts[path+": alias "+alias] = ""
	}
	cmd.InitDefaultHelpFlag()
	flags := cmd.Flags()
	flags.AddFlagSet(cmd.InheritedFlags())

	// One fact for all, since a new flag that is required breaks every old command line.
	var required []string
	flags.SortFlags = true
	flags.VisitAll(func(f *pflag.Flag) {
		name := path + " --" + f.Name
		facts[name+": type"], facts[name+": default"], facts[name+": value if bare"] = f.Value.Type(), f.DefValue, f.NoOptDefVal
		if f.Shorthand != "" {
			facts[name+": shorthand"] = f.Shorthand
		}
		if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
			required = append(required, f.Name)
		}
	})
	facts[path+": required flags"] = fmt.Sprint(required)
	for _, sub := range cmd.Commands() {
		add(facts, sub)
	}
}
