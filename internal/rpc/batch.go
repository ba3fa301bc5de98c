package rpc

import (
	"net"
	"sync"
)

const (
	// writeBuffer is the most that gRPC writes at once. It comes from a pool.
	writeBuffer = 508 << 10
	// batchBuffer holds that with the overhead of TLS.
	batchBuffer = 512 << 10
	tlsRecord   = 16 << 10
)

// batchingConn is a TLS connection that makes one system call for each write.
// TLS by itself makes one for each record.
type batchingConn struct {
	net.Conn
	under *holdingConn
}

func (c batchingConn) Write(p []byte) (int, error) {
	if len(p) <= tlsRecord {
		return c.Conn.Write(p)
	}
	c.under.hold()
	n, err := c.Conn.Write(p)
	if err := c.under.release(); err != nil {
		return 0, err
	}
	return n, err
}

// Close skips TLS's closing alert, which waits 5 s on an end that does not read.
// HTTP/2 marks the end of each message itself.
func (c batchingConn) Close() error { return c.under.Close() }

// holdingConn lies under TLS. It has a lock because TLS also writes while it reads.
type holdingConn struct {
	net.Conn
	mu   sync.Mutex
	held *[]byte
}

func (c *holdingConn) hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		c.held = Buffers.Get(batchBuffer)
		*c.held = (*c.held)[:0]
	}
}

func (c *holdingConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		return c.Conn.Write(p)
	}
	*c.held = append(*c.held, p...)
	return len(p), nil
}

// awaitWrite returns once the write in progress, if any, has ended.
func (c *holdingConn) awaitWrite() {
	c.mu.Lock()
	defer c.mu.Unlock()
}

func (c *holdingConn) release() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		return nil
	}
	_, err := c.Conn.Write(*c.held)
	Buffers.Put(c.held)
	c.held = nil
	return err
}
