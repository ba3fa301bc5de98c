// Embed runs a whole cluster inside one program, and agrees on a file. A real
// program would start only its own node.
//
//	coolctl init --nodes 4
//	go run ./examples/embed .cool README.md
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/node"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: embed CLUSTER_DIR FILE")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(dir, file string) (err error) {
	value, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	folders, err := filepath.Glob(filepath.Join(dir, "node[0-9]*"))
	if err != nil {
		return err
	}
	var nodes []*node.Node
	defer func() {
		for _, n := range nodes {
			err = errors.Join(err, n.Close())
		}
	}()
	for _, folder := range folders {
		n, err := node.Start(folder, node.Options{})
		if err != nil {
			return err
		}
		nodes = append(nodes, n)
	}
	for _, n := range nodes {
		if err := n.WaitReady(ctx); err != nil {
			return err
		}
	}
	return agree(ctx, dir, filepath.Base(file), value)
}

func agree(ctx context.Context, dir, name string, value []byte) error {
	c, err := client.Open(dir)
	if err != nil {
		return err
	}
	defer c.Close()
	if _, err := c.Propose(ctx, name, value); err != nil {
		return err
	}
	result, err := c.Get(ctx, name, client.Wait())
	if err != nil {
		return err
	}
	if result.Outcome != client.Value || !bytes.Equal(result.Value, value) {
		return fmt.Errorf("%s already has another outcome: %v", name, result.Outcome)
	}
	fmt.Printf("%s: agreed on %d bytes\n", name, len(result.Value))
	return nil
}
