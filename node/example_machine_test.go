package node_test

import (
	"context"
	"fmt"
	"io"
	"path/filepath"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/node"
)

// byteCount is a state machine that adds up the sizes of all entries.
type byteCount struct{ total int }

func (b *byteCount) Apply(e node.Entry) ([]byte, error) {
	b.total += len(e.Value)
	return fmt.Append(nil, b.total), nil
}

func (b *byteCount) Query([]byte) ([]byte, error) { return fmt.Append(nil, b.total), nil }

func (b *byteCount) Snapshot(w io.Writer) error {
	_, err := fmt.Fprintln(w, b.total)
	return err
}

func (b *byteCount) Restore(r io.Reader) error {
	_, err := fmt.Fscanln(r, &b.total)
	return err
}

func ExampleStateMachine() {
	dir, remove := initCluster("bytes") // as by: coolctl init --nodes 4 --application bytes
	defer remove()
	ctx := context.Background()

	// Each node has a state machine of its own.
	for _, folder := range []string{"node1", "node2", "node3", "node4"} {
		n, err := node.Start(filepath.Join(dir, folder), node.Options{Application: "bytes", StateMachine: &byteCount{}})
		if err != nil {
			panic(err)
		}
		defer n.Close()
	}

	c, err := client.Open(dir)
	if err != nil {
		panic(err)
	}
	defer c.Close()
	for _, word := range []string{"one", "three"} {
		appended, err := c.Append(ctx, []byte(word))
		fmt.Println("after", word+":", string(appended.Result), err)
	}
	answer, err := c.Query(ctx, nil)
	fmt.Println("query:", string(answer.Result), err)
	// Output:
	// after one: 3 <nil>
	// after three: 8 <nil>
	// query: 8 <nil>
}
