package httpfront

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/client"
)

const chunked = "Transfer-Encoding: chunked"

var stall = DefaultLimits.Stall

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	return data
}

func chunk(data []byte) string { return fmt.Sprintf("%x\r\n%s\r\n", len(data), data) }

func TestABodyArrivesWholeAtEverySize(t *testing.T) {
	var got []byte
	backend := &stubBackend{propose: func(_ context.Context, p Proposal) error { got = p.Value; return nil }}
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		for _, size := range []int{1, smallValue, large, maxValue} {
			value := randomBytes(size)
			for header, body := range map[string]string{length(size): string(value), chunked: chunk(value) + chunk(nil)} {
				got = nil
				if h.begin("PUT /v1/values/x", header).send(body).expectAll(http.StatusOK); !bytes.Equal(got, value) {
					t.Errorf("%s: %d bytes were proposed that are not the %d of the body", header, len(got), size)
				}
			}
		}
		if left, err := os.ReadDir(h.options.TempDir); err != nil || len(left) > 0 {
			t.Errorf("the temporary folder has %v: %v", left, err)
		}
	})
}

func TestABodyThatIsCutShortIsNeverUsed(t *testing.T) {
	backend := new(stubBackend)
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		for _, request := range []string{"PUT /v1/values/x", "POST /v1/log"} {
			for _, size := range []int{1, smallValue - 1, large} {
				if size == large && request == "POST /v1/log" {
					continue
				}
				part := make([]byte, size)
				for _, start := range []func() *caller{
					func() *caller { return h.begin(request, length(size+1)).send(string(part)) },
					func() *caller { return h.begin(request, chunked).send(chunk(part)) },
					func() *caller { return h.begin(request, chunked).send(chunk(part) + "0\r\n") },
				} {
					_ = start().Close()
					if p, _ := io.ReadAll(start().reader); !bytes.Contains(p, []byte(`none of it was used`)) {
						t.Errorf("%s stood still after %d bytes, and got %s", request, size, p)
					}
				}
			}
			h.begin(request, chunked).send("1\r\na\r\nnot a length\r\n").expectProblem(incompleteBody)
		}
		if synctest.Wait(); backend.inputs.Load() != 0 {
			t.Errorf("the cluster was given %d inputs", backend.inputs.Load())
		}
	})
}

func TestWhatTheHeadersShowIsRefusedBeforeTheBody(t *testing.T) {
	const expect = "Expect: 100-continue"
	backend := new(stubBackend)
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		h.begin("PUT /v1/values/x", expect, length(maxValue+1)).expectProblem(tooLarge)
		h.begin("POST /v1/log", expect, length(smallValue+1)).expectProblem(tooLarge)
		h.begin("PUT /v1/values/%01", expect, length(1)).expectProblem(invalid)
		h.begin("PUT /v1/values/x?leader=5", expect, length(1)).expectProblem(invalid)
		h.begin("PUT /v1/values/x", expect, length(1), "Content-Range: bytes 5-5/6").expectProblem(invalid)
		h.begin("PUT /v1/values/x", expect, length(1), "Content-Encoding: gzip").expectProblem(encodedBody)
		h.begin("POST /v1/log", expect, length(1), "Idempotency-Key: ").expectProblem(invalid)
		h.begin("POST /v1/log", expect, length(1), "Idempotency-Key: a", "Idempotency-Key: b").expectProblem(invalid)
		h.begin("GET /v1/values/x", expect, length(1)).expectProblem(invalid)
		h.begin("PUT /v1/values/x").expectProblem(lengthRequired)
		h.dial().send("PUT /v1/values/x HTTP/1.1\r\nHost: test\r\n" + expect + "\r\n" + length(1) + "\r\n\r\n").expectProblem(unauthorized)
		if backend.inputs.Load() != 0 {
			t.Errorf("the cluster was given %d inputs", backend.inputs.Load())
		}

		c := h.begin("PUT /v1/values/x", expect, length(1))
		c.expect(http.StatusContinue)
		c.send("v").expectAll(http.StatusOK)
	})
}

func TestAChunkedBodyIsRefusedAtTheLimit(t *testing.T) {
	backend := new(stubBackend)
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		for request, limit := range map[string]int{"PUT /v1/values/x": maxValue, "POST /v1/log": smallValue} {
			c := h.begin(request, chunked)
			go func() { _, _ = io.WriteString(c, chunk(make([]byte, limit+1))+chunk(nil)) }()
			c.expectProblem(tooLarge)
		}
		if backend.inputs.Load() != 0 {
			t.Errorf("the cluster was given %d inputs", backend.inputs.Load())
		}
	})
}

