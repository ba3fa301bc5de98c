package transport

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
)

// growth bounds a buffer as a multiple of the bytes that have arrived for it.
const growth = 8

var errReadTwice = errors.New("transport: a payload can be read only once, and only during Receive")

// Incoming is a large payload that is arriving. During [Handler.Receive], either
// Read or Compare may be called, once. If it fails, the stream ends, and the
// peer has been blamed if it was at fault.
type Incoming struct {
	ID   names.ID
	Kind coolcore.Kind
	Size int // as the sender claims

	chunks *chunkReader
	offset int // of the chunk that chunks holds
	used   bool
	err    error
}

// Read returns the payload, which is the caller's to keep. Its memory grows with
// the bytes that arrive, and not by Size alone.
func (in *Incoming) Read() ([]byte, error) {
	if in.used {
		return nil, errReadTwice
	}
	in.used = true
	return in.collect(nil)
}

// Compare reports whether the payload equals want, and stores nothing while it
// does. At the first difference it calls keep, which may be nil. If that returns
// true, data is the whole payload.
func (in *Incoming) Compare(want coolcore.Payload, keep func() bool) (equal bool, data []byte, err error) {
	if in.used {
		return false, nil, errReadTwice
	}
	in.used = true
	for want.Len() == in.Size && in.chunkEquals(want) {
		if !in.advance() {
			return in.err == nil, nil, in.err
		}
	}
	if keep == nil || !keep() {
		return false, nil, nil
	}
	if in.offset > 0 {
		// What has gone by was equal to want.
		data = in.grow(nil, in.offset+in.chunks.chunk.Len())[:in.offset]
		copy(data, want.Range(data, 0))
	}
	data, err = in.collect(data)
	return false, data, err
}

func (in *Incoming) chunkEquals(want coolcore.Payload) bool {
	chunk := &in.chunks.chunk
	if chunk.Len() == 0 {
		return true
	}
	scratch := rpc.Buffers.Get(chunk.Len())
	defer rpc.Buffers.Put(scratch)
	expected := want.Range(*scratch, in.offset)
	for _, piece := range chunk.Data {
		if !bytes.Equal(piece.ReadOnlyData(), expected[:piece.Len()]) {
			return false
		}
		expected = expected[piece.Len():]
	}
	return true
}

// collect appends the present chunk and all later ones to data.
func (in *Incoming) collect(data []byte) ([]byte, error) {
	for more := true; more; more = in.advance() {
		chunk := &in.chunks.chunk
		data = chunk.AppendTo(in.grow(data, len(data)+chunk.Len()))
	}
	if in.err != nil {
		return nil, in.err
	}
	return data, nil
}

// grow returns data with room for size bytes. Capacities are Size divided by a
// power of growth, so the last is exact and little is copied on the way to it.
func (in *Incoming) grow(data []byte, size int) []byte {
	if size <= cap(data) {
		return data
	}
	capacity := in.Size
	for capacity/growth > size {
		capacity /= growth
	}
	return append(make([]byte, 0, capacity), data...)
}

// advance moves on to the next chunk. It returns false at the end or on an error.
func (in *Incoming) advance() bool {
	if in.err != nil || in.offset == in.Size {
		return false
	}
	if in.offset += in.chunks.chunk.Len(); in.offset == in.Size {
		return false
	}
	if err := in.chunks.nextChunk(in.Size - in.offset); err != nil {
		in.err = fmt.Errorf("%v of %v: %w", in.Kind, in.ID, err)
	}
	return in.err == nil
}

// skip discards what is unread.
func (in *Incoming) skip() error {
	in.used = true
	for more := true; more; {
		more = in.advance()
	}
	return in.err
}
