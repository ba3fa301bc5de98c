// Kv is a replicated key-value store on COOL's ordered log. README.md describes it.
//
//	go run ./examples/kv
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/hashicorp/go-hclog"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/node"
)

// application is the name of the state machine in cluster.toml.
const application = "kv"

var errUsage = errors.New(`usage:
  kv [--base-port P]                  show a cluster of four in this process
  kv run --dir DIR/nodeI              run one node
  kv get [--dir DIR] KEY
  kv put [--dir DIR] KEY VALUE
  kv cas [--dir DIR] KEY OLD NEW      put NEW only if the value is OLD`)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "kv:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) error {
	verb := ""
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		verb, args = args[0], args[1:]
	}
	flags := flag.NewFlagSet("kv", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	dir, basePort := flags.String("dir", ".cool", ""), flags.Int("base-port", 7900, "")
	switch err := flags.Parse(args); {
	case err != nil:
		return fmt.Errorf("%w\n%w", err, errUsage)
	case verb == "" && flags.NArg() == 0:
		return demonstrate(ctx, *basePort, out)
	case verb == "run" && flags.NArg() == 0:
		return serve(ctx, *dir)
	case verb != "get" && verb != "put" && verb != "cas":
		return errUsage
	}
	c, err := client.Open(*dir)
	if err != nil {
		return err
	}
	defer c.Close()
	answer, err := execute(ctx, c, append([]string{verb}, flags.Args()...))
	if err == nil {
		_, err = fmt.Fprintln(out, answer)
	}
	return err
}

// start gives the node an empty store, which it fills from its checkpoint and its log.
func start(dir string, logger hclog.Logger) (*node.Node, error) {
	return node.Start(dir, node.Options{Application: application, StateMachine: store{}, Logger: logger})
}

// serve runs one node until it is told to stop, or stops by itself. SIGHUP reloads its folder.
func serve(ctx context.Context, dir string) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	n, err := start(dir, hclog.Default())
	if err != nil {
		return err
	}
	for {
		select {
		case <-hangups:
			_ = n.Reload() // the node logs a refusal, and goes on as it was
			continue
		case <-ctx.Done():
		case <-n.Done():
		}
		return n.Close() // it says why a node has stopped by itself
	}
}
