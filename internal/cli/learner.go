package cli

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
)

func (a *app) addLearnerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add-learner I [--key KEY] [--host HOST]",
		Short: "Add a node that learns every outcome, and has no say in them",
		Long: `Add node I as a learner, which stores every outcome and has no vote. The members stay
the same.

Without --key, make its key and its folder DIR/nodeI, which admits the client keys that all
nodes here admit. With --key, only list it: its owner makes the folder with 'coolctl join'.
` + keyHelp + `

By default the learner's ports follow those of node 1, as with init, and its host is the
one that all nodes share.`,
		Example: "  coolctl add-learner 5\n  coolctl add-learner 5 --key e.pub --host e.example",
		Args:    cobra.ExactArgs(1),
	}
	key := cmd.Flags().String("key", "", "the learner's public `KEY`")
	cmd.Flags().String("host", "", "the `HOST` of its three addresses")
	cmd.Flags().String("peer", "", "the `HOST:PORT` at which the members reach it")
	cmd.Flags().String("client", "", "the `HOST:PORT` at which clients reach it")
	cmd.Flags().String("http", "", "the `HOST:PORT` of its metrics")
	return a.editCommand(cmd, func(e *editing, args []string) error {
		id, err := nodeID(args[0])
		if err != nil {
			return err
		}
		var keys config.PublicKeys
		if e.provisional = !cmd.Flags().Changed("key"); !e.provisional {
			if keys, err = config.ReadKeys(*key); err != nil {
				return err
			}
		}
		var addresses []config.Setting
		for _, name := range []string{"host", "peer", "client", "http"} {
			if flag := cmd.Flags().Lookup(name); flag.Changed {
				addresses = append(addresses, config.Setting{Name: name, Value: flag.Value.String()})
			}
		}
		if err := e.folder.AddLearner(id, keys.Node, addresses); err != nil {
			return err
		}
		e.afterAddingLearner(id)
		return nil
	})
}

func (e *editing) afterAddingLearner(id int) {
	node, _ := e.folder.Cluster().Node(id)
	e.elsewhere = commandLine("add-learner", strconv.Itoa(id), "--key", node.Key.String(), "--peer", node.Peer, "--client", node.Client, "--http", node.HTTP)
	if i := slices.Index(edit.IDs(e.folder.Nodes), id); i >= 0 {
		e.next = append(e.next, "Start the learner, here or with its folder on its host: coold run --dir "+shellWord(e.folder.Nodes[i].Dir))
	} else {
		e.skip = id
		e.next = append(e.next, fmt.Sprintf("The owner of node %d needs the new %s, and then runs 'coolctl join'.", id, config.ClusterFileName))
	}
	e.next = append(e.next, "Clients in other folders need the new "+config.ClusterFileName+" to see the learner.")
}

func (a *app) removeLearnerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove-learner I",
		Short: "Take a learner out of the cluster",
		Long: `Remove learner I from cluster.toml, so that the members drop their links to it. The other
nodes keep their ids. Its own folder is left for you to delete.`,
		Example: "  coolctl remove-learner 5",
		Args:    cobra.ExactArgs(1),
	}
	return a.editCommand(cmd, func(e *editing, args []string) error {
		id, err := nodeID(args[0])
		if err != nil {
			return err
		}
		e.elsewhere = commandLine("remove-learner", strconv.Itoa(id))
		e.next = append(e.next, "If its owner is not to read any more, also revoke their client key.")
		return e.folder.RemoveLearner(id)
	})
}
