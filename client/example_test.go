package client_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/node"
	"github.com/cool-bft/cool/test/clustertest"
)

func Example() {
	dir, stop := startCluster() // a folder that coolctl init wrote
	defer stop()

	c, err := client.Open(dir)
	if err != nil {
		panic(err)
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	for _, value := range []string{"v1.4.0", "v1.4.1"} {
		result, err := c.Propose(ctx, "release", []byte(value))
		if err != nil {
			panic(err)
		}
		fmt.Println(value, "was decided:", result.Same)
	}
	result, err := c.Get(ctx, "release", client.Wait())
	if err != nil {
		panic(err)
	}
	fmt.Printf("%v %s\n", result.Outcome, result.Value)
	// Output:
	// v1.4.0 was decided: true
	// v1.4.1 was decided: false
	// value v1.4.0
}

func ExampleClient_Broadcast() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	if _, err := c.Broadcast(ctx, 2, "config", []byte("from node 2")); err != nil {
		panic(err)
	}
	result, err := c.Get(ctx, "config", client.Leader(2), client.Wait())
	fmt.Println(string(result.Value), err)
	// Output: from node 2 <nil>
}

// Independent operators each give an input to their own member.
func ExampleNodes() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	for i, input := range []string{"tampered", "archive", "archive", "archive"} {
		if _, err := c.Propose(ctx, "release", []byte(input), client.Nodes(i+1), client.NoWait()); err != nil {
			panic(err)
		}
	}
	result, err := c.Get(ctx, "release", client.Wait())
	fmt.Println(string(result.Value), err)
	// Output: archive <nil>
}

func ExampleClient_List() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	for _, name := range []string{"b", "a"} {
		if _, err := c.Propose(ctx, name, nil); err != nil {
			panic(err)
		}
	}
	for entry, err := range c.List(ctx) {
		if err != nil {
			panic(err)
		}
		fmt.Println(entry.Name)
	}
	// Output:
	// a
	// b
}

func ExampleClient_Watch() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	token := client.FromStart
	for _, name := range []string{"first", "second"} {
		if _, err := c.Propose(ctx, name, nil); err != nil {
			panic(err)
		}
		w, err := c.Watch(ctx, token)
		if err != nil {
			panic(err)
		}
		entry, err := w.Next()
		fmt.Println(entry.Name, err)
		token = w.Token() // a program would store it along with its work
		w.Close()
	}
	// Output:
	// first <nil>
	// second <nil>
}

func ExampleClient_Append() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	// With an id, an entry that is appended again is logged once.
	for _, id := range []string{"order-1", "order-2", "order-1"} {
		appended, err := c.Append(ctx, []byte("paid"), client.ID(id))
		fmt.Println(appended.Index, err)
	}
	for entry, err := range c.Log(ctx, client.LogOptions{}) {
		if err != nil {
			panic(err)
		}
		fmt.Printf("%d %s %s\n", entry.Index, entry.ID, entry.Value)
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
	// 1 <nil>
	// 1 order-1 paid
	// 2 order-2 paid
}

func ExampleAppender() {
	c, stop := openCluster()
	defer stop()
	ctx := context.Background()

	appender := must(c.NewAppender())
	defer appender.Close()
	// These fit the window. More would need a goroutine of their own, beside the one that calls Next.
	for _, step := range []string{"build", "test", "ship"} {
		if err := appender.Add(ctx, []byte(step)); err != nil {
			panic(err)
		}
	}
	appender.Finish()
	for {
		appended, err := appender.Next(ctx)
		if err != nil {
			fmt.Println(err)
			break
		}
		fmt.Println(appended.Index)
	}
	// Output:
	// 1
	// 2
	// 3
	// EOF
}

func openCluster() (c *client.Client, stop func()) {
	dir, stopNodes := startCluster()
	c = must(client.Open(dir))
	return c, func() { c.Close(); stopNodes() }
}

// startCluster runs four nodes on free ports. Their timers are too long to matter.
func startCluster() (dir string, stop func()) {
	dir = must(os.MkdirTemp("", "cool-example"))
	base, release, err := clustertest.ReservePorts()
	if err != nil {
		panic(err)
	}
	must(config.Init(dir, config.InitOptions{Nodes: 4, BasePort: base, RoundTimeout: time.Hour}))
	var nodes []*node.Node
	for id := 1; id <= 4; id++ {
		nodes = append(nodes, must(node.Start(config.NodeDir(dir, id), node.Options{})))
	}
	return dir, func() {
		for _, n := range nodes {
			n.Close()
		}
		release()
		os.RemoveAll(dir)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
