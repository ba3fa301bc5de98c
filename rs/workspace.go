package rs

import (
	"slices"
	"sync"
)

// These are the numbers of columns worked on at a time. Wide blocks spread the
// library's cost per call; narrow ones keep results in cache for comparison.
const (
	encodeBlock = 512 << 10
	decodeBlock = 16 << 10
	screenBlock = 2 << 10
)

// A workspace is the temporary memory of one call. Its size is bounded by the
// block width, whatever the size of the value.
type workspace struct {
	in, out [][]byte // the current block of a tile's operands
	shards  [][]byte // in and out as the library wants them
	scratch Buffer   // re-encoded or copied symbols, when decoding
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func newWorkspace() *workspace {
	return workspaces.Get().(*workspace)
}

// release drops the references that would keep the caller's value alive.
func (w *workspace) release() {
	clear(w.in[:cap(w.in)])
	clear(w.out[:cap(w.out)])
	clear(w.shards[:cap(w.shards)])
	workspaces.Put(w)
}

// multiply applies a matrix to w.in, filling the columns [from, to) of out.
func (w *workspace) multiply(matrix []tile, out [][]byte, from, to int) {
	for i := range matrix {
		t := &matrix[i]
		w.out = columns(w.out, out[t.first:][:len(t.rows)], from, to)
		t.apply(w, w.in, w.out)
	}
}

// columns returns the bytes [from, to) of each symbol, reusing dst.
func columns(dst, symbols [][]byte, from, to int) [][]byte {
	dst = slices.Grow(dst[:0], len(symbols))
	for _, symbol := range symbols {
		dst = append(dst, symbol[from:to])
	}
	return dst
}
