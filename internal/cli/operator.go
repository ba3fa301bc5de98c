package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/identity"
	"github.com/cool-bft/cool/internal/words"
)

func (a *app) keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "keygen",
		Short: "Make your own node and client keys, and print their public halves",
		Long: `Make node.key and client.key in DIR, and print the one line that is to be shared.
Keys that are there are kept, so repeating this prints the same line. To replace
lost or stolen keys, give a new folder.`,
		Example: "  coolctl keygen > a.pub",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			keys, err := config.Keygen(a.dir)
			if err != nil {
				return err
			}
			if a.json {
				a.out.json(map[string]identity.PublicKey{"node": keys.Node, "client": keys.Client})
				return nil
			}
			a.out.printf("%s\n", keys.Line())
			a.err.printf("Share that line. The private keys are in %s, and stay there.\n", words.Printable(a.dir))
			return nil
		},
	}
}

func readKeys(paths []string) (nodes, clients []identity.PublicKey, err error) {
	for _, path := range paths {
		keys, err := config.ReadKeyLine(strings.TrimSpace(path))
		if err != nil {
			return nil, nil, err
		}
		nodes, clients = append(nodes, keys.Node), append(clients, keys.Client)
	}
	return nodes, clients, nil
}

func (a *app) initFromKeys(options config.InitOptions, paths []string) error {
	keys, _, err := readKeys(paths)
	if err != nil {
		return err
	}
	cluster, err := config.InitFromKeys(a.dir, options, keys)
	if err != nil {
		return err
	}
	return a.sayCreated(cluster, fmt.Sprintf("Send %s to every operator, who then runs 'coolctl join'.\n"+
		"Each must get the key files from their owners, and not from you.",
		words.Printable(filepath.Join(a.dir, config.ClusterFileName))))
}

func (a *app) joinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join --keys FILE,...",
		Short: "Make your own node's folder in a cluster of independent operators",
		Long: `Make the folder of the node that DIR/cluster.toml lists with your key. Only your client
key may give it inputs. The client keys in the files may read from it, which the other
operators need in order to learn outcomes.

It refuses a cluster.toml that lists a node whose key is in none of the files.`,
		Example: "  cp cluster.toml .cool/\n  coolctl join --keys a.pub,b.pub,c.pub,d.pub",
		Args:    cobra.NoArgs,
	}
	paths := cmd.Flags().StringSlice("keys", nil, "each operator's `FILE` of keygen's output, in any order")
	_ = cmd.MarkFlagRequired("keys") // the flag exists
	cmd.RunE = func(*cobra.Command, []string) error { return a.join(*paths) }
	return cmd
}

func (a *app) join(paths []string) error {
	nodes, clients, err := readKeys(paths)
	if err != nil {
		return err
	}
	path := filepath.Join(a.dir, config.ClusterFileName)
	// Join explains a file that cannot be read.
	if cluster, err := config.ReadCluster(path); err == nil {
		if strangers := unlisted(cluster, nodes); len(strangers) > 0 {
			return fmt.Errorf("%s lists %s with a key that is in none of the files; add the missing files to --keys, or ask who holds those keys",
				path, words.Nodes(strangers))
		}
	}
	node, err := config.Join(a.dir, clients...)
	if err != nil {
		return err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	ofSettings, ofBytes := node.Cluster.Checksum(), checksum(text)
	for i, key := range nodes {
		// The file of a key that was replaced would admit its old client key again.
		if _, listed := node.Cluster.NodeByKey(key); !listed {
			a.err.printf("%s belongs to no node, but its client key may now read. If that key was replaced, delete it from readers in %s.\n",
				words.Printable(paths[i]), words.Printable(filepath.Join(node.Dir, config.NodeFileName)))
		}
	}
	if a.json {
		a.out.json(map[string]any{"cluster": node.Cluster.ID, "node": node.ID, "dir": node.Dir, "sha256": ofSettings, "file_sha256": ofBytes})
		return nil
	}
	a.out.printf("You are node %d of cluster %s: n = %d, t = %d.\n", node.ID, node.Cluster.ID, len(node.Cluster.Nodes), node.Cluster.Faults)
	notes := []string{"Check that every operator sees this sha256 of cluster.toml: " + ofSettings}
	if ofBytes != ofSettings {
		notes = append(notes, "That covers the settings. A coolctl of the first release prints that of the bytes, here "+ofBytes)
	}
	a.out.notes(append(notes, "Then run: coold run --dir "+words.Printable(node.Dir)))
	return nil
}

// unlisted returns the nodes whose keys are not among keys. Whoever writes
// cluster.toml could otherwise run more than one node.
func unlisted(cluster *config.Cluster, keys []identity.PublicKey) (ids []int) {
	known := map[identity.PublicKey]bool{}
	for _, key := range keys {
		known[key] = true
	}
	for _, node := range cluster.Nodes {
		if !known[node.Key] {
			ids = append(ids, node.ID)
		}
	}
	return ids
}