func TestCallersThatStandStillAreDropped(t *testing.T) {
	backend := having(randomBytes(large))
	backend.log = logging(1_000_000, nil).log
	limits := DefaultLimits
	limits.Calls, limits.Readers = 1, 1
	inVirtualTime(t, backend, limits, func(_ *testing.T, h *harness) {
		h.dial().closedAfter(headerTimeout)
		h.dial().send("GET /v1/log HTTP/1.1\r\nHost: te").closedAfter(headerTimeout)
		h.dial().send("PUT /v1/values/x HTTP/1.1\r\nHost: test\r\nContent-Length: 9\r\n\r\n").closedAfter(drainLimit)

		c := h.begin("PUT /v1/values/x", length(2)).send("v")
		c.expectProblem(stalled)
		c.closedAfter(drainLimit)

		c = h.put(1)
		c.expectAll(http.StatusOK)
		c.closedAfter(idleTimeout)

		for _, request := range []string{"GET /v1/values/x", "GET /v1/log", "GET /v1/log?follow=true"} {
			c := h.begin(request)
			c.expect(http.StatusOK)
			h.begin(request).expectProblem(busy)
			time.Sleep(stall)
			c.closedAfter(0)
			c = h.begin(request)
			c.expect(http.StatusOK)
			_ = c.Close()
		}
	})
}

func TestTransfersThatMoveMayTakeAnyTime(t *testing.T) {
	value := randomBytes(large)
	backend := having(value)
	backend.log = logging(5000, nil).log
	backend.propose = func(ctx context.Context, _ Proposal) error {
		time.Sleep(2 * stall) // the body's deadline must not end the wait for the outcome
		return ctx.Err()
	}
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		for _, size := range []int{0, 100} {
			c := h.begin("PUT /v1/values/x", length(size))
			for range size {
				time.Sleep(stall - time.Second)
				c.send("v")
			}
			c.expectAll(http.StatusOK)
		}

		readSlowly := func(request string) []byte {
			var got bytes.Buffer
			body := h.begin(request).expect(http.StatusOK)
			for range 100 {
				time.Sleep(stall - 5*time.Second)
				_, _ = io.CopyN(&got, body, 20) // the copy below reports a failure
			}
			if _, err := io.Copy(&got, body); err != nil {
				t.Fatalf("%s: %v", request, err)
			}
			return got.Bytes()
		}
		if !bytes.Equal(readSlowly("GET /v1/values/x"), value) {
			t.Error("the value has changed")
		}
		if !bytes.HasSuffix(readSlowly("GET /v1/log"), []byte("\n5000\n")) {
			t.Error("the log lacks its last entry")
		}
	})
}

func TestAnIdleFollowerStays(t *testing.T) {
	backend := &stubBackend{log: func(_ context.Context, o client.LogOptions, yield func(client.LogEntry, error) bool) {
		if !o.Follow {
			yield(client.LogEntry{}, client.ErrPastEnd)
			return
		}
		time.Sleep(24 * time.Hour)
		yield(client.LogEntry{Index: o.From}, nil)
	}}
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		began := time.Now()
		body := h.begin("GET /v1/log?from=7&follow").expect(http.StatusOK)
		if waited := time.Since(began); waited > 0 {
			t.Errorf("the status came after %v", waited)
		}
		if got, err := io.ReadAll(body); string(got) != "7\n" || err != nil {
			t.Errorf("got %q and %v", got, err)
		}
	})
}

func TestLargeUploadsTakeTurnsForMemoryOnlyOnceTheyHaveCome(t *testing.T) {
	backend := &stubBackend{propose: func(context.Context, Proposal) error { time.Sleep(time.Second); return nil }}
	limits := DefaultLimits
	limits.Memory = 2 * large
	inVirtualTime(t, backend, limits, func(t *testing.T, h *harness) {
		for range 3 {
			h.begin("PUT /v1/values/slow", length(maxValue)).send(string(make([]byte, large)))
		}
		var callers []*caller
		for _, size := range []int{large, large, large, maxValue, 1} {
			callers = append(callers, h.put(size))
			synctest.Wait()
		}
		time.Sleep(time.Second / 2)
		// First two large values and the small one, then the third, and then the one over the limit.
		for second, want := range []int64{3, 4, 5} {
			if got := backend.inputs.Load(); got != want {
				t.Errorf("%d proposals had begun in second %d, want %d", got, second, want)
			}
			time.Sleep(time.Second)
		}
		for _, c := range callers {
			c.expectAll(http.StatusOK)
		}
	})
}

func TestUploadsWaitForRoomOnTheDisk(t *testing.T) {
	limits := DefaultLimits
	limits.Disk, limits.Stall = large, time.Hour
	inVirtualTime(t, new(stubBackend), limits, func(t *testing.T, h *harness) {
		first := h.begin("PUT /v1/values/x", length(large)).send("v")
		h.put(smallValue).expectAll(http.StatusOK)
		if p := h.begin("PUT /v1/values/x", length(large)).expectProblem(busy); !strings.Contains(p.Message, "--max-disk") {
			t.Error(p)
		}
		first.send(string(make([]byte, large-1))).expectAll(http.StatusOK)
		h.put(large).expectAll(http.StatusOK)
	})
}

