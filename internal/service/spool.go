package service

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/store"
)

// rateWindow is the least time over which an upload's rate is measured, once it is so old.
const rateWindow = 10 * time.Second

var errSpoolFull = status.Error(codes.ResourceExhausted,
	"the node has no room for more slow uploads; try again, or raise limits.instance_bytes")

// spool is the room on disk for uploads that are slow. When it is full, the upload that
// is furthest from its end is refused, so that those that only trickle shut nobody out.
type spool struct {
	dir  string
	disk vfs.FS // only for its free space

	mu          sync.Mutex
	limit, used int64
	files       map[*gathering]*spooled
}

// spooled measures one file.
type spooled struct {
	bytes        int64
	older, newer mark
}

type mark struct {
	at    time.Time
	bytes int64
}

func newSpool(dir string, limit int64) *spool {
	return &spool{dir: dir, limit: limit, disk: vfs.Default, files: map[*gathering]*spooled{}}
}

func (s *spool) setLimit(limit int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit = limit
}

// diskHasRoom reports whether a file may grow by size, and leave the database its own.
func (s *spool) diskHasRoom(size int) bool {
	free, known := store.FreeBytes(s.disk, s.dir)
	return !known || free >= uint64(size+store.SpareBytes)
}

// create returns a file with no name, which a crash cannot leave behind.
func (s *spool) create() (*os.File, error) {
	file, err := os.CreateTemp(s.dir, "upload-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// charge makes room for more of g, by failing uploads if need be. It reports whether g goes on.
func (s *spool) charge(g *gathering, size int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g.failed.Err() != nil {
		return false
	}
	now, f := time.Now(), s.files[g]
	if f == nil {
		first := mark{now, int64(size)} // what came before the file says nothing of the rate
		f = &spooled{older: first, newer: first}
		s.files[g] = f
	}
	if now.Sub(f.newer.at) >= rateWindow {
		f.older, f.newer = f.newer, mark{now, f.bytes}
	}
	f.bytes += int64(size)
	for s.used += int64(size); s.used > s.limit; {
		last := g
		for other, file := range s.files {
			if file.secondsLeft(other.size, now) > s.files[last].secondsLeft(last.size, now) && file.bytes > 0 {
				last = other
			}
		}
		last.fail(errSpoolFull)
		if s.forget(last); last == g {
			return false
		}
	}
	return true
}

func (f *spooled) secondsLeft(size int, now time.Time) float64 {
	return float64(int64(size)-f.bytes) * now.Sub(f.older.at).Seconds() / float64(f.bytes-f.older.bytes+1)
}

func (s *spool) release(g *gathering) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(g)
}

func (s *spool) forget(g *gathering) {
	if f := s.files[g]; f != nil {
		s.used -= f.bytes
		delete(s.files, g)
	}
}
