package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/config"
)

const readyTimeout = 3 * time.Second

func readyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ready --dir DIR",
		Short: "Exit with 0 if the node on this machine is ready",
		Long: "Ask the node that runs from DIR whether it is ready, which means that its store works and it\n" +
			"has links to enough members. Exits 0 if it is, and otherwise 1 with the reason. This suits a\n" +
			"health check in an image that has no curl.",
		Example: "  coold ready --dir .cool/node3",
		Args:    cobra.NoArgs,
	}
	dir := nodeDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return checkReady(cmd.Context(), *dir) }
	return cmd
}

// checkReady asks /readyz of the node whose folder is dir.
func checkReady(ctx context.Context, dir string) error {
	local, err := config.LoadNode(dir)
	if err != nil {
		return err
	}
	host, port, err := net.SplitHostPort(local.Listen.HTTP)
	if err != nil {
		return err
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+net.JoinHostPort(host, port)+"/readyz", http.NoBody)
	if err != nil {
		return err
	}
	direct := http.Client{Transport: &http.Transport{DisableKeepAlives: true}} // never through a proxy
	resp, err := direct.Do(req)
	if err != nil {
		return fmt.Errorf("node %d does not answer; is it running? %w", local.ID, err)
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(resp.Body, 1<<10)) // the status is enough without it
		return fmt.Errorf("node %d is not ready: %s", local.ID, strings.TrimSpace(string(reason)))
	}
	return nil
}
