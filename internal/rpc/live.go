package rpc

import (
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
)

const (
	// silenceLimit is how long a connection may receive no byte at all.
	silenceLimit = 22 * time.Second
	// AckInterval is how often an end says that a transfer is reaching it.
	AckInterval = 500 * time.Millisecond
	// maxUnanswered is how many calls may begin while one write is blocked. gRPC would
	// keep any number of refusals for a caller that does not read them.
	maxUnanswered = 4096
)

var errSilence = fmt.Errorf("nothing has come from the other end for %v", silenceLimit)

// liveConn is a TLS connection that tells a slow link from a dead one. A ping cannot:
// it waits behind all that has been sent, which can take minutes. So the end that
// receives a transfer keeps saying so, and only silence ends the connection.
type liveConn struct {
	net.Conn
	wire     net.Conn // under TLS
	activity *Activity
	silence  *time.Timer
	heardAt  atomic.Int64 // by the activity's clock
	dead     atomic.Bool
	closed   atomic.Bool
	dialled  bool
	begun    atomic.Int64 // calls, since the last write

	// These belong to the reader.
	in        frameScanner
	wireReads int // for the present TLS record
	ackedAt   time.Duration

	writing sync.Mutex
	out     frameScanner
}

// heardConn lies under TLS, which shows nothing of a record until all of it has come.
type heardConn struct {
	net.Conn
	live *liveConn // nil during the handshake
}

func (c *heardConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && c.live != nil {
		c.live.heard(n)
	}
	return n, err
}

func newLiveConn(conn net.Conn, wire *heardConn, activity *Activity, dialled bool) *liveConn {
	c := &liveConn{Conn: conn, wire: wire, activity: activity, dialled: dialled, ackedAt: activity.now()}
	if wire.live = c; dialled {
		c.out.left = len(http2.ClientPreface)
	} else {
		c.in.left = len(http2.ClientPreface)
	}
	c.heardAt.Store(int64(activity.now()))
	c.silence = time.AfterFunc(never, c.checkSilence)
	c.silence.Reset(silenceLimit)
	return c
}

func (c *liveConn) heard(size int) {
	now := c.activity.now()
	c.heardAt.Store(int64(now))
	c.activity.wireBytes.Add(int64(size))
	if c.wireReads++; c.wireReads > 1 {
		c.arriving(now)
	}
}

func (c *liveConn) arriving(now time.Duration) {
	c.activity.heardAt.Store(int64(now))
	if now-c.ackedAt >= AckInterval {
		c.ackedAt = now
		go c.acknowledge() // a blocked write must not stop the reader
	}
}

// acknowledge gives way to a write in progress, which is a sign of life itself.
func (c *liveConn) acknowledge() {
	if c.writing.TryLock() {
		defer c.writing.Unlock()
		if c.out.between() {
			_, _ = c.Conn.Write(ack[:]) // the next read or write fails too
		}
	}
}

func (c *liveConn) Read(p []byte) (int, error) {
	c.wireReads = 0
	n, err := c.Conn.Read(p)
	found := c.in.scan(p[:n])
	if found.headers > 0 && !c.dialled && c.begun.Add(int64(found.headers)) > maxUnanswered {
		c.writing.Lock()
		c.begun.Store(0)
		c.writing.Unlock()
	}
	if found.bulk > 0 {
		c.activity.bulk[Receiving].Add(int64(found.bulk))
		c.arriving(time.Duration(c.heardAt.Load()))
	} else if found.taken {
		c.activity.heardAt.Store(c.heardAt.Load())
	}
	if err != nil && c.dead.Load() {
		err = errSilence
	}
	return n, err
}

func (c *liveConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	n, err := c.Conn.Write(p)
	c.begun.Store(0)
	if bulk := c.out.scan(p[:n]).bulk; bulk > 0 {
		c.activity.bulk[Sending].Add(int64(bulk))
		c.activity.wroteAt.Store(int64(c.activity.now()))
	}
	return n, err
}

func (c *liveConn) checkSilence() {
	switch left := time.Duration(c.heardAt.Load()) + silenceLimit - c.activity.now(); {
	case c.closed.Load():
	case left > 0:
		c.silence.Reset(left)
	default:
		c.dead.Store(true)
		c.wire.Close()
	}
}

func (c *liveConn) Close() error {
	c.closed.Store(true)
	c.silence.Stop()
	return c.Conn.Close()
}
