package rs

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrTooFewAgree means that [Code.Decode] found no value on which enough
// symbols agree. It may succeed once more symbols have arrived.
var ErrTooFewAgree = errors.New("rs: too few symbols agree on a value")

// Decode recovers a value from its symbols: symbol i at index i-1, or nil if it
// is missing. It returns a value only if at least need symbols equal that
// value's in full, and [ErrTooFewAgree] otherwise. The points of the symbols
// that differ, in content or in length, are returned in ascending order.
//
// If at most t symbols can be wrong, pass k+t as need. Decode then never returns
// a wrong value, and succeeds as soon as need symbols are right.
//
// The symbols may be arbitrary bytes. They are only read, and the value shares
// no memory with them.
func (c *Code) Decode(symbols [][]byte, need int) (value []byte, wrong []int, err error) {
	if len(symbols) != c.n {
		return nil, nil, fmt.Errorf("rs: got %d symbols, want %d with nil for the missing ones", len(symbols), c.n)
	}
	if need < c.k {
		return nil, nil, fmt.Errorf("rs: need is %d, but it takes %d symbols to determine a value", need, c.k)
	}
	size, count := commonSize(symbols)
	if count < need {
		return nil, nil, ErrTooFewAgree
	}
	d := newDecoder(c, symbols, size, count-need)
	defer d.work.release()
	if !d.run() {
		return nil, nil, ErrTooFewAgree
	}
	value, ok := c.unframe(d.frame)
	if !ok {
		return nil, nil, ErrTooFewAgree
	}
	for i, symbol := range symbols {
		if symbol != nil && d.trusted[i] == nil {
			wrong = append(wrong, i+1)
		}
	}
	return value, wrong, nil
}

// commonSize returns the most frequent length other than zero, which no symbol
// of a value has, and how many symbols have it.
func commonSize(symbols [][]byte) (size, count int) {
	for i, candidate := range symbols {
		if len(candidate) == 0 || len(candidate) == size {
			continue
		}
		same := 0
		for _, symbol := range symbols[i:] {
			if len(symbol) == len(candidate) {
				same++
			}
		}
		if same > count {
			size, count = len(candidate), same
		}
	}
	return size, count
}

// A decoder interpolates the frame from k trusted symbols, the basis, and
// checks it against the others by encoding it again. Where they disagree, it
// decodes that one column and stops trusting the symbols exposed. Each such
// column costs at least one symbol, so their number does not grow with the size.
//
// Columns on which all trusted symbols agree stay valid as that set shrinks.
type decoder struct {
	code    *Code
	work    *workspace
	size    int      // of a symbol
	trusted [][]byte // by point, nil if missing or exposed
	spare   int      // how many more may be exposed
	column  int      // where the latest were exposed
	frame   []byte

	basis  [][]byte // in the order of the pieces that they are or stand in for
	lost   [][]byte // the pieces of frame that have no trusted symbol
	points []byte   // of the basis
	repair []tile   // turns basis into lost; runByTiles builds it when first needed
	last   byte     // every trusted point up to this one is in the basis
}

func newDecoder(c *Code, symbols [][]byte, size, spare int) decoder {
	lists := make([][]byte, c.n+2*c.k)
	d := decoder{
		code: c, work: newWorkspace(), size: size, spare: spare,
		trusted: lists[:c.n], basis: lists[c.n:][:c.k], lost: lists[c.n+c.k:],
		points: make([]byte, c.k),
	}
	for i, symbol := range symbols {
		if len(symbol) == size {
			d.trusted[i] = symbol
		}
	}
	return d
}

// run fills d.frame, and reports whether enough symbols agree with all of it.
func (d *decoder) run() bool {
	d.chooseBasis()
	d.frame = bytes.Join(d.basis, nil) // unlike make, this does not zero the memory first
	if d.code.byRows && d.size >= stripSize {
		return d.runByRows()
	}
	return d.runByTiles()
}

// runByTiles is run with the library's kernels, which work on every processor.
func (d *decoder) runByTiles() bool {
	block := decodeBlock
	if d.code.k > tileSide {
		block *= 2 // each call of the library costs more; see worthKernels
	}
	for from := 0; from < d.size; {
		to := min(from+block, d.size)
		d.interpolate(from, to)
		v := d.verify(from, to)
		if v == agreed {
			from = to
		}
		for v == basisExposed {
			d.chooseBasis()
			v = d.screen(d.column, to)
		}
		if v == hopeless {
			return false
		}
	}
	return true
}

