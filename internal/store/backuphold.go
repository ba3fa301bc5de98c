package store

import (
	"errors"
	"math"
	"sync"
)

// ErrImageOpen means that a store has an [Image] already. It can have only one.
var ErrImageOpen = errors.New("the store has an open image")

// holds puts off the removal of the value files that an image may still read.
type holds struct {
	mu            sync.Mutex
	open          bool
	epoch, staged uint64 // the epoch's files from this number on are newer than the image
	files         []ValueRef
	bytes         int64
}

// begin holds every file, since the image is yet to be taken.
func (h *holds) begin() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open {
		return ErrImageOpen
	}
	h.open, h.staged = true, math.MaxUint64
	return nil
}

func (h *holds) narrow(epoch, staged uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.epoch, h.staged = epoch, staged
}

// keeps reports whether it has taken over the removal of a file that no record uses any more.
func (h *holds) keeps(v ValueRef) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.open || v.epoch == h.epoch && v.number >= h.staged {
		return false
	}
	h.files, h.bytes = append(h.files, v), h.bytes+int64(v.Size)
	return true
}

// end returns the files whose removal was put off.
func (h *holds) end() []ValueRef {
	h.mu.Lock()
	defer h.mu.Unlock()
	files := h.files
	h.open, h.files, h.bytes = false, nil, 0
	return files
}

func (s *Store) stagedFiles() uint64 {
	s.staging.Lock()
	defer s.staging.Unlock()
	return s.staging.files
}

func (s *Store) releaseHeld() {
	for _, v := range s.holds.end() {
		s.removeFile(v)
	}
}

// Held returns about how many bytes closing the image would free. That is never more than the
// store had when the image was taken. It may be called from any goroutine.
func (m *Image) Held() int64 {
	tables := int64(m.s.db.Metrics().Table.ZombieSize)
	m.s.holds.mu.Lock()
	defer m.s.holds.mu.Unlock()
	return tables + m.s.holds.bytes
}
