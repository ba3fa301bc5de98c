package rpc

import (
	"fmt"
	"os"
	"strings"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc/grpclog"
)

// SetLogger routes gRPC's own log to logger. It changes the whole process, so
// only a main function may call it, and before any other use of gRPC.
//
// gRPC's warnings and errors are logged as debug, and the rest as trace: a peer
// can cause them at any rate, and those that matter also come back as errors.
func SetLogger(logger hclog.Logger) { grpclog.SetLoggerV2(grpcLogger{logger}) }

type grpcLogger struct{ to hclog.Logger }

func (l grpcLogger) log(level hclog.Level, text func(...any) string, args []any) {
	if level >= l.to.GetLevel() {
		// As a value, the text is escaped: it can hold what a peer sent.
		l.to.Log(level, "gRPC", "text", hclog.Quote(strings.TrimSpace(text(args...))))
	}
}

func (l grpcLogger) fatal(text func(...any) string, args []any) {
	l.log(hclog.Error, text, args)
	os.Exit(1)
}

func formatted(format string) func(...any) string {
	return func(args ...any) string { return fmt.Sprintf(format, args...) }
}

func (l grpcLogger) Info(args ...any)               { l.log(hclog.Trace, fmt.Sprint, args) }
func (l grpcLogger) Infoln(args ...any)             { l.log(hclog.Trace, fmt.Sprintln, args) }
func (l grpcLogger) Infof(f string, args ...any)    { l.log(hclog.Trace, formatted(f), args) }
func (l grpcLogger) Warning(args ...any)            { l.log(hclog.Debug, fmt.Sprint, args) }
func (l grpcLogger) Warningln(args ...any)          { l.log(hclog.Debug, fmt.Sprintln, args) }
func (l grpcLogger) Warningf(f string, args ...any) { l.log(hclog.Debug, formatted(f), args) }
func (l grpcLogger) Error(args ...any)              { l.log(hclog.Debug, fmt.Sprint, args) }
func (l grpcLogger) Errorln(args ...any)            { l.log(hclog.Debug, fmt.Sprintln, args) }
func (l grpcLogger) Errorf(f string, args ...any)   { l.log(hclog.Debug, formatted(f), args) }
func (l grpcLogger) Fatal(args ...any)              { l.fatal(fmt.Sprint, args) }
func (l grpcLogger) Fatalln(args ...any)            { l.fatal(fmt.Sprintln, args) }
func (l grpcLogger) Fatalf(f string, args ...any)   { l.fatal(formatted(f), args) }
func (l grpcLogger) V(level int) bool               { return level <= 0 }
