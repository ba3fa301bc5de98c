package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/words"
)

// Mistakes in the client's own folder look like faults of the cluster. This file tells
// them apart.

// compareLimit is how long members that hang can delay a command.
const compareLimit = 2 * time.Second

func (a *app) clusterFile() string { return filepath.Join(a.dir, config.ClusterFileName) }

// compareFiles warns if the members have another cluster.toml. It runs before every
// command, since a wrong file can also give a result that looks right.
func (a *app) compareFiles(ctx context.Context, c *client.Client) error {
	limit := compareLimit
	if a.timeout != nil && *a.timeout > 0 {
		limit = min(limit, *a.timeout)
	}
	asking, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if a.differences = c.Differences(asking); a.differences != nil {
		var parts []string
		for _, d := range a.differences {
			parts = append(parts, d.String())
		}
		a.err.printf("%s %s differs from the cluster's: %s. Replace it with a copy of a node's %s.\n",
			a.err.paint(yellow, "coolctl:"), words.Printable(a.clusterFile()), strings.Join(parts, "; "), config.ClusterFileName)
	}
	return ctx.Err()
}

func (a *app) differs(setting string) bool {
	return slices.ContainsFunc(a.differences, func(d client.Difference) bool { return d.Setting == setting })
}

// missesMembers reports whether the members that our file knows are too few for a decision.
func (a *app) missesMembers(ours client.Cluster) bool {
	theirs := map[string]int{"m": ours.Members, "t": ours.Faults}
	for _, d := range a.differences {
		if number, err := strconv.Atoi(d.There); err == nil {
			theirs[d.Setting] = number
		}
	}
	return ours.Members < theirs["m"]-theirs["t"]
}

// explainFailure adds what only the command line or the folder can say about an error.
func (a *app) explainFailure(err error) error {
	switch {
	case errors.Is(err, client.ErrNotAdmitted):
		return a.explainRefusedKey(err)
	case errors.Is(err, context.DeadlineExceeded) && a.timeout != nil:
		return fmt.Errorf("the --timeout of %v ran out: %w", *a.timeout, err)
	case errors.Is(err, context.DeadlineExceeded) && a.lastLimit > 0:
		return fmt.Errorf("the default --timeout of %v ran out: %w", a.lastLimit, err)
	}
	return err
}

func (a *app) explainRefusedKey(err error) error {
	files, unreadable := config.LoadClient(a.dir)
	if unreadable != nil {
		return err
	}
	keyFile, key := filepath.Join(a.dir, config.ClientKeyName), files.Key.Public()
	if node, found := files.Cluster.NodeByKey(key); found {
		return fmt.Errorf("%s holds the key of node %d, and not a client's; put the client's key there\n%w", keyFile, node.ID, err)
	}
	for _, node := range files.Cluster.Nodes {
		if files.Dial[node.ID] == node.Peer { // which admits only nodes
			return fmt.Errorf("%s gives the peer port of node %d, %s; its client port is %s\n%w",
				filepath.Join(a.dir, config.ClientFileName), node.ID, node.Peer, node.Client, err)
		}
	}
	return fmt.Errorf("%w\nThe key in %s is %s.", err, keyFile, key) //nolint:staticcheck,revive // its last line is a sentence
}

// explainFolder recognises a --dir that is near the right one.
func (a *app) explainFolder(err error) error {
	exists := func(parts ...string) bool {
		_, err := os.Stat(filepath.Join(parts...))
		return err == nil
	}
	isClients := func(dir string) bool { return exists(dir, config.ClusterFileName) && exists(dir, config.ClientKeyName) }
	if info, statErr := os.Stat(a.dir); statErr == nil && !info.IsDir() {
		return fmt.Errorf("%s is a file; give --dir the folder that has %s and %s", a.dir, config.ClusterFileName, config.ClientKeyName)
	}
	if !errors.Is(err, fs.ErrNotExist) || isClients(a.dir) {
		return err
	}
	parent, inner := filepath.Join(a.dir, ".."), filepath.Join(a.dir, ".cool")
	switch ofNode := exists(a.dir, config.NodeFileName); {
	case ofNode && isClients(parent):
		return fmt.Errorf("%s is a node's folder; use --dir %s, which has the client's key", a.dir, shellWord(parent))
	case ofNode:
		return fmt.Errorf("%s is a node's folder; give --dir the one that has %s and %s", a.dir, config.ClusterFileName, config.ClientKeyName)
	case isClients(inner):
		return fmt.Errorf("%s has no cluster, but the folder .cool in it has; use --dir %s", a.dir, shellWord(inner))
	case !exists(a.dir) && isClients(parent):
		return fmt.Errorf("folder %s does not exist, but the one above it has a cluster; use --dir %s", a.dir, shellWord(parent))
	case a.dir == os.Getenv("COOL_DIR"):
		return fmt.Errorf("%w (COOL_DIR names that folder)", err)
	}
	return err
}
