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

// A kernel is the library's encoder for at most tileSide inputs and outputs.
type kernel interface {
	reedsolomon.Encoder
	reedsolomon.Extensions
}

// A tile is at most tileSide rows of a matrix.
type tile struct {
	first int // index of rows[0] in the matrix
	rows  [][]byte

	once    sync.Once
	kernels []kernel // one per tileSide inputs; small values never need them
}

// cutTiles cuts a matrix into tiles of at most height rows.
func cutTiles(rows [][]byte, height int) []tile {
	tiles := make([]tile, (len(rows)+height-1)/height)
	for i := range tiles {
		from, to := share(i, len(tiles), len(rows))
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
	t.once.Do(t.buildKernels)
	for i, k := range t.kernels {
		from, to := share(i, len(t.kernels), len(in))
		if i == 0 {
			w.set(k, in[from:to], out)
		} else {
			w.add(k, in[from:to], out)
		}
	}
}

// share returns the bounds of the i-th of count nearly equal parts of total.
func share(i, count, total int) (from, to int) {
	return i * total / count, (i + 1) * total / count
}

// worthKernels reports whether the work repays what the library allocates on
// every call, which is far more when it has to add to an earlier result.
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

func (t *tile) buildKernels() {
	inputs := len(t.rows[0])
	part := make([][]byte, len(t.rows))
	t.kernels = make([]kernel, (inputs+tileSide-1)/tileSide)
	for i := range t.kernels {
		from, to := share(i, len(t.kernels), inputs)
		for j, row := range t.rows {
			part[j] = row[from:to]
		}
		encoder, err := reedsolomon.New(to-from, len(part),
			reedsolomon.WithCustomMatrix(part),
			reedsolomon.WithMaxGoroutines(1),
			reedsolomon.WithInversionCache(i > 0)) // holds the one entry that add asks for
		must(err)
		t.kernels[i] = encoder.(kernel)
	}
}

// must is for the library's complaints about shapes, which no input can cause.
func must(err error) {
	if err != nil {
		panic(fmt.Sprintf("rs: malformed kernel call: %v", err))
	}
}
