package cli

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/compose"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/initflags"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init --nodes N",
		Short: "Create a cluster's files and keys",
		Long: `Write DIR/cluster.toml, a client key, and a folder DIR/nodeI for each node that can be
copied to its host. Nothing is overwritten.

With --keys, write only cluster.toml, for operators who made their own keys with keygen.
With --compose, write Docker Compose files, whose containers make the keys when they start.`,
		Example: `  coolctl init --nodes 4
  coolctl init --nodes 10 --faults 1              # four members and six learners
  coolctl init --nodes 4 --hosts a.example,b.example,c.example,d.example
  coolctl init --nodes 7 --compose --dir seven
  coolctl init --keys a.pub,b.pub,c.pub,d.pub --hosts a.example,b.example,c.example,d.example`,
		Args: cobra.NoArgs,
	}
	flags := initflags.Register(cmd, 0)
	keyFiles := cmd.Flags().StringSlice("keys", nil, "one `FILE` of keygen's output for each node, in order")
	inContainers := cmd.Flags().Bool("compose", false, "write Docker Compose files, with Prometheus and the dashboard")
	cmd.MarkFlagsMutuallyExclusive("compose", "keys")
	cmd.AddCommand(compose.Commands()...)
	cmd.RunE = func(*cobra.Command, []string) error {
		options, err := flags.Options()
		switch {
		case err != nil:
			return err
		case cmd.Flags().Changed("keys"):
			return a.initFromKeys(options, *keyFiles)
		case !cmd.Flags().Changed("nodes"):
			return usagef("--nodes is needed; 4 tolerate one faulty member, and 7 two")
		case *inContainers:
			return a.initCompose(options)
		}
		cluster, err := config.Init(a.dir, options)
		if err != nil {
			return err
		}
		dir := words.Printable(a.dir)
		if application := cluster.Log.Application; application != "" {
			return a.sayCreated(cluster, fmt.Sprintf("Run your program for %q once for each node's folder, such as %s.", application, filepath.Join(dir, "node1")))
		}
		return a.sayCreated(cluster,
			"Run all nodes here:   coold dev --dir "+dir,
			"or each on its host:  coold run --dir "+filepath.Join(dir, "node1"))
	}
	return cmd
}

// sayCreated describes a new cluster, and what to do next.
func (a *app) sayCreated(cluster *config.Cluster, next ...string) error {
	protocol, err := cluster.Protocol()
	if err != nil {
		return err
	}
	if a.json {
		a.out.json(map[string]any{
			"cluster": cluster.ID, "dir": a.dir, "n": len(cluster.Nodes), "t": cluster.Faults,
			"k": protocol.K(), "members": protocol.Members(), "profile": cluster.Profile,
		})
		return nil
	}
	a.out.printf("Created cluster %s in %s: n = %d, t = %d, k = %d, %s profile.\n",
		cluster.ID, words.Printable(a.dir), len(cluster.Nodes), cluster.Faults, protocol.K(), cluster.Profile)
	if members := protocol.Members(); members < len(cluster.Nodes) {
		a.out.printf("The first %d of the nodes are members, and the others learn their outcomes.\n", members)
	}
	if cluster.Faults == 0 {
		a.out.printf("With t = 0 no member may fail. Four nodes can tolerate one.\n")
	}
	a.out.notes(next)
	return nil
}
