package rs

import (
	"fmt"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// Buffer is reusable memory for [Code.EncodeInto]. The zero value is ready for
// use, with any Code, by one goroutine at a time.
type Buffer struct {
	symbols [][]byte
	memory  []byte
}

// cut returns count slices of size bytes each, with arbitrary contents.
func (b *Buffer) cut(count, size int) [][]byte {
	b.symbols = b.symbols[:0]
	return b.extend(count, size)
}

// extend appends count slices of size bytes each to b.symbols. They replace
// any earlier slices of b.memory.
func (b *Buffer) extend(count, size int) [][]byte {
	stride := size
	if size >= vectorSize {
		stride = wholeVectors(size)
	}
	switch total := count * stride; {
	case total <= len(b.memory):
	case size < 16*vectorSize:
		b.memory = make([]byte, total)
	default: // the kernels store faster to aligned memory
		b.memory = reedsolomon.AllocAligned(1, total)[0]
	}
	b.symbols = slices.Grow(b.symbols, count)
	for i := range count {
		b.symbols = append(b.symbols, b.memory[i*stride:][:size:size])
	}
	return b.symbols
}

// Encode returns all n symbols of value, symbol i at index i-1. They may share
// memory with value, which is only read.
func (c *Code) Encode(value []byte) [][]byte {
	return c.EncodeInto(new(Buffer), value)
}

// EncodeInto is [Code.Encode] with the symbols kept in buf, which grows when it
// is too small. They are valid until buf is used again, and value must not be
// one of them. Until then, buf also keeps value from being garbage collected.
func (c *Code) EncodeInto(buf *Buffer, value []byte) [][]byte {
	size := c.SymbolSize(len(value))
	if c.k > tileSide && worthKernels(c.k, c.n-c.k, size) {
		return c.encodeWide(buf, value, size)
	}
	whole := len(value) / size // pieces without any padding
	buf.symbols = slices.Grow(buf.symbols[:0], c.n)
	for i := range whole {
		buf.symbols = append(buf.symbols, value[i*size:][:size:size])
	}
	symbols := buf.extend(c.n-whole, size)

	w := newWorkspace()
	defer w.release()
	// Columns without padding are read in place. The rest are framed first, and
	// start early enough to be whole vectors, since odd bytes are slow.
	inside := c.unpadded(value, 0, size)
	for from := 0; from < inside; from += encodeBlock {
		to := min(from+encodeBlock, inside)
		w.in = pieces(w.in, value[from:], c.k, size, to-from)
		w.multiply(c.derived, symbols[c.k-1:], from, to)
	}
	rest := max(size-wholeVectors(size-inside), 0)
	w.in = columns(w.in, symbols[:c.k], rest, size)
	for i := whole; i < c.k; i++ {
		copyFrame(w.in[i], value, i*size+rest)
	}
	w.multiply(c.parity, symbols[c.k:], rest, size)
	return symbols
}

// encodeWide copies the pieces to aligned memory, which pays when each is read
// many times. The library then keeps its partial sums in the nearest cache.
func (c *Code) encodeWide(buf *Buffer, value []byte, size int) [][]byte {
	width := wholeVectors(size) // the excess columns are computed and cut off
	symbols := buf.cut(c.n, width)
	for i, piece := range symbols[:c.k] {
		copyFrame(piece, value, i*size)
	}
	w := newWorkspace()
	defer w.release()
	w.in = append(w.in[:0], symbols[:c.k]...)
	w.multiply(c.untiled, symbols[c.k:], 0, width)
	for i, symbol := range symbols {
		symbols[i] = symbol[:size:size]
	}
	return symbols
}

// unpadded returns how many of the width columns from offset on hold no
// padding, in whole vectors.
func (c *Code) unpadded(value []byte, offset, width int) int {
	lastPiece := len(value) - (c.k-1)*c.SymbolSize(len(value))
	return max(min(width, lastPiece-offset), 0) / vectorSize * vectorSize
}

// Symbol returns the symbol of value at point, which may share memory with
// value. It panics unless 1 <= point <= n.
func (c *Code) Symbol(value []byte, point int) []byte {
	size := c.SymbolSize(len(value))
	if point >= 1 && point <= len(value)/size {
		return value[(point-1)*size:][:size:size]
	}
	return c.SymbolRange(make([]byte, size), value, point, 0)
}

// SymbolRange returns the bytes [offset, offset+len(scratch)) of the symbol of
// value at point, without computing the rest. The result is a slice of value
// when value holds those bytes, and otherwise scratch, which must not overlap
// value. It panics unless 1 <= point <= n and the range lies within the symbol.
func (c *Code) SymbolRange(scratch, value []byte, point, offset int) []byte {
	size, width := c.SymbolSize(len(value)), len(scratch)
	if point < 1 || point > c.n || offset < 0 || offset > size-width {
		panic(fmt.Sprintf("rs: no %d bytes at offset %d of symbol %d: there are %d symbols of %d bytes",
			width, offset, point, c.n, size))
	}
	if c.k == 1 {
		point = 1 // every symbol is the frame
	}
	if point > c.k {
		c.parityRange(scratch, value, point, offset)
		return scratch
	}
	start := (point-1)*size + offset
	if start+width <= len(value) {
		return value[start:][:width:width]
	}
	copyFrame(scratch, value, start)
	return scratch
}

// parityRange gives the kernels the columns that they can read in place.
func (c *Code) parityRange(dst, value []byte, point, offset int) {
	inside := c.unpadded(value, offset, len(dst))
	if !worthKernels(c.k, 1, inside) {
		c.combine(dst, value, point, offset)
		return
	}
	w := newWorkspace()
	defer w.release()
	w.in = pieces(w.in, value[offset:], c.k, c.SymbolSize(len(value)), inside)
	w.out = append(w.out[:0], dst[:inside])
	c.single[point-1].apply(w, w.in, w.out)
	c.combine(dst[inside:], value, point, offset+inside)
}

// combine computes part of a symbol one piece at a time. The padding's zeros
// add nothing to the sum, so the frame is never built.
func (c *Code) combine(dst, value []byte, point, offset int) {
	size := c.SymbolSize(len(value))
	clear(dst)
	for i, coefficient := range c.rows[point-1] {
		start := i*size + offset
		if start > len(value) {
			return
		}
		part := value[start:min(start+len(dst), len(value))]
		vector.GalMulSliceXor(coefficient, part, dst)
		if len(part) < len(dst) {
			dst[len(part)] ^= mul(coefficient, marker)
		}
	}
}

// copyFrame fills dst from the frame of value, beginning at byte start.
func copyFrame(dst, value []byte, start int) {
	if start > len(value) {
		clear(dst)
		return
	}
	if padding := dst[copy(dst, value[start:]):]; len(padding) > 0 {
		clear(padding)
		padding[0] = marker
	}
}

// pieces returns the first width bytes of count pieces that begin size bytes
// apart in frame, reusing dst.
func pieces(dst [][]byte, frame []byte, count, size, width int) [][]byte {
	dst = slices.Grow(dst[:0], count)
	for i := range count {
		dst = append(dst, frame[i*size:][:width])
	}
	return dst
}
