package service

import (
	"context"
	"errors"
	"hash/crc32"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// gathering is the part of a value that has come, in memory or else in a file. It is
// safe for concurrent use.
type gathering struct {
	spool  *spool
	size   int
	filled atomic.Int64
	failed context.Context // its cause says why the value cannot be gathered
	fail   context.CancelCauseFunc

	mu       sync.Mutex
	memory   []byte
	file     *os.File
	checksum uint32 // of the file
}

func newGathering(s *spool, start []byte, size int) *gathering {
	g := &gathering{spool: s, size: size, memory: start}
	g.failed, g.fail = context.WithCancelCause(context.Background())
	g.filled.Store(int64(len(start)))
	return g
}

// add appends a chunk. Memory grows with what has really come.
func (g *gathering) add(chunk *rpc.Bulk) error {
	const growth = 8
	g.mu.Lock()
	defer g.mu.Unlock()
	switch total := int(g.filled.Add(int64(chunk.Len()))); {
	case g.failed.Err() != nil:
	case g.file != nil:
		scratch := rpc.Buffers.Get(chunk.Len())
		defer rpc.Buffers.Put(scratch)
		g.write(chunk.AppendTo((*scratch)[:0]))
	case total > cap(g.memory):
		g.memory = chunk.AppendTo(append(newValue(min(g.size, growth*total))[:0], g.memory...))
	default:
		g.memory = chunk.AppendTo(g.memory)
	}
	return context.Cause(g.failed)
}

// moveToFile frees the memory. It may be repeated.
func (g *gathering) moveToFile() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.file != nil || g.failed.Err() != nil {
		return
	}
	var err error
	if g.file, err = g.spool.create(); err != nil {
		g.failOnDisk(err)
	} else {
		g.write(g.memory)
	}
	g.memory = nil
}

func (g *gathering) write(data []byte) {
	if !g.spool.diskHasRoom(len(data)) {
		g.failOnDisk(syscall.ENOSPC)
	}
	if !g.spool.charge(g, len(data)) {
		return
	}
	g.checksum = crc32.Update(g.checksum, castagnoli, data)
	if _, err := g.file.Write(data); err != nil {
		g.failOnDisk(err)
	}
}

func (g *gathering) failOnDisk(err error) {
	g.fail(status.Errorf(codes.Unavailable, "the node cannot keep a slow upload on its disk: %v; try again", err))
}

// take returns the value, once all of it has been added.
func (g *gathering) take() ([]byte, error) {
	defer g.close()
	g.mu.Lock()
	defer g.mu.Unlock()
	value := g.memory
	if g.file != nil {
		value = newValue(g.size)
		if _, err := g.file.ReadAt(value, 0); err != nil {
			g.failOnDisk(err)
		} else if crc32.Checksum(value, castagnoli) != g.checksum {
			g.failOnDisk(errors.New("other bytes came back than were written"))
		}
	}
	if err := context.Cause(g.failed); err != nil {
		return nil, err
	}
	return value, nil
}

// close frees everything. It may be repeated.
func (g *gathering) close() {
	g.fail(os.ErrClosed)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.memory = nil; g.file != nil {
		g.file.Close()
		g.file = nil
		g.spool.release(g)
	}
}
