package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
)

// Open opens the store in dir, and creates it if there is none.
func Open(dir string, o Options) (*Store, error) { return open(dir, o, 0) }

// Reopen opens the folder of a store that has been closed. It refuses one that is
// gone or lacks what this store had made durable, as a node that went on with it
// could contradict itself.
func (s *Store) Reopen() (*Store, error) {
	o := s.options
	o.needsRoom = NoRoom(s.Err())
	return open(s.dir, o, s.durable)
}

// newStore returns a store that has not touched the disk yet.
func newStore(dir string, o Options) *Store {
	disk, monitor := cmp.Or(o.FS, vfs.Default), cmp.Or(o.Monitor, new(Monitor))
	s := &Store{
		folder:     folder{fs: monitoredFS{disk, monitor}, dir: dir, onDisk: disk == vfs.Default, monitor: monitor},
		options:    o,
		failure:    failure{happened: make(chan struct{})},
		logger:     cmp.Or(o.Logger, hclog.NewNullLogger()),
		broadcasts: map[int]load{},
		reclaimer:  reclaimer{wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1)},
		remover:    remover{wake: make(chan struct{}, 1)},
	}
	s.dir = s.path()
	s.staging.writing = map[uint64]int{}
	s.options.formats = cmp.Or(o.formats, new(sync.Mutex))
	s.options.reserve = cmp.Or(o.reserve, &reserve{folder: s.folder})
	s.options.reclaimDelay = cmp.Or(o.reclaimDelay, reclaimDelay)
	s.guard = guardFS{
		FS: s.fs, failure: &s.failure, reserve: s.options.reserve,
		logBegun:            func(path string) { s.log.Store(s.identify(path)) },
		mayCompactInReserve: func() bool { return s.Room() != Ample && s.reclaimer.interrupt.Load() != nil },
	}
	return s
}

// open creates a store only if no commit is known to be durable.
func open(dir string, o Options, durable uint64) (*Store, error) {
	s := newStore(dir, o)
	s.durable = durable

	// Taking the lock may create its file, so a refusal has to come first.
	if _, err := s.isNew(); err != nil {
		return nil, err
	}
	var err error
	if s.lock, err = s.folder.lock(); err != nil {
		return nil, err
	}
	var files *pebble.Iterator
	if err = s.open(o); err == nil {
		files, err = s.db.NewIter(&pebble.IterOptions{LowerBound: []byte{keyFile}, UpperBound: []byte{keyFile + 1}})
	}
	if err != nil {
		s.failure.set(err)
		_ = s.release()
		return nil, s.Err()
	}
	s.tendReserve((*reserve).open)
	s.sweeper.Go(func() { s.sweep(files) })
	s.startWorkers()
	return s, nil
}

func (s *Store) startWorkers() {
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() {
		s.watchFolder(ctx)
		s.stop() // a failed store ends no compaction that the others may wait for
	})
	s.workers.Go(func() { s.reclaim(ctx) })
	s.workers.Go(func() { s.removeFiles(ctx) })
}

func (s *Store) isNew() (bool, error) {
	isNew, err := s.inspect(s.options.Owner)
	if isNew && (s.durable > 0 || s.options.MustExist) || err == nil && s.durable > 0 && s.lacks(valuesDir) {
		return false, s.gone()
	}
	return isNew, err
}

func (s *Store) open(o Options) error {
	isNew, err := s.isNew()
	if err == nil && o.needsRoom {
		err = s.options.reserve.spend(0, s.checkRoom)
	}
	if err != nil {
		return err
	}
	if isNew {
		err = s.create(o)
	} else {
		err = s.reopen(o)
	}
	if err != nil {
		return err
	}
	if !isNew && s.lacks(valuesDir) {
		s.logger.Warn("the folder of large values is missing; they will be fetched again", "dir", s.path(valuesDir))
	}
	if err := s.options.reserve.spend(0, s.settle); err != nil {
		return writeError(s.dir, err)
	}
	if err := s.setFormat(s.folder, s.runningFormat()); err != nil {
		return writeError(s.dir, err)
	}
	if s.synced, err = s.guard.OpenReadWrite(s.path(syncedFile), vfs.WriteCategoryUnspecified); err != nil {
		return err
	}
	s.identity = s.identify(s.path(syncedFile))
	if err := s.syncDir(s.dir); err != nil {
		return writeError(s.dir, err)
	}
	return s.beginEpoch()
}

