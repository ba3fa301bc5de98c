// Caller is a user's program, which the upgrade test builds against the release's
// client package. It keeps one client and one watch open for as long as it runs,
// and answers each line of its input with "ok" or an error. NAME and FILE are quoted.
//
//	propose NAME LEADER FILE   have the file decided, by broadcast unless LEADER is 0
//	get NAME LEADER FILE       check that the file is the decided value
//	watched NAME LEADER FILE   wait until the watch has reported the instance
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/cool-bft/cool/client"
)

const patience = 90 * time.Second

type instance struct {
	name   string
	leader int
}

type caller struct {
	client  *client.Client
	watcher *client.Watcher
	watched map[instance]bool
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: caller DIR")
	}
	if err := serve(os.Args[1]); !errors.Is(err, io.EOF) {
		log.Fatal(err)
	}
}

func serve(dir string) (err error) {
	c := caller{watched: map[instance]bool{}}
	if c.client, err = client.Open(dir); err != nil {
		return err
	}
	defer c.client.Close()
	if c.watcher, err = c.client.Watch(context.Background(), client.FromStart); err != nil {
		return err
	}
	for {
		var verb, file string
		var in instance
		if _, err := fmt.Scanf("%s %q %d %q\n", &verb, &in.name, &in.leader, &file); err != nil {
			return err
		}
		if err := c.do(verb, in, file); err != nil {
			fmt.Printf("%q\n", err)
		} else {
			fmt.Println("ok")
		}
	}
}

func (c *caller) do(verb string, in instance, file string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if verb == "watched" {
		return c.watchFor(ctx, in)
	}
	value, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	var result client.Result
	switch {
	case verb == "get":
		result, err = c.client.Get(ctx, in.name, client.Leader(in.leader), client.Wait())
		result.Same = result.Outcome == client.Value && bytes.Equal(result.Value, value)
	case in.leader == 0:
		result, err = c.client.Propose(ctx, in.name, value)
	default:
		result, err = c.client.Broadcast(ctx, in.leader, in.name, value)
	}
	if err == nil && !result.Same {
		err = fmt.Errorf("the outcome is %v with %d bytes, and not this value", result.Outcome, result.Size)
	}
	return err
}

func (c *caller) watchFor(ctx context.Context, in instance) error {
	defer context.AfterFunc(ctx, c.watcher.Close)()
	for !c.watched[in] {
		entry, err := c.watcher.Next()
		if err != nil {
			return err
		}
		c.watched[instance{entry.Name, entry.Leader}] = true
	}
	return nil
}
