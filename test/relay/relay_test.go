package relay

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bench is a relay, and the port behind it.
type bench struct {
	*Relay
	tb     testing.TB
	target net.Listener
}

func newBench(tb testing.TB) bench {
	target, err := net.Listen("tcp", "127.0.0.1:0")
	must(tb, err)
	r, err := New(target.Addr().String())
	must(tb, err)
	tb.Cleanup(func() { r.Close(); target.Close() })
	return bench{r, tb, target}
}

func (b bench) connect() (near, far net.Conn) {
	near, err := net.Dial("tcp", b.Address())
	must(b.tb, err)
	far, err = b.target.Accept()
	must(b.tb, err)
	b.tb.Cleanup(func() { near.Close(); far.Close() })
	return near, far
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func pass(tb testing.TB, from, to net.Conn) {
	tb.Helper()
	_, err := from.Write([]byte{1})
	must(tb, err)
	_, err = to.Read(make([]byte, 1))
	must(tb, err)
}

func TestBytesArriveWholeAndNeverEarly(t *testing.T) {
	b := newBench(t)
	b.SetShape(Forward, Shape{Delay: 20 * time.Millisecond, Limit: NewLimit(80e6)})
	near, far := b.connect()
	want := make([]byte, 1e6)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	began := time.Now()
	go func() {
		_, _ = near.Write(want)
		near.Close()
	}()
	got, err := io.ReadAll(far)
	if took := time.Since(began); err != nil || !bytes.Equal(got, want) || took < 119*time.Millisecond {
		t.Fatalf("%d bytes after %v with error %v; want the same %d after at least 120 ms", len(got), took, err, len(want))
	}
}

func TestHoldIsSilentOneWayAndLosesNothing(t *testing.T) {
	b := newBench(t)
	near, far := b.connect()
	b.SetShape(Forward, Shape{Hold: true})
	_, err := near.Write([]byte("held"))
	must(t, err)
	pass(t, far, near)
	near.Close()
	must(t, far.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
	if n, err := far.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read %d bytes with error %v from a held link", n, err)
	}
	b.SetShape(Forward, Shape{})
	must(t, far.SetReadDeadline(time.Time{}))
	if got, err := io.ReadAll(far); string(got) != "held" || err != nil {
		t.Fatalf("read %q with error %v after healing", got, err)
	}
}

func TestRefusingResetsOldAndNewConnections(t *testing.T) {
	b := newBench(t)
	near, far := b.connect()
	pass(t, near, far)
	b.SetRefusing(true)
	ends := []net.Conn{near, far}
	if late, err := net.Dial("tcp", b.Address()); err == nil {
		defer late.Close()
		ends = append(ends, late)
	}
	for i, end := range ends {
		if _, err := end.Read(make([]byte, 1)); err == nil {
			t.Errorf("end %d is still open", i)
		}
	}
	b.SetRefusing(false)
	near, far = b.connect()
	pass(t, near, far)
}

func TestAFullConnectionStopsItsWriterAndNoOther(t *testing.T) {
	b := newBench(t)
	b.SetShape(Forward, Shape{Limit: NewLimit(10e9)})
	unread, _ := b.connect()
	must(t, unread.SetWriteDeadline(time.Now().Add(300*time.Millisecond)))
	if n, err := unread.Write(make([]byte, 64<<20)); err == nil || n > 32<<20 {
		t.Fatalf("%d bytes were buffered, with error %v", n, err)
	}
	near, far := b.connect()
	pass(t, near, far)
}

func TestSmallSegmentsGoFirstAndStillCount(t *testing.T) {
	l, start := NewLimit(8e6), time.Now() // a byte takes a microsecond
	for _, step := range []struct{ size, leaves int }{{10000, 10000}, {100, 100}, {100, 200}, {10000, 20200}} {
		if got := l.reserve(start, step.size).Sub(start).Round(time.Microsecond); got != time.Duration(step.leaves)*time.Microsecond {
			t.Errorf("%d bytes leave after %v, want %d µs", step.size, got, step.leaves)
		}
	}
}

func TestOnlyLoopbackIsATarget(t *testing.T) {
	if r, err := New("no address"); err == nil {
		r.Close()
		t.Fatal("the target was accepted")
	}
}

// BenchmarkSharedLink fills 100 Mbit/s from three relays, and sends single bytes
// on a fourth connection meanwhile. The ideal is 100 Mbit/s and 25 ms.
func BenchmarkSharedLink(b *testing.B) {
	const size, senders = 8 << 20, 3
	shape := Shape{Delay: 25 * time.Millisecond, Limit: NewLimit(100e6)}
	connect := func() (near, far net.Conn) {
		r := newBench(b)
		r.SetShape(Forward, shape)
		return r.connect()
	}
	var busy, waited time.Duration
	pings, data := 0, make([]byte, size)
	for b.Loop() {
		var transfers sync.WaitGroup
		ping, pong := connect()
		began := time.Now()
		for range senders {
			near, far := connect()
			transfers.Go(func() { _, _ = near.Write(data) })
			transfers.Go(func() { _, _ = io.CopyN(io.Discard, far, size) })
		}
		for range 20 {
			sent := time.Now()
			pass(b, ping, pong)
			waited, pings = waited+time.Since(sent), pings+1
		}
		transfers.Wait()
		busy += time.Since(began) - shape.Delay
	}
	b.ReportMetric(8*size*senders*float64(b.N)/busy.Seconds()/1e6, "Mbit/s")
	b.ReportMetric(waited.Seconds()*1e3/float64(pings), "ms/byte")
}
