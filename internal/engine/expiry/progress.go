package expiry

import (
	"encoding/binary"
	"errors"
)

const progressVersion = 1

// Progress is what a node stores of its expiry. Positions are in its own list of outcomes, from 1.
type Progress struct {
	Floor    uint64 // no value up to here is kept
	Promised uint64 // the node says of every value up to here that it is due
	Counted  uint64 // the sizes up to here are in Listed

	Listed  uint64 // the bytes of those values, kept or not
	Freed   uint64 // the bytes of all values that have expired
	Expired uint64 // and their number
}

// kept is too low while the count is behind, which only delays deletion.
func (p *Progress) kept() int64 { return int64(p.Listed - min(p.Freed, p.Listed)) }

func (p *Progress) fields() []*uint64 {
	return []*uint64{&p.Floor, &p.Promised, &p.Counted, &p.Listed, &p.Freed, &p.Expired}
}

// Encode returns a version byte, and each field as a varint.
func (p *Progress) Encode() []byte {
	data := []byte{progressVersion}
	for _, field := range p.fields() {
		data = binary.AppendUvarint(data, *field)
	}
	return data
}

var errProgress = errors.New("the record of what has expired is malformed, or from a later release")

// DecodeProgress returns the zero Progress for no data.
func DecodeProgress(data []byte) (p Progress, err error) {
	if len(data) == 0 {
		return p, nil
	}
	version, rest := data[0], data[1:]
	for _, field := range p.fields() {
		var size int
		if *field, size = binary.Uvarint(rest); size <= 0 {
			return Progress{}, errProgress
		}
		rest = rest[size:]
	}
	if version != progressVersion || len(rest) > 0 {
		return Progress{}, errProgress
	}
	return p, nil
}
