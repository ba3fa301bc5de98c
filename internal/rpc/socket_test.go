package rpc

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func socketPair(t *testing.T) (ours net.Conn, theirs *net.TCPConn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	ours, dialErr := DialTCP(t.Context(), listener.Addr().String())
	accepted, acceptErr := listener.Accept()
	if err := errors.Join(dialErr, acceptErr); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ours.Close(); accepted.Close() })
	return ours, accepted.(*net.TCPConn)
}

func TestSocketMovesMoreThanItsBuffersHold(t *testing.T) {
	ours, theirs := socketPair(t)
	sent := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = io.CopyN(theirs, theirs, int64(len(sent)))
		theirs.Close()
	}()
	written := make(chan error)
	go func() {
		_, err := io.Copy(ours, bytes.NewReader(sent)) // it checks the count
		written <- err
	}()
	echoed, err := io.ReadAll(ours)
	if err := errors.Join(err, <-written); err != nil || !bytes.Equal(echoed, sent) {
		t.Errorf("%d of %d bytes came back, or others; error: %v", len(echoed), len(sent), err)
	}
}

func TestSocketFailsAsPackageNetDoes(t *testing.T) {
	ours, theirs := socketPair(t)
	want := func(cause error, do func([]byte) (int, error)) {
		t.Helper()
		if n, err := do(make([]byte, 1)); n != 0 || !errors.Is(err, cause) {
			t.Errorf("got %d bytes and %v, want %v", n, err, cause)
		}
	}
	_ = ours.SetDeadline(time.Unix(1, 0))
	want(os.ErrDeadlineExceeded, ours.Read)
	want(os.ErrDeadlineExceeded, ours.Write)
	_ = ours.SetDeadline(time.Time{})

	_ = theirs.SetLinger(0)
	theirs.Close()
	want(syscall.ECONNRESET, ours.Read)
	want(syscall.EPIPE, ours.Write)

	ours.Close()
	want(net.ErrClosed, ours.Read)
}
