package httpfront

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"log"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/client"
)

// These tests run in virtual time, on connections with no buffer, and give the server a
// backend that does what each test needs. test/e2e has the server before a real cluster.

const (
	testToken = "TOKEN"
	large     = smallValue + 1
	maxValue  = 4 * smallValue
)

type stubBackend struct {
	propose func(context.Context, Proposal) error // the value is decided unless this fails
	get     func(context.Context) (client.Result, error)
	log     func(context.Context, client.LogOptions, func(client.LogEntry, error) bool)
	inputs  atomic.Int64
	closed  atomic.Bool
}

func (b *stubBackend) Propose(ctx context.Context, p Proposal) (_ []byte, err error) {
	if b.inputs.Add(1); b.propose != nil {
		err = b.propose(ctx, p)
	}
	return []byte(`{"outcome":"value","same":true}`), err
}

func (b *stubBackend) Append(context.Context, []byte, ...client.Option) ([]byte, error) {
	b.inputs.Add(1)
	return []byte(`{}`), nil
}

func (*stubBackend) WriteEntry(w io.Writer, e client.LogEntry) error {
	_, err := fmt.Fprintln(w, e.Index)
	return err
}

func (b *stubBackend) Get(ctx context.Context, _ string, _ ...client.Option) (client.Result, error) {
	return b.get(ctx)
}

func (b *stubBackend) Log(ctx context.Context, options client.LogOptions) iter.Seq2[client.LogEntry, error] {
	return func(yield func(client.LogEntry, error) bool) { b.log(ctx, options, yield) }
}

func (*stubBackend) Cluster() client.Cluster { return client.Cluster{Members: 4, MaxValue: maxValue} }
func (*stubBackend) MaxEntry() int           { return smallValue }
func (b *stubBackend) Close() error          { b.closed.Store(true); return nil }

func having(value []byte) *stubBackend {
	return &stubBackend{get: func(context.Context) (client.Result, error) {
		return client.Result{Outcome: client.Value, Value: value}, nil
	}}
}

// logging returns a backend whose log ends at an index. If failure is set, reads fail there.
func logging(last uint64, failure error) *stubBackend {
	return &stubBackend{log: func(ctx context.Context, o client.LogOptions, yield func(client.LogEntry, error) bool) {
		for count, index := uint64(1), max(o.From, 1); index <= last; count, index = count+1, index+1 {
			if !yield(client.LogEntry{Index: index}, nil) || count == o.Limit {
				return
			}
		}
		if failure != nil {
			yield(client.LogEntry{}, failure)
		} else if o.Follow {
			<-ctx.Done()
			yield(client.LogEntry{}, ctx.Err())
		}
	}}
}

type pipeListener struct {
	accepted chan net.Conn
	closed   chan struct{}
	once     sync.Once
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case c := <-l.accepted:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error { l.once.Do(func() { close(l.closed) }); return nil }
func (*pipeListener) Addr() net.Addr { return new(net.TCPAddr) }

type harness struct {
	*Server
	t        *testing.T
	listener *pipeListener
	stop     context.CancelFunc
	stopped  chan struct{}
}

// inVirtualTime runs test with a server, and then requires that nothing of it is left.
func inVirtualTime(t *testing.T, backend Backend, limits Limits, test func(*testing.T, *harness)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		h := &harness{
			Server: New(backend, Options{Token: testToken, Timeout: time.Minute, Limits: limits, TempDir: t.TempDir(), Log: log.New(t.Output(), "", 0)}),
			t:      t, listener: &pipeListener{accepted: make(chan net.Conn), closed: make(chan struct{})}, stop: stop, stopped: make(chan struct{}),
		}
		go func() {
			defer close(h.stopped)
			if err := h.Serve(ctx, h.listener); err != nil {
				t.Error(err)
			}
		}()
		defer func() {
			stop()
			<-h.stopped
			q := h.quotas
			for _, q := range []*quota{q.calls, q.readers, q.uploadDisk, q.uploadMemory, q.downloadDisk, q.downloadMemory} {
				if !q.free.TryAcquire(q.size) {
					t.Errorf("%s has not been released", q.what)
				}
			}
		}()
		test(t, h)
	})
}

// caller is one connection to the server.
type caller struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (h *harness) dial() *caller {
	ours, theirs := net.Pipe()
	h.listener.accepted <- theirs
	h.t.Cleanup(func() { _ = ours.Close() })
	return &caller{Conn: ours, t: h.t, reader: bufio.NewReaderSize(ours, 16)}
}

// begin sends a request's headers, with the token, on a new connection.
func (h *harness) begin(methodAndPath string, headers ...string) *caller {
	text := methodAndPath + " HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer " + testToken + "\r\n"
	for _, header := range headers {
		text += header + "\r\n"
	}
	return h.dial().send(text + "\r\n")
}

func length(size int) string { return fmt.Sprint("Content-Length: ", size) }

func (h *harness) put(size int) *caller {
	return h.begin("PUT /v1/values/x", length(size)).send(string(make([]byte, size)))
}

func (c *caller) send(text string) *caller {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatalf("cannot send %.40q: %v", text, err)
	}
	return c
}

// expect reads an answer's headers, and returns its body.
func (c *caller) expect(status int) io.Reader {
	c.t.Helper()
	response, err := http.ReadResponse(c.reader, nil) //nolint:bodyclose // the connection is closed
	if err != nil {
		c.t.Fatal(err)
	}
	if response.StatusCode != status {
		body, _ := io.ReadAll(response.Body)
		c.t.Fatalf("got %s %s, want %d", response.Status, body, status)
	}
	return response.Body
}

// expectAll is expect for an answer that must be complete.
func (c *caller) expectAll(status int) string {
	c.t.Helper()
	body, err := io.ReadAll(c.expect(status))
	if err != nil {
		c.t.Fatal(err)
	}
	return string(body)
}

// report is a problem that is no error, since most tests need nothing but its code.
type report problem

func (c *caller) expectProblem(want kind) report {
	c.t.Helper()
	return parseProblem(c.t, c.expectAll(want.status), want)
}

func parseProblem(t *testing.T, line string, want kind) (p report) {
	t.Helper()
	if err := json.Unmarshal([]byte(line), &p); err != nil || p.Code != want.code || p.Message == "" {
		t.Fatalf("got %s (%v), want the code %s", line, err, want.code)
	}
	return p
}

// closedAfter waits until the server closes the connection, and requires how long that takes.
func (c *caller) closedAfter(want time.Duration) {
	c.t.Helper()
	began := time.Now()
	if _, _ = io.Copy(io.Discard, c.reader); time.Since(began) != want {
		c.t.Fatalf("the connection was closed after %v, want %v", time.Since(began), want)
	}
}
