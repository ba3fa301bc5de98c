package store

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// Pebble takes damage near the end of its manifest for a write torn by a crash, and
// does not miss a write-ahead log. Either way it silently forgets a run of commits,
// and keeps the later ones. So each commit writes a key with its number, the witness,
// and deletes that of the commit before. Forgotten commits leave a witness too many.
// Witness 0 is written with the first, and shows whether that one was forgotten.

func (b *Batch) passWitness() {
	b.key = numberKey(b.key[:0], keyWitness, b.s.witness)
	if b.s.witness == 0 {
		b.set(b.key, nil)
	} else {
		b.check(b.writes.SingleDelete(b.key, nil))
	}
	b.key = numberKey(b.key[:0], keyWitness, b.totals.commit)
	b.set(b.key, nil)
}

// checkWitnesses returns an error if the database has forgotten commits before its last.
func (s *Store) checkWitnesses(db *pebble.DB) error {
	var found []uint64
	err := s.scan(db, []byte{keyWitness}, func(key, _ []byte) (bool, error) {
		if len(key) != 1+8 {
			return false, errMalformed
		}
		found = append(found, binary.BigEndian.Uint64(key[1:]))
		return len(found) < 3, nil
	})
	switch {
	case err != nil:
		return err
	case len(found) == 2 && found[0] == 0:
		s.witness = found[1]
	case len(found) > 0:
		return s.forgot(fmt.Sprintf("some of its %d commits", s.totals.commit))
	}
	if slices.Contains(found, s.totals.commit) {
		return nil
	}
	// The last commits are those of a release that writes no witness.
	return firstError(
		s.checkCount(db, keyLog, s.totals.listed(), "outcomes"),
		s.checkCount(db, keyUnfinished, uint64(s.totals.unfinished), "unfinished instances"))
}

func (s *Store) checkCount(db *pebble.DB, kind byte, want uint64, what string) error {
	var count uint64
	if err := s.scan(db, []byte{kind}, func(_, _ []byte) (bool, error) { count++; return true, nil }); err != nil {
		return err
	}
	if count != want {
		return s.forgot(fmt.Sprintf("commits: it lists %d %s, and counts %d", count, what, want))
	}
	return nil
}

func (s *Store) forgot(what string) error {
	return damaged(s.path(databaseDir), fmt.Errorf("its MANIFEST is damaged or a log is missing, and it has lost %s", what))
}
