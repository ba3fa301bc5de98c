package store

import (
	"slices"

	"github.com/cool-bft/cool/internal/names"
)

const keyFloor = 'q'

// SetFloor replaces the sequencer's record of what has expired.
func (b *Batch) SetFloor(data []byte) { b.set([]byte{keyFloor}, data) }

// Floor returns what [Batch.SetFloor] was last given, or nil.
func (s *Store) Floor() (data []byte, err error) {
	_, err = s.lookup(s.db, []byte{keyFloor}, func(b []byte) error { data = slices.Clone(b); return nil })
	return data, err
}

// Records returns up to limit records that follow after, in the order of names.ID.Compare.
// The limit is at least 1.
func (s *Store) Records(after names.ID, limit int) (records []Record, err error) {
	err = s.scan(s.db, recordKey(after), func(key, value []byte) (bool, error) {
		id, err := decodeID(key[1:])
		if err != nil {
			return false, err
		}
		r, err := decodeRecord(id, value)
		if err == nil {
			records = append(records, r)
		}
		return len(records) < limit, err
	})
	return records, err
}
