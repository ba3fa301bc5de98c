package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cool-bft/cool/client"
)

// patience bounds each command, since package client waits through any outage.
const patience = 30 * time.Second

// execute carries out "get KEY", "put KEY VALUE" or "cas KEY OLD NEW", and returns what to print.
func execute(ctx context.Context, c *client.Client, words []string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	switch {
	case !utf8.ValidString(strings.Join(words, " ")):
		return "", errors.New("keys and values must be UTF-8")
	case len(words) == 2 && words[0] == "get":
		// A query adds nothing to the log, and still sees every write that has been acknowledged.
		answer, err := c.Query(ctx, []byte(words[1]))
		return fmt.Sprintf("%q", answer.Result), err
	case len(words) == 3 && words[0] == "put":
		return write(ctx, c, command{Op: "put", Key: words[1], Value: words[2]})
	case len(words) == 4 && words[0] == "cas":
		return write(ctx, c, command{Op: "cas", Key: words[1], Old: words[2], Value: words[3]})
	}
	return "", errUsage
}

// write returns the result that t+1 members computed. It needs no retry of its own:
// Append logs the entry once, whatever fails meanwhile.
func write(ctx context.Context, c *client.Client, cmd command) (string, error) {
	value, err := json.Marshal(cmd)
	if err != nil {
		return "", err
	}
	appended, err := c.Append(ctx, value)
	if err == nil && appended.ResultLost {
		err = fmt.Errorf("the command was applied as entry %d, and its result is no longer known; get the key", appended.Index)
	}
	return string(appended.Result), err
}
