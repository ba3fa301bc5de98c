package service

import (
	"errors"
	"hash/crc32"
	"io"
	"os"
	"sync"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/rpc"
)

// remainder is what a download has yet to send, in memory or else in a file. It is safe
// for concurrent use.
type remainder struct {
	mu     sync.Mutex
	memory []byte
	left   int

	file          *os.File
	source        io.Reader // of the file
	written, read uint32    // checksums of the file
	giveBack      func()    // its room on the disk
}

func newRemainder(data []byte) *remainder { return &remainder{memory: data, left: len(data)} }

// next returns a copy of the next chunk, so that gRPC's queue never holds the whole value.
// At the end it returns [io.EOF].
func (r *remainder) next() (mem.Buffer, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.left == 0 {
		return nil, io.EOF
	}
	chunk := rpc.Buffers.Get(min(r.left, chunkSize))
	if r.left -= len(*chunk); r.file == nil {
		r.memory = r.memory[copy(*chunk, r.memory):]
		return mem.NewBuffer(chunk, rpc.Buffers), nil
	}
	_, err := io.ReadFull(r.source, *chunk)
	if r.read = crc32.Update(r.read, castagnoli, *chunk); err == nil && r.left == 0 && r.read != r.written {
		err = errors.New("other bytes came back than were written")
	}
	if err != nil {
		return nil, status.Errorf(codes.Unavailable, "the node cannot keep a slow download on its disk: %v; try again", err)
	}
	return mem.NewBuffer(chunk, rpc.Buffers), nil
}

// moveToFile frees the memory, and reports whether it has. If the files have no room, the
// download goes on as it was.
func (r *remainder) moveToFile(s *spool, room *semaphore.Weighted) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	size := int64(r.left)
	if r.file != nil || size == 0 || !s.diskHasRoom(r.left) || !room.TryAcquire(size) {
		return false
	}
	file, err := s.create()
	if err == nil {
		if _, err = file.Write(r.memory); err != nil {
			file.Close()
		}
	}
	if err != nil {
		room.Release(size)
		return false
	}
	r.file, r.source, r.giveBack = file, io.NewSectionReader(file, 0, size), func() { room.Release(size) }
	r.written, r.memory = crc32.Checksum(r.memory, castagnoli), nil
	return true
}

func (r *remainder) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file != nil {
		r.file.Close()
		r.giveBack()
	}
	r.file, r.memory, r.left = nil, nil, 0
}
