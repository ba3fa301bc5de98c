package store

import (
	"encoding/binary"
	"strings"

	"github.com/cool-bft/cool/internal/names"
)

// The first byte of each key. The package comment has the rest.
const (
	keyBroadcasts = 'b'
	keyCursor     = 'c'
	keyGarbage    = 'd'
	keyEpochs     = 'e'
	keyFile       = 'f'
	keyHasLog     = 'g'
	keyLog        = 'l'
	keyProgress   = 'm'
	keyNote       = 'n'
	keyOwner      = 'o'
	keyPlacement  = 'p'
	keyRecord     = 'r'
	keyWitness    = 's' // beside the totals, which Open reads too
	keyTotals     = 't'
	keyUnfinished = 'u'
	keyValue      = 'v'
)

const (
	nameEnd    = "\x00\x00"
	escapedNul = "\x00\xff"
)

func numberKey(b []byte, kind byte, numbers ...uint64) []byte {
	b = append(b, kind)
	for _, n := range numbers {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return b
}

// decodeNumberKey reads a key that has one number.
func decodeNumberKey(key []byte) (uint64, error) {
	if len(key) != 1+8 {
		return 0, errMalformed
	}
	return binary.BigEndian.Uint64(key[1:]), nil
}

// decodeValueKey reads the key of a small value.
func decodeValueKey(key []byte) (_ ValueRef, ok bool) {
	if len(key) < 1+2*8 || key[0] != keyValue {
		return ValueRef{}, false
	}
	return ValueRef{place: inDatabase, epoch: binary.BigEndian.Uint64(key[1:]), number: binary.BigEndian.Uint64(key[1+8:])}, true
}

func idKey(b []byte, kind byte, id names.ID) []byte {
	return appendID(append(b, kind), id)
}

// appendID encodes IDs so that their bytes sort as names.ID.Compare does.
func appendID(b []byte, id names.ID) []byte {
	b = append(b, strings.ReplaceAll(id.Name, "\x00", escapedNul)...)
	b = append(b, nameEnd...)
	return binary.BigEndian.AppendUint64(b, uint64(id.Leader))
}

func decodeID(b []byte) (names.ID, error) {
	end := len(b) - len(nameEnd) - 8
	if end < 0 || string(b[end:end+len(nameEnd)]) != nameEnd {
		return names.ID{}, errMalformed
	}
	return names.ID{
		Name:   strings.ReplaceAll(string(b[:end]), escapedNul, "\x00"),
		Leader: int(binary.BigEndian.Uint64(b[len(b)-8:])),
	}, nil
}
