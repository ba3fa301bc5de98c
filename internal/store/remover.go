package store

import (
	"context"
	"sync"
)

// remover is the queue of value files that no durable record uses any more. Removing a large
// file takes milliseconds, which a commit must not wait for.
type remover struct {
	mu    sync.Mutex
	files []ValueRef
	wake  chan struct{}
}

func (r *remover) add(files []ValueRef) {
	if len(files) == 0 {
		return
	}
	r.mu.Lock()
	r.files = append(r.files, files...)
	r.mu.Unlock()
	signal(r.wake)
}

func (r *remover) take() (files []ValueRef) {
	r.mu.Lock()
	defer r.mu.Unlock()
	files, r.files = r.files, nil
	return files
}

// removeFiles runs until ctx ends.
func (s *Store) removeFiles(ctx context.Context) {
	for {
		select {
		case <-s.remover.wake:
			s.removeQueued()
		case <-ctx.Done():
			return
		}
	}
}

func (s *Store) removeQueued() {
	for _, v := range s.remover.take() {
		if !s.holds.keeps(v) {
			s.removeFile(v)
		}
	}
}

// removeFile also removes the file's folder, if that is empty and will get no more.
func (s *Store) removeFile(v ValueRef) {
	if err := ignoreAbsent(s.fs.Remove(s.valuePath(v))); err != nil {
		s.logger.Warn("cannot remove an unused value; the next start tries again", "error", err)
	}
	if group := v.number / filesPerGroup; v.epoch != s.epoch || s.isComplete(group) {
		_ = s.fs.Remove(s.groupPath(v.epoch, group)) // refused while it has files
	}
}

// isComplete reports whether every file of a group of this epoch has been written.
func (s *Store) isComplete(group uint64) bool {
	s.staging.Lock()
	defer s.staging.Unlock()
	return group < s.staging.files/filesPerGroup && s.staging.writing[group] == 0
}
