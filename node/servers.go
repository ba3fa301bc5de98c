package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	"github.com/cool-bft/cool/internal/engine"
	"github.com/cool-bft/cool/internal/rpc"
	"github.com/cool-bft/cool/internal/service"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// The HTTP port asks for no key, so anyone who reaches it must cost little.
const (
	maxHTTPConnections = 64
	maxHTTPHeader      = 16 << 10
	httpTimeout        = 10 * time.Second
)

func (n *Node) serveClients(listener net.Listener) (stop func()) {
	local := n.current.Load()
	api := service.New(local.LocalNode, service.Options{
		Protocol: local.protocol, Metrics: n.metrics, Machine: n.machine, Status: n.status,
		Engine: func() *engine.Engine { return n.engines.Load().named }, Log: func() *engine.Log { return n.engines.Load().log },
	})
	complaint := rate.Sometimes{Interval: 10 * time.Second}
	refused := func(remote string, err error) {
		n.metrics.Strangers.Inc()
		complaint.Do(func() {
			n.logger.Warn("refused a client; admit its key in node.toml if it is yours", "from", remote, "error", err)
		})
	}
	n.api, n.clients = api, rpc.NewAccess(local.Keyring(), local.AdmitsClient)
	server := rpc.Guarded{Server: n.clients.NewServer(refused), Guard: n.guard(api.Guard)}
	coolv1.RegisterCoolServiceServer(server, api)
	coolv1.RegisterLogServiceServer(server, api.LogService())
	coolv1.RegisterBackupServiceServer(server, api.BackupService(n.logger))
	grpc_health_v1.RegisterHealthServer(server, n.health.grpc)
	reflection.Register(server)
	ctx, hangUp := context.WithCancel(context.Background())
	listener = rpc.WrapListener(listener, func(conn net.Conn) net.Conn { return rpc.CloseWith(ctx, conn) })
	n.running.Go(func() {
		if err := server.Serve(listener); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
			n.logger.Error("the client port has failed", "error", err)
		}
	})
	return func() {
		hangUp()
		server.Stop() // GracefulStop would wait for watches, which never end
		api.Wait()
	}
}

// guard refuses the calls that need an engine until there is one.
func (n *Node) guard(next rpc.Guard) rpc.Guard {
	return func(ctx context.Context, method string, run func() error) error {
		if n.engines.Load() == nil && method != coolv1.CoolService_Status_FullMethodName && strings.HasPrefix(method, "/cool.v1.") {
			if err := n.storeProblem(); err != nil {
				run = func() error { return err }
			}
		}
		return next(ctx, method, run)
	}
}

func (n *Node) serveHTTP(listener net.Listener) (stop func()) {
	exporter := promhttp.HandlerFor(n.metrics.Registry, promhttp.HandlerOpts{})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		n.refreshGauges()
		exporter.ServeHTTP(w, r)
	})
	mux.Handle("GET /healthz", probe(n.storeProblem))
	mux.Handle("GET /readyz", probe(n.Ready))
	server := &http.Server{
		Handler: mux, MaxHeaderBytes: maxHTTPHeader, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout,
		ErrorLog: n.logger.Named("http").StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
	}
	n.running.Go(func() {
		if err := server.Serve(netutil.LimitListener(listener, maxHTTPConnections)); !errors.Is(err, http.ErrServerClosed) {
			n.logger.Error("the HTTP port has failed", "error", err)
		}
	})
	return func() { _ = server.Close() } // it can only fail to close the listener
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok") // the prober has gone
	}
}
