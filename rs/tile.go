package rs

import (
	"crypto/subtle"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"
)

const (
	// tileSide is the most inputs, and the most outputs, for which the library
	// uses its fastest kernels without starting goroutines.
	tileSide = 10

	// vectorSize is the width and best alignment of those kernels.
	vectorSize = 64

	// minKernelWork is the number of byte products from which a kernel repays
	// the allocation that the library makes on every call.
	minKernelWork = 8 << 10
)

// vector multiplies slices by one coefficient, without allocating.
var vector reedsolomon.LowLevel

// A tile is at most tileSide rows of a matrix.
type tile struct {
	first int // index of rows[0] in the matrix
	rows  [][]byte

	once    sync.Once
	kernels []reedsolomon.Encoder // one per tileSide inputs; small values never need them
}

// cutTiles cuts a matrix into tiles of at most height rows.
func cutTiles(rows [][]byte, height int) []tile {
	tiles := make([]tile, (len(rows)+height-1)/height)
	for i := range tiles {
		from, to := i*len(rows)/len(tiles), (i+1)*len(rows)/len(tiles)
		tiles[i].first, tiles[i].rows = from, rows[from:to]
	}
	return tiles
}

// apply sets out[i] to the sum of rows[i][j] × in[j]. All of these slices have
// one length, which is not zero.
func (t *tile) apply(w *workspace, in, out [][]byte) {
	width := len(in[0])
	if width < vectorSize || width*len(in)*len(out) < minKernelWork {
		t.applyNarrow(in, out)
		return
	}
	t.once.Do(t.buildKernels)
	w.run(t.kernels[0], in[:min(len(in), tileSide)], out)
	for i := 1; i < len(t.kernels); i++ {
		partial := w.partial.cut(len(out), width)
		w.run(t.kernels[i], in[i*tileSide:min(len(in), (i+1)*tileSide)], partial)
		for j, sum := range out {
			subtle.XORBytes(sum, sum, partial[j])
		}
	}
}

func (t *tile) applyNarrow(in, out [][]byte) {
	for i, row := range t.rows {
		vector.GalMulSlice(row[0], in[0], out[i])
		for j := 1; j < len(row); j++ {
			vector.GalMulSliceXor(row[j], in[j], out[i])
		}
	}
}

func (t *tile) buildKernels() {
	inputs := len(t.rows[0])
	part := make([][]byte, len(t.rows))
	for from := 0; from < inputs; from += tileSide {
		to := min(from+tileSide, inputs)
		for i, row := range t.rows {
			part[i] = row[from:to]
		}
		kernel, err := reedsolomon.New(to-from, len(part),
			reedsolomon.WithCustomMatrix(part),
			reedsolomon.WithMaxGoroutines(1),
			reedsolomon.WithInversionCache(false))
		must(err)
		t.kernels = append(t.kernels, kernel)
	}
}

// must is for the library's complaints about shapes, which no input can cause.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("rs: malformed kernel call: %v", err))
	}
}

// A workspace is the temporary memory of one call. Its size is bounded by the
// block width, whatever the size of the value.
type workspace struct {
	in, out  [][]byte // the current block of a tile's operands
	shards   [][]byte // in and out as the library wants them
	partial  Buffer   // the share of inputs beyond the first tileSide
	expected Buffer   // re-encoded symbols, when decoding
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func newWorkspace() *workspace {
	return workspaces.Get().(*workspace) //nolint:errcheck // the pool holds nothing else
}

// release drops the references that would keep the caller's value alive.
func (w *workspace) release() {
	clear(w.in[:cap(w.in)])
	clear(w.out[:cap(w.out)])
	clear(w.shards[:cap(w.shards)])
	workspaces.Put(w)
}

func (w *workspace) run(kernel reedsolomon.Encoder, in, out [][]byte) {
	w.shards = append(append(w.shards[:0], in...), out...)
	must(kernel.Encode(w.shards))
}

// columns returns the bytes [from, to) of each symbol, reusing dst.
func columns(dst, symbols [][]byte, from, to int) [][]byte {
	dst = slices.Grow(dst[:0], len(symbols))
	for _, symbol := range symbols {
		dst = append(dst, symbol[from:to])
	}
	return dst
}

// blockWidth is how many columns are worked on at a time, so that a tile's
// operands stay in the processor's cache.
var encodeBlock, decodeBlock = 16 << 10, 8 << 10
