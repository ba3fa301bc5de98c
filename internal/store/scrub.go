package store

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/cockroachdb/pebble/v2"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Scrub checks a record's value as [Store.ReadValue] does. It reads a file from the disk
// and not from the system's cache, and without holding it in memory. A value that has been
// deleted is not at fault.
func (s *Store) Scrub(r Record) error {
	if r.Value.place == inFile && s.fileIsSound(r.Value) {
		return nil
	}
	// ReadValue knows what each failure means.
	if _, err := s.ReadValue(r); !errors.Is(err, ErrExpired) {
		return err
	}
	return nil
}

func (s *Store) fileIsSound(v ValueRef) bool {
	file, err := s.fs.Open(s.valuePath(v))
	if err != nil {
		return false
	}
	defer file.Close()
	dropCache(file)
	defer dropCache(file)
	sum := crc32.New(castagnoli)
	size, err := io.Copy(sum, io.LimitReader(file, int64(v.Size)+1))
	return err == nil && size == int64(v.Size) && sum.Sum32() == v.checksum
}

// Repair durably writes a decided value over its damaged copy. It refuses any value but
// the one that was stored. A crash meanwhile leaves the copy damaged, and no worse.
// A value that has been deleted stays so.
func (s *Store) Repair(id names.ID, value []byte) error {
	r, found, err := s.Get(id)
	v := r.Value
	switch {
	case err != nil || !found || r.Expired:
		return err
	case r.State.Outcome != coolcore.Value || len(value) != v.Size || checksum(value) != v.checksum:
		return fmt.Errorf("instance %v: %w", id, errOtherValue)
	case s.Scrub(r) == nil:
		return nil
	}
	err = s.rewrite(v, value)
	// A deletion that comes after this look takes the new copy with it.
	if !errors.Is(s.checkCurrent(r), ErrExpired) {
		return err
	}
	if v.place == inDatabase {
		return firstError(s.db.Delete(v.key(nil), pebble.Sync), s.Err())
	}
	s.removeFile(v)
	return nil
}

func (s *Store) rewrite(v ValueRef, value []byte) error {
	if v.place == inDatabase {
		// Reads find the newer entry first. The damaged table stays until the folder is replaced.
		return firstError(s.db.Set(v.key(nil), value, pebble.Sync), s.Err())
	}
	err := s.makeGroup(s.fs.PathDir(s.valuePath(v)))
	if err == nil {
		err = s.writeValue(v, value)
	}
	if err != nil {
		return writeError(s.valuePath(v), err)
	}
	return nil
}

var errOtherValue = errors.New("the members gave another value than the one that was stored here; more than t of them may be faulty")

// FreeBytes returns how much more the store's disk can take, if the system says.
func (s *Store) FreeBytes() (free uint64, known bool) { return FreeBytes(s.fs, s.dir) }
