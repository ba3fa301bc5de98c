package cli

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/client"
)

func (a *app) backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup --node I --out FILE",
		Short: "Copy a running node's data to a file, or verify such a file",
		Long: `Copy a node's values and log as they are at one moment, while the node goes on
serving. The node must list your key under clients. 'coold restore' reads the file.

The file holds every value, unencrypted, and no private key: keep node.key and the
two .toml files of the node's folder apart. Only you can read the file, and it
appears only once it is whole and verified. There is no timeout by default.`,
		Example: `  coolctl backup --node 3 --out node3.backup
  coolctl backup --node 3 --out - | zstd > node3.backup.zst
  coolctl backup --verify node3.backup`,
		Args: cobra.NoArgs,
	}
	var (
		node   = cmd.Flags().Int("node", 0, "back up node `I`")
		path   = cmd.Flags().String("out", "", "write to `FILE`, or to standard output for -")
		force  = cmd.Flags().Bool("force", false, "replace the output file if it exists")
		verify = cmd.Flags().String("verify", "", "make no backup, but verify and describe `FILE`, or standard input for -")
	)
	for _, other := range []string{"node", "out", "force"} {
		cmd.MarkFlagsMutuallyExclusive("verify", other)
	}
	cmd.RunE = func(*cobra.Command, []string) error {
		switch {
		case *verify != "":
			return a.verifyBackup(*verify)
		case !cmd.Flags().Changed("node") || *path == "":
			return usagef("say which node to back up and where to, as in --node 1 --out node1.backup")
		case *path == "-" && a.json:
			return usagef("--json and the backup cannot both go to standard output; name a file")
		case *path == "-" && a.out.terminal:
			return usagef("a backup is not for a terminal; name a file, or use a pipe")
		}
		return a.online(0, func(ctx context.Context, c *client.Client) error {
			if *path == "-" {
				return a.backUpToOutput(ctx, c, *node)
			}
			return a.backUpToFile(ctx, c, *node, *path, *force)
		})
	}
	return cmd
}

func (a *app) receiveBackup(ctx context.Context, c *client.Client, node int, to io.Writer) (client.BackupInfo, error) {
	progress := a.startProgress("receiving")
	defer progress.end()
	return c.Backup(ctx, node, to, client.Progress(progress.transferred))
}

func (a *app) backUpToOutput(ctx context.Context, c *client.Client, node int) error {
	info, err := a.receiveBackup(ctx, c, node, a.out)
	if err == nil {
		a.describeBackup(a.err, "standard output", info)
	}
	return err
}

func (a *app) backUpToFile(ctx context.Context, c *client.Client, node int, path string, force bool) error {
	file, err := createBackupFile(path, force)
	if err != nil {
		return err
	}
	defer file.discard()
	info, err := a.receiveBackup(ctx, c, node, file)
	if err == nil {
		err = file.publish()
	}
	if err == nil {
		a.describeBackup(a.out, path, info)
	}
	return err
}

func (a *app) verifyBackup(path string) error {
	source, name := a.stdin, "standard input"
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		source, name = file, path
	}
	progress := a.startProgress("verifying")
	info, err := client.VerifyBackup(source, client.Progress(progress.transferred))
	if progress.end(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	a.describeBackup(a.out, name, info)
	return nil
}

type backupJSON struct {
	File     string    `json:"file"`
	Cluster  string    `json:"cluster"`
	Node     int       `json:"node"`
	Release  string    `json:"release"`
	Taken    time.Time `json:"taken"`
	Outcomes uint64    `json:"outcomes"`
	LogIndex uint64    `json:"log_index"`
	LogGap   bool      `json:"log_gap"`
	Size     int64     `json:"size"`
	SHA256   string    `json:"sha256"`
}

func (a *app) describeBackup(to *stream, file string, b client.BackupInfo) {
	if a.json {
		to.json(backupJSON{file, b.Cluster, b.Node, b.Release, b.Taken, b.Outcomes, b.LogIndex, b.LogGap, b.Size, hex.EncodeToString(b.SHA256[:])})
	} else {
		to.printf("%s: a whole backup of node %d as of %s, with %s and the log up to index %d (%s)\n", file, b.Node,
			b.Taken.Format(time.RFC3339), english.Plural(int(b.Outcomes), "outcome", ""), b.LogIndex, humanize.IBytes(uint64(b.Size)))
	}
	if b.LogGap {
		a.err.printf("The node was still fetching earlier entries of the log. Make another backup when 'coolctl status' shows none missing.\n")
	}
}
