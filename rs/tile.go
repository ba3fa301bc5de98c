package rs

import (
	"fmt"
	"sync"

	"github.com/klauspost/reedsolomon"
)

const (
	// tileSide is the most inputs, and the most outputs, for which the library
	// uses its fastest kernels without starting goroutines.
	tileSide = 10

	// vectorSize is the width and best alignment of those kernels.
	vectorSize = 64
)

// vector multiplies slices by one coefficient, without allocating.
var vector reedsolomon.LowLevel

// wholeVectors rounds size up to a multiple of vectorSize.
func wholeVectors(size int) int {
	return (size + vectorSize - 1) / vectorSize * vectorSize
}

// A tile is the consecutive rows of a matrix that the library gets in one call.
type tile struct {
	first int // index of rows[0] in the matrix
	rows  [][]byte

	once   sync.Once
	kernel reedsolomon.Encoder // small values never need it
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
// the same length.
func (t *tile) apply(w *workspace, in, out [][]byte) {
	if !worthKernels(len(in), len(out), len(in[0])) {
		applyNarrow(t.rows, in, out)
		return
	}
	t.once.Do(t.buildKernel)
	w.shards = append(append(w.shards[:0], in...), out...)
	must(t.kernel.Encode(w.shards))
}

// worthKernels reports whether the work repays what the library allocates on
// every call, which is far more when it starts goroutines.
func worthKernels(inputs, outputs, width int) bool {
	threshold := 8 << 10
	if inputs > tileSide {
		threshold = 128 << 10
	}
	return width >= vectorSize && inputs*outputs*width >= threshold
}

// applyNarrow is apply without the kernels, one coefficient at a time.
func applyNarrow(rows, in, out [][]byte) {
	for i, row := range rows {
		vector.GalMulSlice(row[0], in[0], out[i])
		for j := 1; j < len(row); j++ {
			vector.GalMulSliceXor(row[j], in[j], out[i])
		}
	}
}

func (t *tile) buildKernel() {
	inputs, goroutines := len(t.rows[0]), 1
	if inputs > tileSide {
		goroutines = 2 // with one, the library would take kernels of a third of the speed
	}
	var err error
	t.kernel, err = reedsolomon.New(inputs, len(t.rows), reedsolomon.WithCustomMatrix(t.rows),
		reedsolomon.WithMaxGoroutines(goroutines), reedsolomon.WithInversionCache(false))
	must(err)
}

// must is for the library's complaints about shapes, which no input can cause.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("rs: malformed kernel call: %v", err))
	}
}
