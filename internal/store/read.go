package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/cool-bft/cool/internal/names"
)

// Get returns an instance's record, and whether it has one.
func (s *Store) Get(id names.ID) (Record, bool, error) { return s.get(s.db, id) }

func (s *Store) get(from pebble.Reader, id names.ID) (r Record, found bool, err error) {
	found, err = s.lookup(from, recordKey(id), func(b []byte) (err error) {
		r, err = decodeRecord(id, b)
		return err
	})
	if err != nil {
		return Record{}, false, fmt.Errorf("instance %v: %w", id, err)
	}
	return r, found, nil
}

// Has reports whether an instance has a record, and whether that has an outcome.
func (s *Store) Has(id names.ID) (stored, decided bool, err error) {
	var position uint64
	stored, err = s.lookup(s.db, recordKey(id), func(b []byte) (err error) {
		position, _, err = decodeHead(&decoder{rest: b})
		return err
	})
	if err != nil {
		return false, false, fmt.Errorf("instance %v: %w", id, err)
	}
	return stored, position != 0, nil
}

func recordKey(id names.ID) []byte {
	return idKey(make([]byte, 0, len(id.Name)+16), keyRecord, id)
}

// Unfinished returns up to limit unfinished instances that follow after, in the
// order of names.ID.Compare. With [ErrDamaged], it returns those that can be read.
func (s *Store) Unfinished(after names.ID, limit int) ([]Record, error) {
	if limit <= 0 {
		return nil, s.Err()
	}
	snapshot := s.db.NewSnapshot()
	defer snapshot.Close()
	var records []Record
	err := s.scanUnfinished(snapshot, after, func(r Record) bool {
		records = append(records, r)
		return len(records) < limit
	})
	return records, err
}

// scanUnfinished passes over damaged records, and then returns the error of the first.
func (s *Store) scanUnfinished(from *pebble.Snapshot, after names.ID, visit func(Record) bool) error {
	var damage error
	err := s.scan(from, idKey(nil, keyUnfinished, after), func(key, _ []byte) (bool, error) {
		id, err := decodeID(key[1:])
		if err != nil {
			return false, err
		}
		r, found, err := s.get(from, id)
		if err == nil && !found {
			err = s.explain(fmt.Errorf("%w: instance %v is listed but has no record", errMalformed, id))
		}
		if errors.Is(err, ErrDamaged) {
			damage = firstError(damage, err)
			return true, nil
		}
		return err == nil && visit(r), err
	})
	return firstError(err, damage)
}

// List returns up to limit instances that follow after, in the order of
// names.ID.Compare, and whether there are more. An outcome that is not yet
// durable shows as pending.
func (s *Store) List(after names.ID, limit int, pendingOnly bool) ([]Entry, bool, error) {
	limit = max(limit, 0)
	list := s.listAll
	if pendingOnly {
		list = s.listPending
	}
	entries, err := list(after, limit, s.head.Load())
	if err != nil {
		return nil, false, err
	}
	return entries[:min(limit, len(entries))], len(entries) > limit, nil
}

// listAll and listPending return more than limit entries if there are more.
func (s *Store) listAll(after names.ID, limit int, head uint64) (entries []Entry, err error) {
	err = s.scan(s.db, recordKey(after), func(key, value []byte) (bool, error) {
		id, err := decodeID(key[1:])
		if err != nil {
			return false, err
		}
		r, err := decodeRecord(id, value)
		if r.Position > head {
			entries = append(entries, Entry{ID: id})
		} else {
			entries = append(entries, r.entry())
		}
		return len(entries) <= limit, err
	})
	return entries, err
}

func (s *Store) listPending(after names.ID, limit int, head uint64) (entries []Entry, err error) {
	snapshot := s.db.NewSnapshot()
	defer snapshot.Close()
	err = s.scanUnfinished(snapshot, after, func(r Record) bool {
		if r.Position == 0 {
			entries = append(entries, Entry{ID: r.ID})
		}
		return len(entries) <= limit
	})
	if err != nil {
		return nil, err
	}
	// The log past the head has the outcomes that are not yet durable.
	err = s.scan(snapshot, numberKey(nil, keyLog, head), func(_, value []byte) (bool, error) {
		e, err := decodeEntry(value)
		if e.ID.Compare(after) > 0 {
			entries = append(entries, Entry{ID: e.ID})
		}
		return true, err
	})
	slices.SortFunc(entries, func(a, b Entry) int { return a.ID.Compare(b.ID) })
	return entries, err
}
