package rpc

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"testing"
)

// records stands in for TLS.
type records struct{ net.Conn }

func (r records) Write(p []byte) (int, error) {
	for record := range slices.Chunk(p, tlsRecord) {
		if _, err := r.Conn.Write(record); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

type writeRecorder struct {
	net.Conn
	writes [][]byte
	err    error
}

func (r *writeRecorder) Write(p []byte) (int, error) {
	r.writes = append(r.writes, bytes.Clone(p))
	return len(p), r.err
}

func TestRecordsLeaveInOneWrite(t *testing.T) {
	raw := new(writeRecorder)
	under := &holdingConn{Conn: raw}
	conn := batchingConn{records{under}, under}
	want := [][]byte{bytes.Repeat([]byte("abc"), tlsRecord), []byte("small"), bytes.Repeat([]byte("abcde"), batchBuffer)}
	for _, p := range want {
		must(conn.Write(p))
	}
	if !slices.EqualFunc(raw.writes, want, bytes.Equal) {
		t.Errorf("%d writes, or other bytes", len(raw.writes))
	}
	raw.err = net.ErrClosed
	if _, err := conn.Write(want[0]); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a failed write gave %v", err)
	}
}
