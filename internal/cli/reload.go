package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/edit"
	"github.com/cool-bft/cool/internal/reloader"
	"github.com/cool-bft/cool/internal/words"
)

// reloaded is what came of asking a node to reload.
type reloaded struct {
	Node   int    `json:"node"`
	Dir    string `json:"dir"`
	Result string `json:"result"`
	Error  string `json:"error,omitempty"`
}

// noSubject is no node's id, not even that of one whose files cannot be read.
const noSubject = -1

// The results.
const (
	loaded     = "loaded"
	notRunning = "not_running"
	refused    = "refused"
	notTold    = "failed"
)

func (a *app) reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Have the nodes that run here read their files again",
		Long: `Send SIGHUP to each coold that runs from a folder DIR/nodeI, or from DIR itself, and
wait until it has read its files. The exit code is 1 if one refuses them, or none runs.

Use this after you have edited a file by hand. The commands that change files, such as
'coolctl set', reload by themselves.`,
		Example: "  coolctl reload\n  coolctl reload --dir /var/lib/cool",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return a.reload() },
	}
}

func (a *app) reload() error {
	dirs, err := edit.NodeDirs(a.dir)
	if err != nil {
		return err
	}
	var nodes []reloaded
	for _, dir := range dirs {
		// A file that is wrong is for the node to refuse.
		id, _ := strconv.Atoi(strings.TrimPrefix(filepath.Base(dir), "node"))
		if file, err := config.ReadNodeFile(filepath.Join(dir, config.NodeFileName)); err == nil {
			id = file.ID
		}
		nodes = append(nodes, reloaded{Node: id, Dir: dir})
	}
	nodes = a.reloadNodes(nodes, noSubject)
	if a.json {
		a.out.json(map[string]any{"nodes": nodes})
	} else {
		a.printReloaded(nodes)
	}
	if len(idsWith(nodes, notRunning)) == len(nodes) {
		return fmt.Errorf("no node runs from %s; give --dir the folder of a running node, or the one above it", a.dir)
	}
	return reloadFailure(nodes)
}

// reloadNodes asks one node after another. If the list begins with the node that the change is
// about, and that fails, the others are not asked: they would lose their links to it.
func (a *app) reloadNodes(nodes []reloaded, subject int) []reloaded {
	results := []reloaded{}
	for i, n := range nodes {
		var err error
		if i > 0 && results[0].Node == subject && results[0].Error != "" {
			err = fmt.Errorf("it was not asked, since node %d has to reload first", results[0].Node)
		} else {
			ctx, cancel := a.limit(context.Background(), quickTimeout)
			err = reloader.Reload(ctx, n.Dir)
			cancel()
		}
		switch _, refusal := errors.AsType[*reloader.RefusedError](err); {
		case err == nil:
			n.Result = loaded
		case errors.Is(err, reloader.ErrNotRunning):
			n.Result = notRunning
		case refusal:
			n.Result, n.Error = refused, err.Error()
		default:
			n.Result, n.Error = notTold, err.Error()
		}
		results = append(results, n)
	}
	return results
}

func idsWith(nodes []reloaded, result string) (ids []int) {
	for _, n := range nodes {
		if n.Result == result {
			ids = append(ids, n.Node)
		}
	}
	slices.Sort(ids)
	return ids
}

func (a *app) printReloaded(nodes []reloaded) {
	if ids := idsWith(nodes, loaded); ids != nil {
		a.out.printf("%s reloaded.\n", capital(agree(ids, "has", "have")))
	}
	if ids := idsWith(nodes, notRunning); ids != nil {
		a.out.printf("%s not running here. A node reads its files when it starts.\n", capital(agree(ids, "is", "are")))
	}
}

func reloadFailure(nodes []reloaded) error {
	var problems grouping
	for _, n := range nodes {
		if n.Error != "" {
			problems.add(n.Error, n.Node)
		}
	}
	lines := problems.lines(func(problem string, ids []int) string {
		if slices.Contains(idsWith(nodes, refused), ids[0]) {
			return problem // in the node's own words, which name it
		}
		return words.Nodes(ids) + ": " + problem
	})
	if len(lines) == 0 {
		return nil
	}
	return fmt.Errorf("not every node has loaded its files; remove the cause, and run 'coolctl reload'\n%s", strings.Join(lines, "\n"))
}
