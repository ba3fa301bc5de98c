package loadgen

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/internal/config"
)

func TestCountedLoadHasFreshNamesAndValues(t *testing.T) {
	var names, values sync.Map
	for range 2 {
		result, err := Run(t.Context(), Load{Size: 32, Clients: 8, Count: 500}, func(_ context.Context, name string, value []byte) error {
			_, oldName := names.LoadOrStore(name, true)
			_, oldValue := values.LoadOrStore(string(value), true)
			if oldName || oldValue || len(value) != 32 {
				return fmt.Errorf("the value %x is repeated, misnamed or cut", value)
			}
			return nil
		})
		if err != nil || result.Operations() != 500 {
			t.Fatalf("got %d operations and %v, want 500", result.Operations(), err)
		}
	}
}

func TestTimedLoadFinishesWhatItStarted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		result, err := Run(t.Context(), Load{Clients: 4, Duration: 900 * time.Millisecond}, func(context.Context, string, []byte) error {
			time.Sleep(250 * time.Millisecond)
			return nil
		})
		if err != nil || result.Elapsed != time.Second || result.PerSecond() != 16 || result.Percentile(50) != 250*time.Millisecond {
			t.Errorf("got %+v and %v, want 16 operations of 250 ms in 1 s", result, err)
		}
	})
}

func TestUnconfirmedOperationEndsTheRunAndDoesNotCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		result, err := Run(t.Context(), Load{Clients: 1, Count: 9, Timeout: time.Second}, func(ctx context.Context, name string, _ []byte) error {
			if strings.HasSuffix(name, "-4") {
				<-ctx.Done()
			}
			return ctx.Err()
		})
		if !errors.Is(err, context.DeadlineExceeded) || result.Operations() != 3 {
			t.Errorf("got %d operations and %v, want 3 and a timeout", result.Operations(), err)
		}
	})
}

func TestPercentile(t *testing.T) {
	r := Result{Latencies: []time.Duration{1, 2, 3, 4, 5, 6, 7, 8, 9, 10}}
	for percent, want := range map[float64]time.Duration{0: 1, 50: 5, 51: 6, 90: 9, 99: 10, 100: 10} {
		if got := r.Percentile(percent); got != want {
			t.Errorf("percentile %v is %d, want %d", percent, got, want)
		}
	}
}

func TestTrafficWaitsForTheSlowerMembers(t *testing.T) {
	serve := func(text func() string) config.Node {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text()) }))
		t.Cleanup(server.Close)
		return config.Node{HTTP: server.Listener.Addr().String()}
	}
	var scrapes atomic.Int64
	slow := serve(func() string {
		active, wire := 1, 10
		if scrapes.Add(1) > 3 {
			active, wire = 0, 20
		}
		return fmt.Sprintf(`# TYPE cool_protocol_sent_bytes_total counter
cool_protocol_sent_bytes_total{phase="a"} 3
cool_protocol_sent_bytes_total{phase="b"} 4
# TYPE cool_wire_sent_bytes_total counter
cool_wire_sent_bytes_total %d
# TYPE cool_instances_active gauge
cool_instances_active %d
`, wire, active)
	})
	other, garbled := serve(func() string { return "up 1\n" }), serve(func() string { return "<html>" })
	nodes := Reachable(t.Context(), []config.Node{other, slow, garbled})
	if len(nodes) != 1 || nodes[0].HTTP != slow.HTTP {
		t.Fatalf("got the nodes %v, want only coold", nodes)
	}
	if got, err := SettledTraffic(t.Context(), nodes, time.Minute); err != nil || got != (Traffic{Protocol: 7, Wire: 20}) {
		t.Errorf("got %+v and %v, want 7 and 20 bytes", got, err)
	}
}

func TestStopLetsTheOperationInFlightEnd(t *testing.T) {
	stop, calls := make(chan struct{}), 0
	result, err := Run(t.Context(), Load{Size: 1, Clients: 1, Count: 100, Stop: stop}, func(ctx context.Context, _ string, _ []byte) error {
		if calls++; calls == 3 {
			close(stop)
		}
		return ctx.Err()
	})
	if err != nil || result.Operations() != 3 {
		t.Errorf("got %d operations and %v, want 3", result.Operations(), err)
	}
}
