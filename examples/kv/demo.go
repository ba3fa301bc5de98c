package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/node"
)

// demonstrate runs four nodes in this process, from a folder that it removes again.
func demonstrate(ctx context.Context, basePort int, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "cool-kv-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	// Only coolctl makes a cluster. Going through "go run" spares the reader an installation.
	coolctl := exec.CommandContext(ctx, "go", "run", "github.com/cool-bft/cool/cmd/coolctl",
		"init", "--dir", dir, "--nodes", "4", "--application", application, "--base-port", fmt.Sprint(basePort))
	if text, err := coolctl.CombinedOutput(); err != nil {
		return fmt.Errorf("cannot make a cluster: %w; the demonstration needs Go, and must run within COOL's source\n%s", err, text)
	}

	var nodes []*node.Node
	defer func() {
		for _, n := range nodes {
			err = errors.Join(err, n.Close())
		}
	}()
	for i := 1; i <= 4; i++ {
		n, err := start(filepath.Join(dir, fmt.Sprint("node", i)), nil)
		if err != nil {
			return err
		}
		nodes = append(nodes, n)
	}
	c, err := client.Open(dir)
	if err != nil {
		return err
	}
	defer c.Close()

	fmt.Fprintln(out, "Four nodes are running.")
	if err := show(ctx, c, out, "put colour red", "get colour", "cas colour red green", "cas colour red blue"); err != nil {
		return err
	}
	if err := nodes[0].Close(); err != nil {
		return err
	}
	fmt.Fprintln(out, "Node 1 has been stopped, and the other three go on.")
	return show(ctx, c, out, "get colour", "cas colour green blue", "get colour")
}

func show(ctx context.Context, c *client.Client, out io.Writer, lines ...string) error {
	for _, line := range lines {
		answer, err := execute(ctx, c, strings.Fields(line))
		if err != nil {
			return fmt.Errorf("%s: %w", line, err)
		}
		fmt.Fprintf(out, "  %-24s%s\n", line, answer)
	}
	return nil
}
