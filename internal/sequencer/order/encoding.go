package order

import (
	"encoding/binary"
	"errors"
)

// Every format of the log begins with this version. Numbers in them are unsigned varints,
// and bytes follow their length.
const version = 1

// ErrFormat means that stored or agreed data is not in a format that this release reads.
var ErrFormat = errors.New("it is not in a format that this release reads")

// AppendNumbers appends each number as a varint.
func AppendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// AppendBytes appends data after its length.
func AppendBytes[T string | []byte](b []byte, data T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(data))), data...)
}

// NewEncoding returns the start of a format, with room for size more bytes.
func NewEncoding(size int) []byte { return append(make([]byte, 0, 1+size), version) }

// Decoder reads a format. After its first error it returns zeros.
type Decoder struct {
	rest   []byte
	failed bool
}

// NewDecoder returns a decoder that has read the version.
func NewDecoder(data []byte) *Decoder {
	d := &Decoder{rest: data}
	d.Require(d.Number() == version)
	return d
}

// Require fails the decoder unless a condition holds.
func (d *Decoder) Require(holds bool) {
	if !holds {
		d.rest, d.failed = nil, true
	}
}

// Number reads a varint.
func (d *Decoder) Number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if d.Require(size > 0); d.failed {
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// UpTo reads a number that is at most limit.
func (d *Decoder) UpTo(limit int) int {
	n := d.Number()
	if d.Require(n <= uint64(limit)); d.failed {
		return 0
	}
	return int(n)
}

// Count reads the length of a list, each of whose elements takes at least a byte.
func (d *Decoder) Count() int { return d.UpTo(len(d.rest)) }

// Bytes reads what [AppendBytes] wrote, and does not copy it.
func (d *Decoder) Bytes() []byte {
	size := d.Count()
	if d.Require(size <= len(d.rest)); d.failed {
		return nil
	}
	data := d.rest[:size:size]
	d.rest = d.rest[size:]
	return data
}

// More reports whether anything is left to read.
func (d *Decoder) More() bool { return len(d.rest) > 0 }

// Err returns [ErrFormat] if a read has failed.
func (d *Decoder) Err() error {
	if d.failed {
		return ErrFormat
	}
	return nil
}

// End is Err, and also requires that all has been read.
func (d *Decoder) End() error {
	d.Require(len(d.rest) == 0)
	return d.Err()
}
