package store

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/cool-bft/cool/internal/names"
)

// logDir is the folder, within a node's own, of the store for the ordered log.
const logDir = "log"

// OpenLog opens the store of the ordered log, and creates it if this store has never had one.
// It must come before this store's writer begins. The two are closed and reopened separately.
func (s *Store) OpenLog() (*Store, error) {
	had, err := s.hadLog()
	if err != nil {
		return nil, err
	}
	o := s.options
	o.ofLog, o.MustExist = true, false
	if isNew, _ := newStore(s.path(logDir), o).isNew(); had && isNew { // Open meets any error again
		return nil, s.lost(logDir)
	}
	log, err := Open(s.path(logDir), o)
	if err != nil || had {
		return log, err
	}
	b := s.NewBatch()
	b.set([]byte{keyHasLog}, nil)
	if err := b.Commit(true); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return log, nil
}

func (s *Store) hadLog() (bool, error) {
	return s.lookup(s.db, []byte{keyHasLog}, func([]byte) error { return nil })
}

// SetProgress replaces the sequencer's record of where it starts.
func (b *Batch) SetProgress(data []byte) { b.set([]byte{keyProgress}, data) }

// Progress returns what [Batch.SetProgress] was last given, or nil.
func (s *Store) Progress() (data []byte, err error) {
	_, err = s.lookup(s.db, []byte{keyProgress}, func(b []byte) error { data = slices.Clone(b); return nil })
	return data, err
}

// SetPlacement stores the placement of a round, whose last entry has the given index.
func (b *Batch) SetPlacement(last uint64, data []byte) {
	b.key = numberKey(b.key[:0], keyPlacement, last)
	b.set(b.key, data)
}

// Placement returns that of the first stored round which reaches an index above 0, or nil.
func (s *Store) Placement(index uint64) (data []byte, err error) {
	err = s.scan(s.db, numberKey(nil, keyPlacement, index-1), func(_, value []byte) (bool, error) {
		data = slices.Clone(value)
		return false, nil
	})
	return data, err
}

// LastRound returns the latest round of the log in which an instance is stored, or 0.
func (s *Store) LastRound() (uint64, error) {
	if err := s.Err(); err != nil {
		return 0, err
	}
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{keyRecord}, UpperBound: []byte{keyRecord + 1}})
	if err != nil {
		return 0, s.explain(err)
	}
	var last names.ID
	if iter.Last() { // rounds sort after checkpoints
		last, err = decodeID(iter.Key()[1:])
	}
	if err = firstError(err, iter.Close()); err != nil {
		return 0, fmt.Errorf("the log's last round: %w", s.explain(err))
	}
	return last.Round(), nil
}
