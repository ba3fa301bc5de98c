package store

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// Garbage waits for more of its kind for reclaimDelay, unless there is reclaimAtOnce of it.
	reclaimDelay  = 2 * time.Second
	reclaimAtOnce = 16 << 20
	// minGarbage is worth a flush and a compaction.
	minGarbage = 256 << 10
	// maxCompactions bounds those of one range in one pass.
	maxCompactions = 3
	// maxReclaimRetry is the longest wait after a compaction has found no room.
	maxReclaimRetry = time.Minute
)

// recordKeys has all but the small values.
var recordKeys = pebble.KeyRange{Start: []byte{0}, End: []byte{keyValue - 1, 0xff}}

// reclaimer is the state of the goroutine that returns the room of garbage to the file
// system. Pebble would do so only under the pressure of further writes.
type reclaimer struct {
	added  atomic.Uint64 // bytes of garbage since it last looked
	wake   chan struct{}
	urgent chan struct{}
	// interrupt ends the wait for its compaction. It is nil between those.
	interrupt atomic.Pointer[context.CancelCauseFunc]

	staleLogs bool // the write-ahead logs have held what was reclaimed
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// noteGarbage is told of each commit that has some.
func (s *Store) noteGarbage(bytes uint64) {
	signal(s.reclaimer.wake)
	if sum := s.reclaimer.added.Add(bytes); sum >= reclaimAtOnce || sum >= minGarbage && s.Room() != Ample {
		signal(s.reclaimer.urgent)
	}
}

// reclaim runs until ctx ends. It makes a pass after each deletion, and more until nothing is left to do.
func (s *Store) reclaim(ctx context.Context) {
	retry, retryAt := reclaimDelay, time.Time{}
	for again := s.committed().deleted; ; {
		if !again {
			select {
			case <-s.reclaimer.wake:
			case <-ctx.Done():
				return
			}
		}
		before := s.committed().commit
		select {
		case <-time.After(s.options.reclaimDelay):
		case <-s.reclaimer.urgent:
		case <-ctx.Done():
			return
		}
		if now := time.Now(); !s.scheduler.isPaused() {
			retry = max(retry/2, reclaimDelay)
		} else if now.After(retryAt) {
			retry, retryAt = min(2*retry, maxReclaimRetry), now.Add(retry)
			s.scheduler.resume()
		}
		err := s.reclaimGarbage(ctx)
		if err == nil && s.reclaimer.staleLogs && (s.committed().commit == before || s.Room() != Ample) {
			err = s.shrinkLogs(ctx)
		}
		if err != nil && ctx.Err() == nil && s.Err() == nil {
			s.logger.Warn("cannot free the room of deleted data; the next deletion or start tries again", "error", err)
		}
		again = err == nil && s.reclaimer.staleLogs || s.scheduler.isPaused()
	}
}

// reclaimGarbage compacts wherever there is enough garbage to pay for that.
func (s *Store) reclaimGarbage(ctx context.Context) error {
	s.reclaimer.added.Store(0)
	g, last, err := s.loadGarbage()
	if err != nil {
		return err
	}
	before := g.bytes()
	err = firstError(s.reclaimValues(ctx, &g), s.reclaimRecords(ctx, &g))
	if last == 0 && g.bytes() == before {
		return err
	}
	s.reclaimer.staleLogs = s.reclaimer.staleLogs || g.bytes() < before
	return firstError(err, s.replaceGarbage(&g, last))
}

// reclaimValues takes from g what it has dealt with.
func (s *Store) reclaimValues(ctx context.Context, g *garbage) error {
	due, err := s.worthCompacting(g)
	if err == nil {
		due, err = s.compactSegments(ctx, g, due)
	}
	if err != nil || len(due) == 0 {
		return err
	}
	if err := s.dropDeadTables(ctx, g.keys(due[0], due[len(due)-1])); err != nil {
		return err
	}
	_, err = s.compactSegments(ctx, g, due)
	return err
}

// compactSegments takes one at a time, so that each frees room for the next. It returns
// those that are left when there is none.
func (s *Store) compactSegments(ctx context.Context, g *garbage, due []segment) (left []segment, _ error) {
	for i, at := range due {
		if done, err := s.compact(ctx, g.keys(at, at)); !done {
			return due[i:], err
		}
		delete(g.values, at)
	}
	return nil, nil
}

// worthCompacting returns the segments in which garbage is at least a quarter of its range.
func (s *Store) worthCompacting(g *garbage) (due []segment, _ error) {
	var total uint64
	for _, at := range g.segments() {
		keys := g.keys(at, at)
		size, err := s.db.EstimateDiskUsage(keys.Start, keys.End)
		if err != nil {
			return nil, s.explain(err)
		}
		if bytes := g.values[at].bytes; bytes >= size/4 {
			due, total = append(due, at), total+bytes
		}
	}
	if total < minGarbage {
		return nil, nil
	}
	return due, nil
}

// reclaimRecords rewrites all records, since names fall anywhere. So it waits until half of them are garbage.
func (s *Store) reclaimRecords(ctx context.Context, g *garbage) error {
	if g.records < minGarbage {
		return nil
	}
	size, err := s.db.EstimateDiskUsage(recordKeys.Start, recordKeys.End)
	if err != nil || g.records < size/2 {
		return s.explain(err)
	}
	done, err := s.compact(ctx, recordKeys)
	if done {
		g.records = 0
	}
	return err
}

// compact reports false if the disk has no room for it.
func (s *Store) compact(ctx context.Context, keys pebble.KeyRange) (done bool, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	s.reclaimer.interrupt.Store(&cancel)
	defer s.reclaimer.interrupt.Store(nil)
	if s.scheduler.isPaused() {
		return false, nil
	}
	// Compact goes only as deep as the keys lay when it began, and others may move them meanwhile.
	for i := 0; i < maxCompactions && err == nil && !done; i++ {
		if s.db.Compact(ctx, keys.Start, keys.End, true) == nil {
			done, err = s.isMerged(keys)
		} else {
			<-ctx.Done() // backgroundError is told of it too, and has to know that it is ours
			err = context.Cause(ctx)
		}
	}
	switch {
	case NoRoom(err):
		return false, nil
	case pebble.IsCorruptionError(err):
		return true, nil // it has been logged, and another attempt would only meet it again
	}
	return err == nil, err
}

// isMerged reports whether a range lies in one level, but for what has just been flushed.
func (s *Store) isMerged(keys pebble.KeyRange) (bool, error) {
	levels, err := s.db.SSTables(pebble.WithKeyRangeFilter(keys.Start, keys.End))
	if err != nil {
		return false, s.explain(err)
	}
	used := slices.DeleteFunc(levels[1:], func(tables []pebble.SSTableInfo) bool { return len(tables) == 0 })
	return len(used) <= 1, nil
}

// dropDeadTables deletes the tables of small values that hold only garbage, which unlike a
// compaction needs no room. If there are any, compactions get another try.
func (s *Store) dropDeadTables(ctx context.Context, keys pebble.KeyRange) error {
	levels, err := s.db.SSTables(pebble.WithKeyRangeFilter(keys.Start, keys.End))
	if err != nil {
		return s.explain(err)
	}
	var dead []pebble.KeyRange
	for _, table := range slices.Concat(levels...) {
		first, ofValues := decodeValueKey(table.Smallest.UserKey)
		last, _ := decodeValueKey(table.Largest.UserKey)
		// A table of an earlier release can span epochs, and so the keys of values to come.
		if !ofValues || table.Size < minGarbage || first.epoch <= s.epoch && s.epoch < last.epoch {
			continue
		}
		span := pebble.KeyRange{Start: first.key(nil), End: append(last.key(nil), 0)}
		if empty, err := s.isEmpty(span); err != nil {
			return err
		} else if empty {
			dead = append(dead, span)
		}
	}
	if len(dead) == 0 {
		return nil
	}
	// The deletions must be durable before the values go. This also makes room for what follows.
	if err := s.shrinkLogs(ctx); err != nil {
		return err
	}
	for _, span := range dead {
		if err := firstError(ctx.Err(), s.Err()); err != nil {
			return err
		}
		if err := s.db.Excise(ctx, span); err != nil {
			return s.explain(err)
		}
	}
	s.scheduler.resume()
	return nil
}

func (s *Store) isEmpty(keys pebble.KeyRange) (bool, error) {
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: keys.Start, UpperBound: keys.End})
	if err != nil {
		return false, s.explain(err)
	}
	found := iter.First()
	return !found, s.explain(iter.Close())
}

// shrinkLogs flushes, and deletes the write-ahead logs that pebble keeps for use again. It
// takes two rounds, since the first flush goes on in one of those.
func (s *Store) shrinkLogs(ctx context.Context) error {
	for range 2 {
		logs := s.databaseFiles("", ".log")
		flushed, err := s.db.AsyncFlush()
		if err != nil {
			return err
		}
		select {
		case <-flushed:
		case <-ctx.Done():
			return ctx.Err()
		}
		for _, path := range logs {
			_ = s.guard.Remove(path) // the guard records a failure
		}
	}
	s.reclaimer.staleLogs = false
	return s.Err()
}
