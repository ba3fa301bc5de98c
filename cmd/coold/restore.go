package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/plain"
	"github.com/cool-bft/cool/internal/reloader"
	"github.com/cool-bft/cool/internal/restore"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/words"
)

const restoreHelp = `Make a node's data folder from a file of 'coolctl backup'. DIR must have the node's
node.key, node.toml and cluster.toml, and its data folder must be absent or empty.
If the restore fails or is interrupted, it changes nothing.

The restored node has forgotten what it said since the backup, so it counts as one
of the t faulty members until it has caught up.

To restore more than t members, stop every node, and restore each one with
--whole-cluster and the same backups. Each then gets every outcome that any of the
backups has. Members that are restored from their own backups alone can end up
with different outcomes for one name, and with different logs.`

func restoreCommand(logs *logFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore --dir DIR --from FILE",
		Short: "Make a stopped node's data folder from a backup",
		Long:  restoreHelp,
		Example: "  coold restore --dir .cool/node3 --from node3.backup\n" +
			"  zstd -dc node3.backup.zst | coold restore --dir .cool/node3 --from -\n" +
			"  coold restore --dir .cool/node3 --whole-cluster --from node1.backup --from node3.backup",
		Args: cobra.NoArgs,
	}
	dir := nodeDirFlag(cmd)
	paths := cmd.Flags().StringArray("from", nil, "the backup `FILE`, or - for standard input")
	whole := cmd.Flags().Bool("whole-cluster", false, "every node is being restored, from the same backups; repeat --from for each")
	_ = cmd.MarkFlagRequired("from") // the flag exists
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkSources(*paths, *whole); err != nil {
			return &config.UsageError{Err: err}
		}
		local, err := config.LoadNode(*dir)
		if err != nil {
			return err
		}
		protocol, err := local.Cluster.Protocol()
		if err != nil {
			return err
		}
		if reloader.IsRunning(*dir) {
			return fmt.Errorf("node %d was not restored: its folder is in use by a running node; stop that node first", local.ID)
		}
		target := restore.Target{
			Dir: local.DataDir, Store: store.Options{Owner: store.OwnerOf(local, protocol)}, Progress: showReading(logs.queue, progressInterval),
		}
		var result string
		if *whole {
			result, err = restoreCluster(cmd.Context(), target, *paths)
		} else {
			result, err = restoreNode(cmd.Context(), target, (*paths)[0])
		}
		if errors.Is(err, context.Canceled) {
			return errors.New("the restore was interrupted, and has changed nothing")
		} else if err != nil {
			return fmt.Errorf("node %d was not restored: %s", local.ID, words.Printable(plain.Text(err)))
		}
		logs.flush() // the progress comes before the result
		_, err = fmt.Fprint(cmd.OutOrStdout(), result)
		return err
	}
	return cmd
}

func checkSources(paths []string, whole bool) error {
	switch {
	case slices.Contains(paths, ""):
		return errors.New("--from is empty; name a backup")
	case whole && slices.Contains(paths, "-"):
		return errors.New("--whole-cluster reads its backups more than once, so they must be files and not standard input")
	case !whole && len(paths) > 1:
		return errors.New("one node is restored from one backup; add --whole-cluster if every node is being restored")
	}
	return nil
}

func restoreNode(ctx context.Context, target restore.Target, path string) (string, error) {
	file, name := os.Stdin, "standard input"
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return "", err
		}
		defer file.Close()
		name = path
	}
	from := detach(ctx, file)
	defer from.Close()
	h, err := target.Node(ctx, name, from)
	result := fmt.Sprintf("node %d is restored as of %s, with %s and the log up to index %d, in %s\n",
		h.Node, h.Taken.Format(time.RFC3339), english.Plural(int(h.Outcomes), "outcome", ""), h.LogIndex, target.Dir)
	if owner := target.Store.Owner; owner.Members > 1 && owner.Node <= owner.Members {
		result += fmt.Sprintf("Start it, and count it as faulty until 'coolctl status' shows it caught up.\n"+
			"If more than t = %d members have lost their data, start none: restore every node with --whole-cluster instead.\n", owner.Faults)
	}
	return result, err
}

// detach returns a reader that ends with ctx, even while a pipe has nothing to read.
func detach(ctx context.Context, from io.Reader) io.ReadCloser {
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(w, from)
		w.CloseWithError(err)
	}()
	return r
}

func restoreCluster(ctx context.Context, target restore.Target, paths []string) (string, error) {
	var files []restore.File
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		defer file.Close()
		files = append(files, restore.File{Name: path, Data: file})
	}
	joined, err := target.Cluster(ctx, files)
	result := fmt.Sprintf("node %d is restored from the set of backups %s, with %s and the log up to index %d, in %s\n"+
		"Start the nodes once every one has been restored, and has printed that same set.\n",
		target.Store.Owner.Node, joined.Set, english.Plural(int(joined.Outcomes), "outcome", ""), joined.Log.LogIndex, target.Dir)
	if joined.Log.LogGap {
		result += "Every backup lacks some earlier entries of the log. The log can go on, but those cannot be read.\n"
	}
	return result, err
}

// showReading prints a line at the end of each file, and at intervals during a long one.
func showReading(out io.Writer, interval time.Duration) func(file string, done, total int64) {
	last := time.Now()
	return func(file string, done, total int64) {
		if done == total || time.Since(last) >= interval {
			last = time.Now()
			fmt.Fprintf(out, "read %s of %s from %s\n", humanize.IBytes(uint64(done)), humanize.IBytes(uint64(total)), file)
		}
	}
}
