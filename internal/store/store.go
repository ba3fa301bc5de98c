package store

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
)

// Options configure Open.
type Options struct {
	Owner   Owner
	Logger  hclog.Logger // nil: none
	FS      vfs.FS       // nil: the disk
	Monitor *Monitor     // nil: none

	filesAreSound bool // Check need not read the value files, which a restore has just verified

	MustExist bool // no store is created

	tune         func(*pebble.Options) // lets tests reach flushes and compactions early
	reclaimDelay time.Duration         // tests', in place of the constant
	reserve      *reserve              // a store shares it with its log
	ofLog        bool                  // see [Store.OpenLog]
	formats      *sync.Mutex           // held to change an owner file; a store shares it with its log
	needsRoom    bool                  // the store that is reopened ran out of it
}

// Store is an open data folder.
type Store struct {
	folder
	options  Options
	guard    guardFS
	failure  failure
	logger   hclog.Logger
	lock     io.Closer
	db       *pebble.DB
	synced   vfs.File
	identity *openFile                // that file
	log      atomic.Pointer[openFile] // the write-ahead log
	note     struct {                 // what that file holds
		sync.Mutex
		commit uint64
		fresh  bool // it was written since the last probe
	}

	epoch   uint64
	history []Cursor      // where earlier epochs ended, oldest first
	head    atomic.Uint64 // the last durable position

	mu         sync.Mutex // never held across I/O
	totals     totals
	broadcasts map[int]load // by leader

	holds holds

	// The writer's.
	unsynced    bool
	witness     uint64     // the last commit that wrote one
	durable     uint64     // the last commit that was synced
	smallValues uint64     // the number of the next one in this epoch
	replaced    []ValueRef // files to remove after the next sync

	staging struct {
		sync.Mutex
		files   uint64         // numbered so far in this epoch
		groups  uint64         // directories made for them
		writing map[uint64]int // by group
	}

	snapshots int // begun so far

	scheduler *scheduler // that of db
	reclaimer reclaimer
	remover   remover
	wasShort  bool // as last logged

	closing atomic.Bool
	stop    context.CancelFunc // ends the workers
	sweeper sync.WaitGroup
	workers sync.WaitGroup
}

// totals are written with every commit.
type totals struct {
	commit     uint64
	position   uint64
	unfinished int
	deleted    bool   // the folder has had an instance expire or be removed
	removed    uint64 // positions whose entries have gone
}

// listed returns the number of entries in the log of outcomes.
func (t totals) listed() uint64 { return t.position - t.removed }

func appendTotals(b []byte, t totals) []byte {
	b = appendNumbers(b, t.commit, t.position, uint64(t.unfinished))
	if t.deleted {
		b = appendNumbers(b, t.removed)
	}
	return b
}

func decodeTotals(b []byte) (totals, error) {
	d := decoder{rest: b}
	t := totals{commit: d.number(), position: d.number(), unfinished: d.int()}
	if t.deleted = len(d.rest) > 0; t.deleted {
		t.removed = d.upTo(t.position)
	}
	return t, d.end()
}

// Err returns why the store has failed, or nil. A flush or compaction can fail
// it between commits.
func (s *Store) Err() error { return s.failure.get() }

// Failed is closed once the store has failed.
func (s *Store) Failed() <-chan struct{} { return s.failure.happened }

// UnfinishedCount returns the number of unfinished instances.
func (s *Store) UnfinishedCount() int { return s.committed().unfinished }

// Broadcasts measures a leader's unfinished broadcasts that have a stored value.
func (s *Store) Broadcasts(leader int) (count int, bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.broadcasts[leader]
	return l.count, l.bytes
}

func (s *Store) committed() totals {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.totals
}

// Close makes all commits durable and releases the folder. It reports only its
// own errors, not an earlier failure. Further calls do nothing.
func (s *Store) Close() error {
	if s.closing.Swap(true) {
		return nil
	}
	s.stop()
	s.workers.Wait()
	s.sweeper.Wait()
	if s.Err() != nil {
		_ = s.release()
		return nil
	}
	err := s.NewBatch().Commit(true)
	s.removeQueued()
	s.rest()
	return firstError(err, s.release(), s.Err())
}

func (s *Store) release() error {
	var err error
	if s.db != nil {
		err = s.db.Close()
	}
	if s.synced != nil {
		err = firstError(err, s.synced.Close())
	}
	return firstError(err, s.lock.Close())
}
