package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"time"
)

var errMalformed = errors.New("malformed entry")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

type integer interface {
	~int | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

func appendNumbers[T integer](b []byte, numbers ...T) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, uint64(n))
	}
	return b
}

func appendList[T integer](b []byte, list []T) []byte {
	return appendNumbers(appendNumbers(b, len(list)), list...)
}

func appendFlag(b []byte, flag bool) []byte {
	if flag {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendTime(b []byte, t time.Time) []byte {
	if t.IsZero() {
		return append(b, 0)
	}
	return appendNumbers(b, t.UnixNano())
}

// A decoder yields zeros after its first error, which end reports.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) upTo(limit uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || n > limit {
		d.rest, d.bad = nil, true
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) number() uint64 { return d.upTo(math.MaxUint64) }
func (d *decoder) int() int       { return int(d.upTo(math.MaxInt)) }
func (d *decoder) flag() bool     { return d.upTo(1) == 1 }

func (d *decoder) time() time.Time {
	if n := d.number(); n != 0 {
		return time.Unix(0, int64(n))
	}
	return time.Time{}
}

func (d *decoder) end() error {
	if d.bad || len(d.rest) > 0 {
		return errMalformed
	}
	return nil
}

// decodeList never allocates more elements than there are bytes left.
func decodeList[T any](d *decoder, element func() T) []T {
	n := d.upTo(uint64(len(d.rest)))
	if n == 0 {
		return nil
	}
	list := make([]T, n)
	for i := range list {
		list[i] = element()
	}
	return list
}
