package store

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// These edits are safe only if every node of a stopped cluster is left with the same outcomes.

// ErrConflict means that two backups have different outcomes for an instance.
var ErrConflict = errors.New("different outcomes")

// KeepOutcomes removes every instance that has no outcome or is not wanted, and marks the others as finished.
func (s *Store) KeepOutcomes(ctx context.Context, wanted func(names.ID) bool) error {
	b := s.NewBatch()
	defer b.reset()
	err := s.scan(s.db, []byte{keyRecord}, func(key, value []byte) (bool, error) {
		r, err := recordAt(key, value)
		switch {
		case err != nil:
			return false, err
		case r.State.Outcome == coolcore.Pending || !wanted(r.ID):
			b.Remove(&r)
		case !r.Finished:
			r.Finished = true
			b.Save(&r)
		}
		return ctx.Err() == nil, b.commitIfLarge()
	})
	return firstError(err, ctx.Err(), b.Commit(true))
}

// RemovePlacementsAfter deletes the placements of the rounds that end after an index.
func (b *Batch) RemovePlacementsAfter(index uint64) {
	b.begin()
	b.check(b.writes.DeleteRange(append(numberKey(nil, keyPlacement, index), 0), numberKey(nil, keyPlacement, math.MaxUint64, 0), nil))
}

// Merge compares the outcomes in an image of a node with the store's, and adds those that the store
// lacks if they are wanted. A value that has expired in either expires. It must follow [Store.KeepOutcomes].
func (s *Store) Merge(from *bufio.Reader, node int, wanted func(names.ID) bool) error {
	source := s.options.Owner
	source.Node = node
	image, err := newImageReader(from, source)
	if err != nil {
		return err
	}
	b := s.NewBatch()
	defer b.reset()
	var value bytes.Buffer
	err = image.each(func(_, _ []byte, theirs Record) error {
		if value.Reset(); theirs.Value.Present() {
			if err := image.copyValue(&value, theirs); err != nil {
				return err
			}
		}
		if theirs.State.Outcome == coolcore.Pending {
			return nil
		}
		return firstError(b.merge(theirs, value.Bytes(), wanted(theirs.ID)), b.commitIfLarge())
	})
	return firstError(err, b.Commit(true))
}

// SkipImage reads past an image of a node.
func (r *Restoration) SkipImage(from *bufio.Reader, node int) error {
	source := r.options.Owner
	source.Node = node
	image, err := newImageReader(from, source)
	if err != nil {
		return err
	}
	return image.each(func(_, _ []byte, record Record) error { return image.copyValue(io.Discard, record) })
}

func (b *Batch) merge(theirs Record, value []byte, wanted bool) error {
	ours, found, err := b.s.Get(theirs.ID)
	if found {
		err = b.s.compare(ours, theirs, value)
	} else {
		ours = Record{ID: theirs.ID, State: fetchedState(theirs.State.Outcome), Finished: true, Started: theirs.Started, Decided: theirs.Decided}
	}
	switch {
	case err != nil, !found && !wanted:
		return err
	case theirs.Expired && !ours.Expired:
		b.Expire(&ours, theirs.ExpiredSize)
		return nil
	case found:
		return nil
	case ours.State.Outcome == coolcore.Value:
		staged, err := b.s.Stage(value)
		if err != nil {
			return err
		}
		b.SetValue(&ours, staged)
	}
	b.Save(&ours)
	b.AddNote(ours.ID, Fetched)
	return nil
}

// compare goes by the bytes of the two values, or by their sizes if one has expired.
func (s *Store) compare(ours, theirs Record, theirValue []byte) error {
	a, b := ours.entry(), theirs.entry()
	same := a.Outcome == b.Outcome && a.Size == b.Size
	if same && a.Outcome == coolcore.Value && !a.Expired && !b.Expired {
		value, err := s.ReadValue(ours)
		if err != nil {
			return err
		}
		same = bytes.Equal(value, theirValue)
	}
	if !same {
		return fmt.Errorf("%w for %v", ErrConflict, ours.ID)
	}
	return nil
}

// fetchedState is that of a node which has had no part in an instance, and knows its outcome.
func fetchedState(outcome coolcore.Outcome) coolcore.State {
	state := coolcore.State{Outcome: outcome}
	switch outcome {
	case coolcore.Value:
		state.Binary.Decided = bba.One
	case coolcore.NoAgreement:
		state.Binary.Decided = bba.Zero
	}
	return state
}

func (b *Batch) commitIfLarge() error {
	if b.Empty() || b.writes.Len() < importBatch {
		return nil
	}
	return b.Commit(true)
}
