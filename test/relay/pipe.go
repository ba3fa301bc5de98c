package relay

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/mem"
)

const (
	// socketBuffer stands for the queue before a slow link. Left alone, the kernel
	// would let it grow to several megabytes.
	socketBuffer = 128 << 10
	// These bound what is on its way. 4 MiB is 1 Gbit/s for 33 ms.
	windowBytes, windowSegments = 4 << 20, 512
	maxSegment                  = 64 << 10
)

// buffers spares the fresh memory whose page faults would take the nodes' processor time.
var buffers = mem.NewTieredBufferPool(smallSegment, maxSegment/4, maxSegment/2, maxSegment)

// segment is bytes on their way, or the end of the stream.
type segment struct {
	data    *[]byte
	end     error
	arrives time.Time
}

// pipe is one direction of a connection.
type pipe struct {
	relay     *Relay
	direction Direction
	from, to  *net.TCPConn
	onTheWay  chan segment
	window    *semaphore.Weighted
}

func newPipe(r *Relay, d Direction, from, to *net.TCPConn) *pipe {
	_ = from.SetReadBuffer(socketBuffer) // a closed connection fails its first read
	return &pipe{r, d, from, to, make(chan segment, windowSegments), semaphore.NewWeighted(windowBytes)}
}

func (p *pipe) run(ctx context.Context) {
	delivered := make(chan struct{})
	go func() {
		defer close(delivered)
		p.deliver(ctx)
	}()
	p.collect(ctx)
	close(p.onTheWay)
	<-delivered
}

// collect takes one segment at a time, and the next when that has left. So the
// connections that share a limit take turns.
func (p *pipe) collect(ctx context.Context) {
	buffer := make([]byte, maxSegment)
	var overslept time.Duration
	for {
		shape, err := p.relay.passage(ctx, p.direction)
		if err != nil {
			return
		}
		most := shape.Limit.segmentSize()
		size, end := p.from.Read(buffer[:most])
		if shape, err = p.relay.passage(ctx, p.direction); err != nil || p.window.Acquire(ctx, int64(size)) != nil {
			return
		}
		ready := time.Now()
		if size == most {
			// These bytes were waiting, and a late timer must not cost bandwidth.
			ready = ready.Add(-min(overslept, maxOversleep))
		}
		leaves := shape.Limit.reserve(ready, size)
		p.relay.count(p.direction, size)
		data := buffers.Get(size)
		copy(*data, buffer)
		p.onTheWay <- segment{data, end, leaves.Add(shape.Delay)}
		if end != nil {
			return
		}
		if overslept = 0; shape.Limit != nil && size > smallSegment {
			sleepUntil(ctx, leaves)
			overslept = time.Since(leaves)
		}
	}
}

func (p *pipe) deliver(ctx context.Context) {
	for s := range p.onTheWay {
		sleepUntil(ctx, s.arrives)
		p.relay.count(p.direction, -len(*s.data))
		if _, err := p.relay.passage(ctx, p.direction); err == nil {
			p.write(ctx, s)
		}
		p.window.Release(int64(len(*s.data)))
		buffers.Put(s.data)
	}
}

func (p *pipe) write(ctx context.Context, s segment) {
	if len(*s.data) > 0 {
		if _, err := p.to.Write(*s.data); err != nil {
			_, _ = p.relay.passage(ctx, Back-p.direction) // the reset travels the other way
			abort(p.from)
		}
	}
	if errors.Is(s.end, io.EOF) {
		_ = p.to.CloseWrite() // the receiver may have gone
	} else if s.end != nil {
		abort(p.to)
	}
}

func sleepUntil(ctx context.Context, t time.Time) {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}
