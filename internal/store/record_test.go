package store

import (
	"errors"
	"reflect"
	"testing"

	"github.com/cool-bft/cool/internal/names"
)

// A field added to the state must not be forgotten in the encoding.
func TestEveryFieldIsEncoded(t *testing.T) {
	r := fullRecord()
	r.Position = 9
	r.Value = ValueRef{Size: 1, place: inFile, epoch: 2, number: 3, checksum: 4}
	requireSet(t, "State", reflect.ValueOf(r.State))
	got, err := decodeRecord(r.ID, appendRecord(nil, &r))
	check(t, err)
	equal(t, "record", got, r)
}

func requireSet(t *testing.T, name string, v reflect.Value) {
	switch {
	case v.IsZero():
		t.Errorf("fullRecord does not set %s", name)
	case v.Kind() == reflect.Slice:
		requireSet(t, name, v.Index(0))
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			requireSet(t, name+"."+field.Name, value)
		}
	}
}

func TestMalformedRecords(t *testing.T) {
	r := fullRecord()
	whole := appendRecord(nil, &r)
	bad := [][]byte{append([]byte{tombstoneVersion + 1}, whole[1:]...), append(appendRecord(nil, &r), 0)}
	for size := range whole {
		bad = append(bad, whole[:size])
	}
	for _, b := range bad {
		if _, err := decodeRecord(r.ID, b); !errors.Is(err, errMalformed) {
			t.Errorf("%x: got %v, want an error", b, err)
		}
	}
}

func FuzzRecord(f *testing.F) {
	for _, r := range []Record{{}, fullRecord(), {Value: ValueRef{Size: large, place: inFile, epoch: 1 << 63}}} {
		b := appendRecord(nil, &r)
		f.Add(b)
		f.Add(b[:len(b)/2])
		f.Add(append(b[:len(b)-1:len(b)-1], 0xff, 0xff, 0xff, 0xff, 0x7f))
		f.Add(appendEntry(nil, r.entry()))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := decodeRecord(names.ID{}, b); err == nil {
			again, err := decodeRecord(r.ID, appendRecord(nil, &r))
			check(t, err)
			equal(t, "record", again, r)
		}
		if e, err := decodeEntry(b); err == nil {
			again, err := decodeEntry(appendEntry(nil, e))
			check(t, err)
			equal(t, "entry", again, e)
		}
	})
}