// chooseBasis takes the lowest trusted points, since those up to k are pieces
// of the frame and need no arithmetic.
func (d *decoder) chooseBasis() {
	next := d.code.k
	for piece := range d.basis {
		source := piece
		for d.trusted[source] == nil {
			source = next
			next++
		}
		d.basis[piece], d.points[piece] = d.trusted[source], byte(source+1)
	}
	d.last, d.repair = byte(next), nil
}

// interpolate fills the columns [from, to) of the lost pieces.
func (d *decoder) interpolate(from, to int) {
	if int(d.last) == d.code.k {
		return
	}
	if d.repair == nil {
		d.repair = cutTiles(d.planRepair(), tileSide)
	}
	d.work.in = columns(d.work.in, d.basis, from, to)
	d.work.multiply(d.repair, d.lost, from, to)
}

// planRepair sets d.lost, and returns the matrix that turns the basis into it.
func (d *decoder) planRepair() [][]byte {
	points := make([]byte, 0, maxPoints)
	d.lost = d.lost[:0]
	for piece := range d.basis {
		if d.trusted[piece] == nil {
			points = append(points, byte(piece+1))
			d.lost = append(d.lost, d.frame[piece*d.size:][:d.size])
		}
	}
	return lagrange(d.points, points)
}

// A verdict is the result of checking a block of columns.
type verdict int

const (
	agreed       verdict = iota // every symbol still trusted matches the frame
	basisExposed                // the block was interpolated from a wrong symbol
	hopeless                    // too many symbols are wrong
)

// verify compares the columns [from, to) of the frame's codeword with the
// trusted symbols. A wrong symbol in the basis spoils all the others, so it
// shows in the first tile and wastes little work.
func (d *decoder) verify(from, to int) verdict {
	c, w := d.code, d.work
	w.in = pieces(w.in, d.frame[from:], c.k, d.size, to-from)
	for i := range c.parity {
		t := &c.parity[i]
		first := c.k + t.first
		if !d.anyWitness(first, len(t.rows)) {
			continue
		}
		expected := w.scratch.cut(len(t.rows), to-from)
		t.apply(w, w.in, expected)
		for j, want := range expected {
			if v := d.compare(first+j, from, want); v != agreed {
				return v
			}
		}
	}
	return agreed
}

// screen checks a new basis against a single witness in the columns [from, to).
// It only saves time: without it, liars who enter the basis one after another
// would each cost a set of kernels and the start of a block.
func (d *decoder) screen(from, to int) verdict {
	witness := d.code.n - 1
	for witness >= 0 && !d.isWitness(witness) {
		witness--
	}
	if witness < 0 || d.size < screenBlock {
		return agreed
	}
	w, row := d.work, lagrange(d.points, []byte{byte(witness + 1)})
	for ; from < to; from += screenBlock {
		width := min(screenBlock, to-from)
		w.in = columns(w.in, d.basis, from, from+width)
		expected := w.scratch.cut(1, width)
		applyNarrow(row, w.in, expected)
		if v := d.compare(witness, from, expected[0]); v != agreed {
			return v
		}
	}
	return agreed
}

// compare checks the symbol at index against want, from the given column on,
// until it matches or is no longer trusted.
func (d *decoder) compare(index, from int, want []byte) verdict {
	for d.isWitness(index) {
		got := d.trusted[index][from:][:len(want)]
		if bytes.Equal(got, want) {
			break
		}
		if v := d.expose(from + firstDifference(got, want)); v != agreed {
			return v
		}
	}
	return agreed
}

// isWitness reports whether the symbol at index is trusted and not in the basis.
func (d *decoder) isWitness(index int) bool {
	return index >= int(d.last) && d.trusted[index] != nil
}

func (d *decoder) anyWitness(first, count int) bool {
	for i := range count {
		if d.isWitness(first + i) {
			return true
		}
	}
	return false
}

// expose stops trusting the symbols that are wrong in a column that disagrees.
func (d *decoder) expose(column int) verdict {
	points := d.code.locator.locate(make([]byte, 0, maxPoints), d.trusted, column)
	if len(points) == 0 || len(points) > d.spare {
		return hopeless
	}
	d.spare, d.column = d.spare-len(points), column
	for _, point := range points {
		d.trusted[point-1] = nil
	}
	if points[0] <= d.last {
		return basisExposed
	}
	return agreed
}

// firstDifference requires slices of one length that differ.
func firstDifference(a, b []byte) int {
	i := 0
	for i+vectorSize < len(a) && bytes.Equal(a[i:i+vectorSize], b[i:i+vectorSize]) {
		i += vectorSize
	}
	for a[i] == b[i] {
		i++
	}
	return i
}
