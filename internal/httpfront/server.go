// Package httpfront is the server of coolctl serve, which offers the Go client's calls over
// HTTP. docs/openapi.yaml describes its requests and answers.
//
// The Go client needs a whole value in memory, but a slow caller must not keep it there. So
// a large value is in a temporary file while it travels to or from the caller, and in memory
// only while it is exchanged with the cluster.
package httpfront

import (
	"context"
	"errors"
	"log"
	"net"
	"net/http"
	"sync"
	"time"
)

const (
	headerTimeout = 10 * time.Second // for all of a request's headers
	idleTimeout   = 2 * time.Minute  // between two requests on a connection
	maxHeaders    = 16 << 10

	shutdownGrace = 10 * time.Second // for the calls in progress to finish
	answerGrace   = 2 * time.Second  // for those that are then ended to say so
)

// Options are the settings of a [Server].
type Options struct {
	Token string
	// Timeout is how long a call waits for the cluster, unless it chooses a time. Zero is no limit.
	Timeout time.Duration
	// Nodes, unless nil, are the only members that may be given a value or an entry.
	Nodes  []int
	Limits Limits
	// TempDir holds large values on their way. If empty, it is the system's temporary folder.
	TempDir string
	Log     *log.Logger
}

// Server answers HTTP requests with the calls of a [Backend].
type Server struct {
	options  Options
	backends *backends
	quotas   quotas
	open     sync.WaitGroup // of the connections
}

// New returns a server that owns backend, and closes it at the end of [Server.Serve].
func New(backend Backend, options Options) *Server {
	return &Server{options: options, backends: newBackends(backend), quotas: newQuotas(options.Limits)}
}

// Replace makes new calls use backend. Followers of the log move to it too, and other calls
// finish on the old one, which is then closed. It must not be called once Serve has returned.
func (s *Server) Replace(backend Backend) { s.backends.replace(backend) }

// Serve answers requests until ctx ends. It then ends the followers of the log, gives the
// other calls some time to finish, and closes the listener and the backend.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	limits := s.options.Limits
	connections := limitConnections(listener, limits.connections(), limits.Stall)
	calls, endCalls := context.WithCancelCause(context.WithoutCancel(ctx))
	defer endCalls(nil)
	server := &http.Server{
		Handler: http.HandlerFunc(s.handle), ErrorLog: s.options.Log, DisableGeneralOptionsHandler: true,
		ReadHeaderTimeout: min(headerTimeout, limits.Stall), IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaders,
		BaseContext: func(net.Listener) context.Context { return calls },
		ConnContext: withConnection, ConnState: s.track,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(connections) }()
	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
		_, _ = connections.Close(), <-failed // which says only that the listener is closed
	}

	s.backends.stop()
	connections.closeIdle()
	if !finishes(server, shutdownGrace) {
		endCalls(errShuttingDown)
		if !finishes(server, answerGrace) {
			_ = server.Close() // it fails only for the listener, which is closed
		}
	}
	s.open.Wait()
	s.backends.close()
	return err
}

func finishes(server *http.Server, within time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), within)
	defer cancel()
	return !errors.Is(server.Shutdown(ctx), context.DeadlineExceeded)
}

func (s *Server) track(c net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.open.Add(1)
	case http.StateIdle:
		c.(*connection).setIdle(true)
	case http.StateClosed:
		s.open.Done()
	}
}
