package main

import (
	"context"
	"fmt"
	"os"
	"time"
)

// How long the program may go on after SIGTERM or Ctrl-C. Docker kills it after 10 s.
const (
	startLimit = 3 * time.Second // while a node starts
	stopLimit  = 8 * time.Second
)

// exitIfStuck ends the program if limit passes between the end of ctx and the call of
// finished. A call to a disk that hangs cannot be interrupted in any other way.
func exitIfStuck(ctx context.Context, logs *logFlags, limit time.Duration, what string) (finished func()) {
	done := make(chan struct{})
	context.AfterFunc(ctx, func() {
		select {
		case <-done:
		case <-time.After(limit):
			logs.fatal(fmt.Errorf("exiting, as the %s has not finished %v after the signal; "+
				"nothing confirmed is lost, but check whether the disk hangs", what, limit))
			logs.flush()
			os.Exit(exitError)
		}
	})
	return func() { close(done) }
}