func TestWithoutTemporaryFilesOnlyLargeUploadsFail(t *testing.T) {
	value := randomBytes(large)
	inVirtualTime(t, having(value), DefaultLimits, func(t *testing.T, h *harness) {
		h.options.TempDir = filepath.Join(t.TempDir(), "missing")
		h.begin("PUT /v1/values/x", length(large)).expectProblem(noDisk)
		h.put(smallValue).expectAll(http.StatusOK)
		if h.begin("GET /v1/values/x").expectAll(http.StatusOK) != string(value) {
			t.Error("the value has changed")
		}
	})
}

func TestConnectionsWithoutTheTokenCannotKeepOthersOut(t *testing.T) {
	inVirtualTime(t, new(stubBackend), DefaultLimits, func(_ *testing.T, h *harness) {
		working := h.begin("PUT /v1/values/x", length(2)).send("v")
		synctest.Wait()
		oldest := h.dial()
		for range DefaultLimits.connections() - 1 {
			h.dial()
		}
		oldest.closedAfter(0)
		h.put(1).expectAll(http.StatusOK)
		working.send("v").expectAll(http.StatusOK)
	})
}

// lastLine reads a stream of the log that must break off, and returns its entries and its error.
func lastLine(t *testing.T, body io.Reader, want kind) (entries string, _ report) {
	t.Helper()
	text, err := io.ReadAll(body)
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("the stream %q ended with %v", text, err)
	}
	entries, line, _ := strings.Cut(string(text), "{")
	return entries, parseProblem(t, "{"+line, want)
}

func TestAReadThatFailsLaterSaysSoAndBreaksOff(t *testing.T) {
	for want, failure := range map[kind]error{unavailable: client.ErrUnavailable, expired: &client.ExpiredError{Index: 3, First: 9}} {
		inVirtualTime(t, logging(2, failure), DefaultLimits, func(t *testing.T, h *harness) {
			for _, follow := range []string{"follow=false", "follow=true"} {
				entries, p := lastLine(t, h.begin("GET /v1/log?"+follow).expect(http.StatusOK), want)
				if entries != "1\n2\n" || p.From != 3 || want == expired && p.FirstIndex != 9 {
					t.Errorf("got %q and then %+v", entries, p)
				}
				h.begin("GET /v1/log?from=3&" + follow).expectProblem(want)
			}
		})
	}
}

func TestAClusterThatHangsGivesATimeout(t *testing.T) {
	backend := &stubBackend{
		get: func(ctx context.Context) (client.Result, error) { <-ctx.Done(); return client.Result{}, ctx.Err() },
		log: func(ctx context.Context, _ client.LogOptions, yield func(client.LogEntry, error) bool) {
			<-ctx.Done()
			yield(client.LogEntry{}, ctx.Err())
		},
	}
	inVirtualTime(t, backend, DefaultLimits, func(_ *testing.T, h *harness) {
		for _, path := range []string{"/v1/values/x", "/v1/values/x?wait=1", "/v1/log", "/v1/log?follow=true"} {
			h.begin("GET " + path).expectProblem(timedOut)
		}
	})
}

func TestANewBackendTakesTheFollowersAndLeavesOtherCalls(t *testing.T) {
	old, next := logging(2, nil), logging(9, nil)
	old.propose = func(ctx context.Context, _ Proposal) error { time.Sleep(time.Second); return ctx.Err() }
	inVirtualTime(t, old, DefaultLimits, func(t *testing.T, h *harness) {
		lines := bufio.NewReader(h.begin("GET /v1/log?follow=true&limit=4").expect(http.StatusOK))
		if _, err := lines.Peek(len("1\n2\n")); err != nil {
			t.Fatal(err)
		}
		waiting := h.put(1)
		synctest.Wait()

		h.Replace(next)
		if got, err := io.ReadAll(lines); string(got) != "1\n2\n3\n4\n" || err != nil {
			t.Errorf("the follower got %q and %v", got, err)
		}
		if h.put(1).expectAll(http.StatusOK); next.inputs.Load() != 1 || old.closed.Load() {
			t.Error("a new call used the old backend, or that was closed under a call")
		}
		waiting.expectAll(http.StatusOK)
		if synctest.Wait(); !old.closed.Load() {
			t.Error("the old backend stays open")
		}
	})
	if !next.closed.Load() {
		t.Error("the last backend stays open")
	}
}

func TestShutdownLetsCallsFinishAndTellsTheRest(t *testing.T) {
	backend := logging(0, nil)
	backend.propose = func(ctx context.Context, p Proposal) error {
		if len(p.Value) == 1 {
			<-ctx.Done()
		}
		return ctx.Err()
	}
	inVirtualTime(t, backend, DefaultLimits, func(t *testing.T, h *harness) {
		idle, follower, endless := h.dial(), h.begin("GET /v1/log?follow=true").expect(http.StatusOK), h.put(1)
		uploading, stuck := h.begin("PUT /v1/values/x", length(2)).send("v"), h.begin("PUT /v1/values/x", length(2))
		synctest.Wait()

		h.stop()
		lastLine(t, follower, shuttingDown)
		idle.closedAfter(0)
		time.Sleep(shutdownGrace - time.Second)
		uploading.send("v").expectAll(http.StatusOK)
		endless.expectProblem(shuttingDown)
		stuck.closedAfter(answerGrace)
	})
}
