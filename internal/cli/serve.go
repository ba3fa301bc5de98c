package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cool-bft/cool/internal/collector"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/httpfront"
	"github.com/cool-bft/cool/internal/words"
)

// serving is the command line of serve.
type serving struct {
	listen, tokenFile   string
	memory, disk, stall string
	options             httpfront.Options
}

func (a *app) serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Offer values and the log over HTTP, to programs in any language",
		Long: `Answer HTTP requests with the calls of the Go client, which believes only what t+1 members
say. Run it beside the programs that use it, since they take its word.

  PUT  /v1/values/NAME                propose the body
  GET  /v1/values/NAME                get the decided value
  POST /v1/log                        append the body; Idempotency-Key is its id
  GET  /v1/log?from=&limit=&follow=   read the log

Each start writes a new token to DIR/serve.token, and a request needs the header
'Authorization: Bearer TOKEN'. SIGHUP reads the folder's files again, and Ctrl-C or SIGTERM
stops the server. The timeout, by default 30s, is how long a request waits for the cluster.`,
		Example: `  coolctl serve &
  curl -H "Authorization: Bearer $(cat .cool/serve.token)" -T app.tar 127.0.0.1:7400/v1/values/release
  coolctl serve --listen 127.0.0.1:8080 --node 2   # give inputs only to your own member`,
		Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions,
	}
	s, flags, limits := new(serving), cmd.Flags(), httpfront.DefaultLimits
	flags.StringVar(&s.listen, "listen", "127.0.0.1:7400", "listen on `HOST:PORT`; port 0 takes any that is free")
	flags.IntSliceVar(&s.options.Nodes, "node", nil, "give values and entries only to member `I`; may be repeated")
	flags.StringVar(&s.tokenFile, "token-file", "", "write the token to `F` (default DIR/serve.token)")
	flags.IntVar(&s.options.Limits.Calls, "max-calls", limits.Calls, "serve `N` requests at once, besides the readers of the log")
	flags.IntVar(&s.options.Limits.Readers, "max-readers", limits.Readers, "serve `N` readers of the log at once")
	flags.StringVar(&s.memory, "max-memory", config.FormatSize(limits.Memory), "exchange this `SIZE` of large values with the cluster at once, each way")
	flags.StringVar(&s.disk, "max-disk", config.FormatSize(limits.Disk), "keep this `SIZE` of large values in temporary files, each way")
	flags.StringVar(&s.stall, "max-stall", limits.Stall.String(), "drop a caller whose transfer stands still for `D`")
	cmd.RunE = func(*cobra.Command, []string) error {
		if err := s.check(); err != nil {
			return &config.UsageError{Err: err}
		}
		s.tokenFile = cmp.Or(s.tokenFile, filepath.Join(a.dir, httpfront.TokenFileName))
		s.options.Timeout = *cmp.Or(a.timeout, new(quickTimeout))
		s.options.Log = log.New(a.err.to, "coolctl: ", 0)
		return interruptible(func(ctx context.Context) error { return a.serve(ctx, s) })
	}
	return cmd
}

// check also fills in the limits that were given as text.
func (s *serving) check() error {
	_, port, err := net.SplitHostPort(s.listen)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return fmt.Errorf("--listen is %q; give a host and a port, such as 127.0.0.1:7400", s.listen)
	}
	limits := &s.options.Limits
	var memoryErr, diskErr, stallErr error
	limits.Memory, memoryErr = config.ParseSize(s.memory)
	limits.Disk, diskErr = config.ParseSize(s.disk)
	limits.Stall, stallErr = config.ParseDuration(s.stall)
	positive := func(flag string, value int64, err error) error {
		if err != nil {
			return fmt.Errorf("--%s: %w", flag, err)
		} else if value <= 0 {
			return fmt.Errorf("--%s must be above 0", flag)
		}
		return nil
	}
	return cmp.Or(
		positive("max-calls", int64(limits.Calls), nil), positive("max-readers", int64(limits.Readers), nil),
		positive("max-memory", limits.Memory, memoryErr), positive("max-disk", limits.Disk, diskErr),
		positive("max-stall", int64(limits.Stall), stallErr),
	)
}

func (a *app) serve(ctx context.Context, s *serving) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	signal.Ignore(syscall.SIGPIPE) // a log that nobody reads any more must not end the server
	collector.Pace(32 << 20)       // with so little else in the heap, each large value would cause a collection

	backend, err := a.openBackend(ctx, s.options.Nodes)
	if err != nil {
		return err
	}
	listener, token, err := s.open()
	if err != nil {
		return errors.Join(err, backend.Close())
	}
	s.options.Token = token.Token
	server := httpfront.New(backend, s.options)
	a.sayServing(s, listener.Addr().(*net.TCPAddr))

	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- server.Serve(serving, listener) }()
	for {
		select {
		case <-hangups:
			a.reloadServer(ctx, s, server, backend.Cluster().ID)
		case <-ctx.Done():
			// The token goes first, since the next server may start as soon as the port is free.
			err := token.Close()
			stop()
			return errors.Join(err, <-ended)
		case err := <-ended:
			return errors.Join(err, token.Close())
		}
	}
}

// open takes the port and writes the token, or does neither.
func (s *serving) open() (listener net.Listener, _ *httpfront.TokenFile, _ error) {
	token, err := httpfront.OpenToken(s.tokenFile, func() (err error) {
		if listener, err = net.Listen("tcp", s.listen); err != nil {
			return fmt.Errorf("%w; choose another address with --listen", err)
		}
		return nil
	})
	if err != nil && listener != nil {
		err = errors.Join(err, listener.Close())
	}
	return listener, token, err
}

func (a *app) sayServing(s *serving, address *net.TCPAddr) {
	if !address.IP.IsLoopback() {
		s.options.Log.Printf("warning: %s is not a loopback address, and this is plain HTTP: "+
			"whoever can see that network can read the token, and change values and answers", address)
	}
	url := "http://" + address.String()
	if a.json {
		a.out.json(map[string]string{"url": url, "token_file": s.tokenFile})
	} else {
		a.out.printf("Serving on %s, with the token in %s.\n", url, words.Printable(s.tokenFile))
	}
}

func (a *app) reloadServer(ctx context.Context, s *serving, server *httpfront.Server, clusterID string) {
	backend, err := a.openBackend(ctx, s.options.Nodes)
	if err == nil && backend.Cluster().ID != clusterID {
		// A follower would go on in the middle of another log.
		err = errors.Join(fmt.Errorf("%s is another cluster's; to serve that one, start again", a.clusterFile()), backend.Close())
	}
	if err != nil {
		s.options.Log.Printf("the earlier files stay in use: %s", printableLines(err.Error()))
		return
	}
	server.Replace(backend)
	s.options.Log.Printf("reloaded the files in %s", words.Printable(a.dir))
}