func (s *Store) create(o Options) error {
	owner, err := o.Owner.encode(o.Owner.restingFormat())
	if err != nil {
		return err
	}
	if err := s.beginCreation(owner); err != nil {
		return writeError(s.dir, err)
	}
	if s.db, err = s.openDatabase(o, false); err != nil {
		return err
	}
	if err := firstError(s.db.Set([]byte{keyOwner}, owner, pebble.Sync), s.Err()); err != nil {
		return err
	}
	if err := s.endCreation(); err != nil {
		return writeError(s.dir, err)
	}
	if !o.ofLog {
		s.logger.Warn("created an empty data folder; if this node has run before, it counts as faulty until it has caught up", "dir", s.dir)
	}
	return nil
}

// reopen looks before it writes, as pebble's recovery deletes the write-ahead
// log even if it could read only a part.
func (s *Store) reopen(o Options) error {
	db, err := s.openDatabase(o, true)
	if err != nil {
		return err
	}
	if err := firstError(s.load(db, o.Owner), db.Close()); err != nil {
		return err
	}
	if err := s.checkSynced(); err != nil {
		return err
	}
	if s.totals.commit < s.durable {
		return refused(s.dir, fmt.Errorf("it has %d commits, and had %d a moment ago; put the right folder back, or stop the node before restoring it",
			s.totals.commit, s.durable))
	}
	s.db, err = s.openDatabase(o, false)
	return err
}

func (s *Store) openDatabase(o Options, readOnly bool) (*pebble.DB, error) {
	options := s.databaseOptions()
	options.ReadOnly = readOnly
	if o.tune != nil {
		o.tune(options)
	}
	db, err := pebble.Open(s.path(databaseDir), options)
	switch {
	case errors.Is(err, pebble.ErrDBDoesNotExist):
		return nil, s.lost(databaseDir)
	case pebble.IsCorruptionError(err), errors.Is(err, fs.ErrNotExist), readOnly && dislikesContents(err):
		return nil, damaged(s.blame(err), err)
	}
	return db, s.explain(err)
}

// dislikesContents reports an error that is pebble's own, and not the system's. It marks
// only some of the damage that it finds as such, and not a table of the wrong size.
func dislikesContents(err error) bool {
	_, system := errors.AsType[syscall.Errno](err)
	return err != nil && !system
}

// load checks the database's owner, and reads what the store keeps in memory.
func (s *Store) load(db *pebble.DB, owner Owner) error {
	var text []byte
	found, err := s.lookup(db, []byte{keyOwner}, func(b []byte) error { text = slices.Clone(b); return nil })
	if err != nil {
		return err
	}
	if !found && len(s.databaseFiles("", ".sst")) > 0 {
		return s.forgot("its first commit")
	} else if !found {
		return damaged(s.writeAheadLog(), errors.New("the database has lost its first commit"))
	}
	if err := owner.check(s.path(databaseDir), text); err != nil {
		return refused(s.dir, fmt.Errorf("its database does not go with its %s: %w", ownerFile, err))
	}
	if err := firstError(s.loadTotals(db), s.loadBroadcasts(db), s.loadHistory(db)); err != nil {
		return err
	}
	return s.checkWitnesses(db)
}

func (s *Store) loadTotals(db *pebble.DB) error {
	_, err := s.lookup(db, []byte{keyTotals}, func(b []byte) (err error) {
		s.totals, err = decodeTotals(b)
		return err
	})
	return err
}

func (s *Store) loadBroadcasts(db *pebble.DB) error {
	return s.scan(db, []byte{keyBroadcasts}, func(key, value []byte) (bool, error) {
		if len(key) != 1+8 {
			return false, errMalformed
		}
		d := decoder{rest: value}
		s.broadcasts[int(binary.BigEndian.Uint64(key[1:]))] = load{count: d.int(), bytes: int64(d.number())}
		return true, d.end()
	})
}
