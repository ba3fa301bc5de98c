package cli

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
)

type rekeyFlags struct {
	key, from             string
	stolen, finish, force bool
}

func (a *app) rekeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rekey I [--key KEY | --stolen --from FOLDER | --finish]",
		Short: "Replace a node's key",
		Long: `Replace the key of node I in three steps. The node goes on working throughout.

  1. Where its folder is:  coolctl rekey I
     The node gets a new key, and keeps the old one for those who still expect it.
  2. In every other folder, clients' too:  coolctl rekey I --key KEY
  3. Where its folder is:  coolctl rekey I --finish

If the old key is stolen or lost, make one with 'coolctl keygen --dir FOLDER', and give
--stolen --from FOLDER in step 1. The node is then cut off from each other node until that
has done step 2, and there is no step 3.

` + keyHelp,
		Example: "  coolctl rekey 3\n  coolctl rekey 3 --key c.pub\n  coolctl rekey 3 --finish",
		Args:    cobra.ExactArgs(1),
	}
	var f rekeyFlags
	flags := cmd.Flags()
	flags.StringVar(&f.key, "key", "", "the new public `KEY` of a node whose folder is elsewhere")
	flags.StringVar(&f.from, "from", "", "take the new key from this `FOLDER`, in which keygen was run")
	flags.BoolVar(&f.stolen, "stolen", false, "do not keep the old key; needs --from")
	flags.BoolVar(&f.finish, "finish", false, "delete the old key, once no node expects it")
	flags.BoolVar(&f.force, "force", false, "with --finish, even if a node may still expect the old key")
	cmd.MarkFlagsMutuallyExclusive("key", "from", "finish")
	cmd.MarkFlagsMutuallyExclusive("key", "stolen", "finish")
	return a.editCommand(cmd, func(e *editing, args []string) (err error) {
		if e.first, err = nodeID(args[0]); err != nil {
			return err
		}
		switch {
		case f.force && !f.finish:
			return usagef("--force goes only with --finish")
		case f.finish:
			return e.finishRekey(e.first, f.force)
		case flags.Changed("key"):
			return e.setKey(e.first, f.key)
		case f.from == "" && (f.stolen || flags.Changed("from")):
			return usagef("make the new key with 'coolctl keygen --dir new', and give --from new")
		}
		return e.replaceKey(e.first, f)
	})
}

func (e *editing) replaceKey(id int, f rekeyFlags) (err error) {
	var key *identity.PrivateKey
	if e.provisional = f.from == ""; !e.provisional {
		if key, err = identity.Load(filepath.Join(f.from, config.NodeKeyName)); err != nil {
			return fmt.Errorf("%w; give --from the folder in which you ran 'coolctl keygen'", err)
		}
	}
	before, _ := e.folder.Cluster().Node(id)
	if f.stolen {
		err = e.folder.ReplaceStolenKey(id, key)
	} else {
		err = e.folder.Rekey(id, key)
	}
	if err != nil {
		return err
	}
	after, _ := e.folder.Cluster().Node(id)
	e.elsewhere = commandLine("rekey", strconv.Itoa(id), "--key", after.Key.String())
	e.next = append(e.next, toClients)
	switch {
	case f.stolen && before.Key == after.Key:
		e.next = append(e.next, fmt.Sprintf("Node %d had the key in %s already. If that is the stolen one, run keygen in a new folder.", id, f.from))
	case f.stolen:
		e.next = append(e.next, "The old key works at each node until that node has the new one. Revoke any client key that was stolen with it.")
	case slices.Contains(e.folder.ChangingKeys(), id):
		e.next = append(e.next, "When all have the new key, delete the old one: "+commandLine("rekey", strconv.Itoa(id), "--finish", "--dir", e.dir))
	}
	return nil
}

func (e *editing) setKey(id int, arg string) error {
	keys, err := config.ReadKeys(arg)
	if err != nil {
		return err
	}
	e.next = append(e.next, "Check that every operator sees the same sha256.")
	return e.folder.SetKey(id, keys.Node)
}

func (e *editing) finishRekey(id int, force bool) error {
	if slices.Contains(e.folder.ChangingKeys(), id) && !force {
		if err := e.checkKeyIsKnown(id); err != nil {
			return err
		}
	}
	return e.folder.FinishRekey(id)
}
