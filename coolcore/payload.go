package coolcore

import (
	"bytes"

	"github.com/cool-bft/cool/rs"
)

const (
	// eagerLimit is the largest value whose symbols are all computed at once.
	// Those of a larger one would take m/k times its size in memory.
	eagerLimit = 32 << 10
	// compareBlock keeps a comparison of computed symbols within the cache.
	compareBlock = 32 << 10
)

// Payload is the immutable content of a message: a symbol or a whole value.
// A large symbol is held as a reference to its value and computed on demand.
// A Payload is safe for concurrent use.
type Payload struct {
	data  []byte
	code  *rs.Code // if set, the payload is the symbol of data at point
	point int
}

// NewPayload wraps data, which the caller must not change afterwards.
func NewPayload(data []byte) Payload { return Payload{data: data} }

// Len returns the payload's length in bytes.
func (p Payload) Len() int {
	if p.code != nil {
		return p.code.SymbolSize(len(p.data))
	}
	return len(p.data)
}

// Footprint returns the number of bytes that holding p keeps in memory.
func (p Payload) Footprint() int { return len(p.data) }

// Bytes returns the whole payload, which the caller must not change.
func (p Payload) Bytes() []byte {
	if p.code != nil {
		return p.code.Symbol(p.data, p.point)
	}
	return p.data
}

// Range returns len(scratch) bytes from offset, which must lie within the
// payload. The result is scratch or shared memory, and must not be changed.
func (p Payload) Range(scratch []byte, offset int) []byte {
	if p.code != nil {
		return p.code.SymbolRange(scratch, p.data, p.point, offset)
	}
	return p.data[offset : offset+len(scratch)]
}

func (p Payload) equal(q Payload) bool {
	size := p.Len()
	switch {
	case size != q.Len():
		return false
	case p.code == nil && q.code == nil:
		return bytes.Equal(p.data, q.data)
	case p.point == q.point && len(p.data) > 0 && len(p.data) == len(q.data) && &p.data[0] == &q.data[0]:
		return true
	}
	scratch := make([]byte, 2*min(size, compareBlock))
	for offset := 0; offset < size; offset += compareBlock {
		n := min(size-offset, compareBlock)
		if !bytes.Equal(p.Range(scratch[:n], offset), q.Range(scratch[n:2*n], offset)) {
			return false
		}
	}
	return true
}

// codeword is a value that can give its symbols.
type codeword struct {
	code    *rs.Code
	value   []byte
	symbols [][]byte // only for a small value
}

func (c *codeword) symbol(point int) Payload {
	if len(c.value) > eagerLimit {
		return Payload{data: c.value, code: c.code, point: point}
	}
	if c.symbols == nil {
		c.symbols = c.code.Encode(c.value)
	}
	return Payload{data: c.symbols[point-1]}
}
