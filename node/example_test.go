package node_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

func Example() {
	dir, remove := initCluster("") // as by: coolctl init --nodes 4
	defer remove()
	ctx := context.Background()

	// A program usually runs one node. Three of the four are a quorum.
	var last *node.Node
	for _, folder := range []string{"node1", "node2", "node3"} {
		n, err := node.Start(filepath.Join(dir, folder), node.Options{})
		if err != nil {
			panic(err)
		}
		defer n.Close()
		last = n
	}
	if err := last.WaitReady(ctx); err != nil {
		panic(err)
	}

	c, err := client.Open(dir)
	if err != nil {
		panic(err)
	}
	defer c.Close()
	result, err := c.Propose(ctx, "block-1", []byte("any bytes"))
	fmt.Println(result.Outcome, result.Same, err)
	// Output: value true <nil>
}

func initCluster(application string) (dir string, remove func()) {
	base, release, err := clustertest.ReservePorts()
	if err == nil {
		dir, err = os.MkdirTemp("", "cool-example-")
	}
	if err == nil {
		_, err = config.Init(dir, config.InitOptions{Nodes: 4, BasePort: base, Log: config.Log{Application: application}})
	}
	if err != nil {
		panic(err)
	}
	return dir, func() { release(); os.RemoveAll(dir) }
}
