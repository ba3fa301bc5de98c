package store

import (
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
)

const (
	memTableSize = 4 << 20
	cacheSize    = 24 << 20 // pebble takes the memtables out of this
)

func (s *Store) databaseOptions() *pebble.Options {
	o := &pebble.Options{
		FS:     s.guard,
		Logger: pebbleLogger{s},
		// Pinned, so that a newer pebble does not change the format unasked.
		FormatMajorVersion: pebble.FormatTableFormatV6,
		CacheSize:          cacheSize,
		MemTableSize:       memTableSize,
		MaxOpenFiles:       256,
		// Names fall anywhere, so each compaction of level 0 rewrites all the
		// records of the next level. Keep that level small, and do so seldom.
		L0CompactionThreshold: 16,
		LBaseMaxBytes:         16 << 20,
		// A commit must not wait for compactions, which a failure ends.
		L0StopWritesThreshold: 1 << 20,
		// Each flush and compaction adds to it, however little the database holds.
		MaxManifestFileSize: 1 << 20,
		// Their collector would retry for ever on a table that it cannot read.
		DisableTableStats: true,
		EventListener: &pebble.EventListener{
			BackgroundError: s.backgroundError,
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				s.logger.Error("a table is damaged", "file", info.Path, "error", info.Details.Error())
			},
		},
	}
	o.Experimental.FileCacheShards = 1
	s.scheduler = &scheduler{failure: &s.failure}
	o.Experimental.CompactionScheduler = s.scheduler
	o.Experimental.SpanPolicyFunc = splitTables
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10) // deeper levels inherit it
	o.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionNone })
	return o
}

// backgroundError fails the store, as pebble would otherwise repeat the flush
// or compaction for ever while tables pile up. It does not for a compaction that
// has no room, since only a store that works can delete, nor for one that it can do without.
func (s *Store) backgroundError(err error) {
	if NoRoom(err) { // the guard hides that of any other write
		s.logger.Debug("compactions wait for room on the disk", "error", err)
		s.scheduler.pause()
		signal(s.reclaimer.wake)
	}
	interrupt := s.reclaimer.interrupt.Load()
	switch {
	case interrupt != nil && (NoRoom(err) || pebble.IsCorruptionError(err)):
		(*interrupt)(err)
	case !NoRoom(err) && !errors.Is(err, pebble.ErrCancelledCompaction):
		s.failure.set(s.explain(err))
	}
}

type pebbleLogger struct{ s *Store }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.s.logger.Debug("pebble", "message", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.s.logger.Error("pebble", "message", fmt.Sprintf(format, args...))
}

// Fatalf can return because a failed store neither writes nor serves anything.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.s.failure.set(fmt.Errorf("the database in %s failed: %s", l.s.dir, fmt.Sprintf(format, args...)))
}

// lookup passes the value of a key, if it has one, to use, which must not keep it.
func (s *Store) lookup(from pebble.Reader, key []byte, use func([]byte) error) (found bool, err error) {
	if err := s.Err(); err != nil {
		return false, err
	}
	value, closer, err := from.Get(key)
	if err == nil {
		found, err = true, use(value)
		closer.Close()
	} else if errors.Is(err, pebble.ErrNotFound) {
		err = nil
	}
	if err := firstError(s.Err(), s.explain(err)); err != nil {
		return false, err
	}
	return found, nil
}

// scan visits the keys of one kind that follow after, until visit returns false.
func (s *Store) scan(from pebble.Reader, after []byte, visit func(key, value []byte) (bool, error)) error {
	if err := s.Err(); err != nil {
		return err
	}
	iter, err := from.NewIter(&pebble.IterOptions{LowerBound: append(after, 0), UpperBound: []byte{after[0] + 1}})
	if err != nil {
		return s.explain(err)
	}
	for more := iter.First(); more; more = more && err == nil && iter.Next() {
		var value []byte
		if value, err = iter.ValueAndErr(); err == nil {
			more, err = visit(iter.Key(), value)
		}
	}
	err = firstError(err, iter.Close())
	if !errors.Is(err, ErrDamaged) {
		err = s.explain(err)
	}
	return firstError(s.Err(), err)
}
