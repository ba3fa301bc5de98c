package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/client"
)

// The functions below the tests are those of docs/client.md.

func TestTheManualShowsOnlyCodeFromThisFile(t *testing.T) {
	page, source := string(must(os.ReadFile("../docs/client.md"))), string(must(os.ReadFile("manual_test.go")))
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page, -1)
	if len(blocks) == 0 {
		t.Fatal("the page has no Go code")
	}
	for _, block := range blocks {
		if !strings.Contains(source, "\n"+block[1]) {
			t.Errorf("the page has code that this file lacks:\n%s", block[1])
		}
	}
}

func TestTheManualsCodeRuns(t *testing.T) {
	dir, stop := startCluster()
	defer stop()
	c, ctx := must(client.Open(dir)), t.Context()
	defer c.Close()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}

	check(printStatus(dir))
	check(publish(ctx, c, "release", []byte("archive")))
	if publish(ctx, c, "release", []byte("tampered")) == nil {
		t.Error("a second value was published under one name")
	}
	if value := must(fetch(ctx, c, "release")); string(value) != "archive" {
		t.Errorf("fetched %q", value)
	}
	var seen []string
	err := watch(ctx, c, client.FromStart, func(e client.Entry, _ string) error {
		seen = append(seen, e.Name)
		return io.EOF
	})
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}

	for range 2 {
		if index := must(record(ctx, c, "order-1", []byte("paid"))); index != 1 {
			t.Errorf("the entry is at index %d", index)
		}
		check(importRows(ctx, c, "import-7", [][]byte{[]byte("a"), []byte("b")}))
	}
	check(readAll(ctx, c, func(e client.LogEntry) { seen = append(seen, string(e.Value)) }))
	if want := []string{"release", "paid", "a", "b"}; !slices.Equal(seen, want) {
		t.Errorf("saw %q, want %q", seen, want)
	}
}

func printStatus(dir string) error {
	c, err := client.Open(dir) // such as ".cool"
	if err != nil {
		return err
	}
	defer c.Close()

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	nodes, err := c.Status(ctx)
	for _, n := range nodes {
		fmt.Println("node", n.Node, "is ready:", n.Ready)
	}
	return err
}

func publish(ctx context.Context, c *client.Client, name string, archive []byte) error {
	result, err := c.Propose(ctx, name, archive)
	switch {
	case err != nil:
		return err // repeating the call is safe
	case result.Same:
		return nil // the archive was decided
	case result.Outcome == client.Value:
		return errors.New("another value was decided")
	case result.Outcome == client.Expired:
		return errors.New("a value was decided, and has since been deleted")
	default:
		return errors.New("the members could not agree")
	}
}

func fetch(ctx context.Context, c *client.Client, name string) ([]byte, error) {
	result, err := c.Get(ctx, name, client.Wait())
	if err == nil && result.Outcome != client.Value {
		err = fmt.Errorf("%s has no value: %v", name, result.Outcome)
	}
	return result.Value, err
}

func watch(ctx context.Context, c *client.Client, token string, handle func(e client.Entry, next string) error) error {
	w, err := c.Watch(ctx, token) // client.FromNow, client.FromStart, or a saved token
	if err != nil {
		return err
	}
	defer w.Close()
	for {
		entry, err := w.Next()
		if err != nil {
			return err
		}
		if err := handle(entry, w.Token()); err != nil { // handle saves the token with its work
			return err
		}
	}
}

func record(ctx context.Context, c *client.Client, order string, event []byte) (index uint64, err error) {
	appended, err := c.Append(ctx, event, client.ID(order))
	if failure, ok := errors.AsType[*client.AppendError](err); ok && failure.MayBeLogged {
		return 0, fmt.Errorf("%s may be in the log; repeat it with the same id: %w", order, err)
	}
	return appended.Index, err
}

func importRows(ctx context.Context, c *client.Client, id string, rows [][]byte) error {
	appender, err := c.NewAppender(client.ID(id))
	if err != nil {
		return err
	}
	defer appender.Close()
	added := make(chan error, 1)
	go func() {
		defer appender.Finish()
		var err error
		for i := 0; i < len(rows) && err == nil; i++ {
			err = appender.Add(ctx, rows[i])
		}
		added <- err
	}()
	for {
		if _, err := appender.Next(ctx); errors.Is(err, io.EOF) {
			return <-added
		} else if err != nil {
			return err
		}
	}
}

func readAll(ctx context.Context, c *client.Client, handle func(client.LogEntry)) error {
	for entry, err := range c.Log(ctx, client.LogOptions{From: 1}) {
		if gone, ok := errors.AsType[*client.ExpiredError](err); ok {
			return fmt.Errorf("entries %d to %d have been deleted", gone.Index, gone.First-1)
		} else if err != nil {
			return err
		}
		handle(entry)
	}
	return nil
}
