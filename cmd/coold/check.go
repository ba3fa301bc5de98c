package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/words"
)

const progressInterval = 2 * time.Second

func checkCommand(logs *logFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --dir DIR",
		Short: "Verify a stopped node's folder, and name each damaged file with its remedy",
		Long: "Verify a stopped node's folder: its settings and key, its database, and every value against its\n" +
			"checksum. Nothing is changed, so the folder may be a read-only copy.\n\n" +
			"Exits 0 if all is intact, and 1 if a file is damaged or the folder cannot be checked.",
		Example: "  coold check --dir .cool/node3",
		Args:    cobra.NoArgs,
	}
	dir := nodeDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		local, err := config.LoadNode(*dir)
		if err != nil {
			return err
		}
		protocol, err := local.Cluster.Protocol()
		if err != nil {
			return err
		}
		report, err := store.Check(cmd.Context(), local.DataDir, store.Options{Owner: store.OwnerOf(local, protocol)},
			showProgress(logs.queue, progressInterval))
		if errors.Is(err, context.Canceled) {
			return errors.New("the check was interrupted, and has changed nothing")
		} else if err != nil {
			return fmt.Errorf("node %d: %w", local.ID, err)
		}
		logs.flush() // the progress comes before the result
		return printReport(cmd.OutOrStdout(), local, report)
	}
	return cmd
}

// showProgress prints a line at the end of each step, and at intervals during a long one.
func showProgress(out io.Writer, interval time.Duration) func(store.Progress) {
	last := time.Now()
	return func(p store.Progress) {
		if p.Done == p.Total || time.Since(last) >= interval {
			last = time.Now()
			fmt.Fprintf(out, "checked %s of %s %s\n", humanize.Comma(int64(p.Done)), humanize.Comma(int64(p.Total)), p.Step)
		}
	}
}

// printReport returns an error if the report has damage.
func printReport(out io.Writer, local *config.LocalNode, r store.Report) error {
	if len(r.Findings) == 0 {
		_, err := fmt.Fprintf(out, "node %d is intact: %s, %s and %s (%s) in %s\n", local.ID,
			english.Plural(r.Tables, "table", ""), english.Plural(r.Instances, "instance", ""),
			english.Plural(r.Values, "value", ""), humanize.IBytes(uint64(r.ValueBytes)), local.DataDir)
		return err
	}
	for _, f := range r.Findings {
		fmt.Fprintf(out, "damaged: %s\n  problem: %s\n  remedy:  %s\n", f.Path, words.Untrusted(f.Problem), f.Remedy)
	}
	if r.Partial {
		fmt.Fprintln(out, "A value whose record was lost with the damage to the database could not be checked.")
	}
	advice := "follow each remedy, and check the disk"
	if slices.ContainsFunc(r.Findings, store.Finding.NeedsRestore) {
		advice = "check the disk, then restore the node, which mends them all"
	}
	return fmt.Errorf("node %d has %s; %s", local.ID, english.Plural(len(r.Findings), "damaged file", ""), advice)
}
