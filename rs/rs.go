package rs

import "fmt"

const (
	maxPoints = 255  // the nonzero elements of the field
	marker    = 0x80 // ends the value inside its frame
)

// Code is the code for one choice of n and k. It is safe for concurrent use.
// It starts no goroutines unless k is above 10, and those end with the call.
type Code struct {
	n, k    int
	rows    [][]byte // rows[i] turns the pieces into symbol i+1
	single  []tile   // each of rows on its own
	parity  []tile   // rows[k:]
	derived []tile   // rows[k-1:], which also copies the last piece as it goes
	untiled []tile   // rows[k:] as one, for the library to tile
	locator locator
	byRows  bool // whether decoding may use the row kernels
}

// New returns the code with n symbols, any k of which determine the value.
// It requires 1 <= k <= n <= 255.
func New(n, k int) (*Code, error) {
	if k < 1 || k > n || n > maxPoints {
		return nil, fmt.Errorf("rs: no code with n = %d and k = %d: need 1 <= k <= n <= %d", n, k, maxPoints)
	}
	points := make([]byte, n)
	for i := range points {
		points[i] = byte(i + 1)
	}
	rows := lagrange(points[:k], points)
	return &Code{
		n:       n,
		k:       k,
		rows:    rows,
		single:  cutTiles(rows, 1),
		parity:  cutTiles(rows[k:], tileSide),
		derived: cutTiles(rows[k-1:], tileSide),
		untiled: cutTiles(rows[k:], n),
		locator: newLocator(points, k),
		byRows:  hasRowKernels,
	}, nil
}

// SymbolSize returns the length of every symbol of a value of valueSize bytes.
func (c *Code) SymbolSize(valueSize int) int {
	return valueSize/c.k + 1
}

// unframe returns the value in frame. It refuses excess padding, which would
// give one value several codewords.
func (c *Code) unframe(frame []byte) (value []byte, ok bool) {
	end := len(frame) - 1
	for end > len(frame)-c.k && frame[end] == 0 {
		end--
	}
	return frame[:end], frame[end] == marker
}
