package store

import (
	"github.com/cool-bft/cool/internal/names"
)

// Note is a fact about an instance that no decision rests on. Notes have keys of their
// own, so that they can be added to a finished instance, and so that a release which
// does not know one passes over it.
type Note byte

// The notes. Their numbers are stored.
const (
	Fetched       Note = 1 // the outcome came from members that had finished
	LateSame      Note = 2 // an input that was not taken equals the decided value
	LateDifferent Note = 3 // one differs from it

	lastNote = LateDifferent
)

func noteKey(b []byte, id names.ID, n Note) []byte { return append(idKey(b, keyNote, id), byte(n)) }

// AddNote gives an instance a note, which it may have already.
func (b *Batch) AddNote(id names.ID, n Note) {
	b.key = noteKey(b.key[:0], id, n)
	b.set(b.key, nil)
}

// HasNote reports whether an instance has a note.
func (s *Store) HasNote(id names.ID, n Note) (bool, error) {
	return s.lookup(s.db, noteKey(nil, id, n), func([]byte) error { return nil })
}
