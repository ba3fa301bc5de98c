package expiry

import (
	"encoding/binary"
	"errors"
)

const progressVersion = 1

// Progress is what a node stores of its expiry. Positions are in its own list of outcomes, from 1.
type Progress struct {
	Counted  uint64    // the values up to here are in the accounts
	Expired  uint64    // how many values have
	Accounts []Account // by leader, and first that of the agreements
}

// Account is the progress in one leader's broadcasts, or in the agreements.
type Account struct {
	Floor    uint64 // none of its values up to here is kept
	Promised uint64 // the node says of each up to here that it is due
	Last     uint64 // the latest that has been counted

	Listed uint64 // the bytes of those that have been counted, kept or not
	Freed  uint64 // the bytes of those that have expired
}

// kept is too low while the count is behind, which only delays deletion.
func (a *Account) kept() int64 { return int64(a.Listed - min(a.Freed, a.Listed)) }

func (p *Progress) fields() []*uint64 {
	fields := []*uint64{&p.Counted, &p.Expired}
	for i := range p.Accounts {
		a := &p.Accounts[i]
		fields = append(fields, &a.Floor, &a.Promised, &a.Last, &a.Listed, &a.Freed)
	}
	return fields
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

// DecodeProgress reads that of a committee of the given size. No data means that nothing has been counted.
func DecodeProgress(data []byte, members int) (Progress, error) {
	p := Progress{Accounts: make([]Account, members+1)}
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
