package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
	"github.com/cool-bft/cool/internal/words"
)

const keyHelp = `KEY is a public key, or a file with the output of 'coolctl keygen'.`

func (a *app) admitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "admit (--client | --reader) KEY...",
		Short: "Let a client key give inputs, or only read",
		Long: `Add keys to node.toml. A client may give a node inputs and entries, and read. A reader
may only read. A key that is already admitted gets the new role, except that
DIR/client.key stays a client.

` + keyHelp,
		Example: "  coolctl admit --client alice.pub --note Alice\n  coolctl admit --reader auditor.pub",
		Args:    cobra.MinimumNArgs(1),
	}
	asClient := cmd.Flags().Bool("client", false, "the keys may give inputs, and read")
	asReader := cmd.Flags().Bool("reader", false, "the keys may only read")
	cmd.MarkFlagsOneRequired("client", "reader")
	cmd.MarkFlagsMutuallyExclusive("client", "reader")
	note := cmd.Flags().String("note", "", "a comment for the key's line, such as its owner's `NAME`")
	ids := cmd.Flags().IntSlice("node", nil, "only at node `I`; may be repeated")
	return a.editCommand(cmd, func(e *editing, args []string) error {
		role := edit.Reader
		if *asClient {
			role = edit.Client
		} else if !*asReader {
			return usagef("give --client or --reader")
		}
		command := []string{"admit", "--" + string(role)}
		for _, arg := range args {
			keys, err := config.ReadKeys(arg)
			if err == nil {
				err = e.folder.Admit(keys.Client, role, *note, *ids)
			}
			if err != nil {
				return err
			}
			command = append(command, keys.Client.String())
		}
		if *note != "" {
			command = append(command, "--note", *note)
		}
		if len(*ids) == 0 {
			e.elsewhere = commandLine(command...)
		}
		if *asClient && len(*ids) == 0 && len(e.folder.Nodes) < len(e.folder.Cluster().Nodes) {
			e.next = append(e.next, "An operator who does not want inputs from that key gives --reader instead.")
		}
		e.next = append(e.next, "The key's owner needs a copy of "+config.ClusterFileName+" beside their "+config.ClientKeyName+".")
		return nil
	})
}

func (a *app) revokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke KEY...",
		Short: "Shut out a client's or a reader's key, and end its open calls",
		Long: `Remove keys from node.toml. One node that still admits a key is enough to read every
value, so revoke it at all of them.

` + keyHelp,
		Example: "  coolctl admitted\n  coolctl revoke alice.pub",
		Args:    cobra.MinimumNArgs(1),
	}
	ids := cmd.Flags().IntSlice("node", nil, "only at node `I`; may be repeated")
	return a.editCommand(cmd, func(e *editing, args []string) error {
		admitted, err := e.folder.Admitted()
		if err != nil {
			return err
		}
		command := []string{"revoke"}
		for _, arg := range args {
			keys, err := config.ReadKeys(arg)
			if err == nil {
				err = e.folder.Revoke(keys.Client, *ids)
			}
			if err != nil {
				return err
			}
			command = append(command, keys.Client.String())
			if keys.Client == e.folder.OwnKey() {
				e.next = append(e.next, "That was this folder's own "+config.ClientKeyName+". Replace it with a key that is admitted.")
			} else if !slices.ContainsFunc(admitted, func(a edit.Admission) bool { return a.Key == keys.Client }) {
				e.next = append(e.next, "No node here listed "+keys.Client.String()+". 'coolctl admitted' shows the keys that they list.")
			}
		}
		if len(*ids) == 0 {
			e.elsewhere = commandLine(command...)
		}
		return nil
	})
}

func (a *app) admittedCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "admitted",
		Short: "List the client keys that the nodes' files admit",
		Long: `List the keys in the node.toml of each DIR/nodeI, or of DIR if that is a node's folder.
It asks no node: 'coolctl status' shows what the running nodes have loaded.`,
		Example: "  coolctl admitted",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			folder, err := edit.Read(a.dir)
			if err != nil {
				return err
			}
			admitted, err := folder.Admitted()
			if err != nil {
				return err
			}
			if a.json {
				a.out.json(map[string]any{"keys": admitted})
				return nil
			}
			rows := [][]string{{"KEY", "ROLE", "NODES", "NOTE"}}
			for _, k := range admitted {
				if k.Own && k.Note == "" {
					k.Note = "this folder's " + config.ClientKeyName
				}
				rows = append(rows, []string{k.Key.String(), string(k.Role), words.Ranges(k.Nodes), words.Printable(k.Note)})
			}
			a.out.table(rows)
			return nil
		},
	}
}
