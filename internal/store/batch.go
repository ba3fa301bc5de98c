package store

import (
	"errors"
	"maps"

	"github.com/cockroachdb/pebble/v2"

	"github.com/cool-bft/cool/coolcore"
)

// Batch collects changes that are committed together or not at all. Reads do
// not see them before Commit. After Commit it is empty and can be used again.
type Batch struct {
	s          *Store
	writes     *pebble.Batch // nil while empty
	totals     totals
	broadcasts map[int]load // of the leaders whose load has changed
	replaced   []ValueRef
	garbage    garbage
	err        error

	key, value []byte // scratch space
}

// NewBatch returns an empty batch.
func (s *Store) NewBatch() *Batch { return &Batch{s: s} }

// Empty reports whether the batch has no changes.
func (b *Batch) Empty() bool { return b.writes == nil }

func (b *Batch) begin() {
	if b.writes == nil {
		b.writes, b.totals = b.s.db.NewBatch(), b.s.committed()
	}
}

// check keeps the first error for Commit.
func (b *Batch) check(err error) {
	if b.err == nil {
		b.err = err
	}
}

func (b *Batch) set(key, value []byte) {
	b.begin()
	b.check(b.writes.Set(key, value, nil))
}

func (b *Batch) delete(key []byte) {
	b.begin()
	b.check(b.writes.Delete(key, nil))
}

// Save stores r as it is now. The first Save with an outcome enters the instance
// in the log and sets r.Position; a decided value must be set by then.
func (b *Batch) Save(r *Record) {
	b.begin()
	if r.Position == 0 && r.State.Outcome != coolcore.Pending {
		b.totals.position++
		r.Position = b.totals.position
		b.key, b.value = numberKey(b.key[:0], keyLog, r.Position), appendEntry(b.value[:0], r.entry())
		b.set(b.key, b.value)
	}
	b.recount(r)
	b.key, b.value = idKey(b.key[:0], keyRecord, r.ID), appendRecord(b.value[:0], r)
	b.set(b.key, b.value)
}

// recount brings the index of unfinished instances and the totals up to date.
func (b *Batch) recount(r *Record) {
	was, is := r.counted, r.share()
	r.counted = is
	if is.unfinished != was.unfinished {
		b.key = idKey(b.key[:0], keyUnfinished, r.ID)
		if is.unfinished {
			b.totals.unfinished++
			b.set(b.key, nil)
		} else {
			// Unlike Delete, this leaves no tombstone for scans to step over.
			b.totals.unfinished--
			b.check(b.writes.SingleDelete(b.key, nil))
		}
	}
	if is.broadcast != was.broadcast {
		l, ok := b.broadcasts[r.ID.Leader]
		if !ok {
			l.count, l.bytes = b.s.Broadcasts(r.ID.Leader)
		}
		l.count += is.broadcast.count - was.broadcast.count
		l.bytes += is.broadcast.bytes - was.broadcast.bytes
		if b.broadcasts == nil {
			b.broadcasts = map[int]load{}
		}
		b.broadcasts[r.ID.Leader] = l
	}
}

// SetCursor records how far this node has read a member's log.
func (b *Batch) SetCursor(member int, c Cursor) {
	b.set(numberKey(nil, keyCursor, uint64(member)), appendNumbers(nil, c.Epoch, c.Position))
}

// Commit applies the changes. With sync, they and all earlier commits are
// durable when it returns, even if the batch is empty. An error fails the store.
func (b *Batch) Commit(sync bool) error {
	s := b.s
	if err := s.Err(); err != nil || b.Empty() && (!sync || !s.unsynced) {
		b.reset()
		return err
	}
	b.begin()
	defer b.reset()
	if err := b.write(sync); err != nil {
		s.failure.set(err)
	}
	if err := s.Err(); err != nil {
		return err
	}

	s.mu.Lock()
	s.totals = b.totals
	maps.Copy(s.broadcasts, b.broadcasts)
	s.mu.Unlock()
	s.replaced = append(s.replaced, b.replaced...)
	s.unsynced, s.witness = !sync, b.totals.commit
	if sync {
		s.durable = b.totals.commit
		s.head.Store(b.totals.position)
		s.remover.add(s.replaced)
		s.replaced = nil
	}
	if bytes := b.garbage.bytes(); bytes > 0 && b.totals.deleted {
		s.noteGarbage(bytes)
	}
	return nil
}

func (b *Batch) write(sync bool) error {
	if b.totals.commit != b.s.committed().commit || b.totals.unfinished < 0 {
		return errors.New("the store was given overlapping batches or a stale record; report this as a bug")
	}
	if b.totals.deleted && !b.s.committed().deleted {
		if err := b.s.markDeleting(); err != nil {
			return err
		}
	}
	b.totals.commit++
	b.key = append(b.key[:0], keyTotals)
	b.value = appendTotals(b.value[:0], b.totals)
	b.set(b.key, b.value)
	b.passWitness()
	if b.totals.deleted && b.garbage.bytes() > 0 {
		b.key, b.value = numberKey(b.key[:0], keyGarbage, b.totals.commit), appendGarbage(b.value[:0], &b.garbage)
		b.set(b.key, b.value)
	}
	for leader, l := range b.broadcasts {
		b.key = numberKey(b.key[:0], keyBroadcasts, uint64(leader))
		b.value = appendNumbers(b.value[:0], int64(l.count), l.bytes)
		b.set(b.key, b.value)
	}
	if b.err != nil {
		return b.err
	}
	if !sync {
		return b.writes.Commit(pebble.NoSync)
	}
	if err := b.writes.Commit(pebble.Sync); err != nil {
		return err
	}
	b.s.noteSynced(b.totals.commit)
	return nil
}

func (b *Batch) reset() {
	if b.writes != nil {
		b.writes.Close()
	}
	clear(b.broadcasts)
	b.writes, b.replaced, b.garbage, b.err = nil, nil, garbage{}, nil
}
