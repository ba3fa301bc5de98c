package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
	"syscall"
)

const (
	// maxSmallValue is the largest value kept in the database, which writes it
	// several times over but needs no sync of its own.
	maxSmallValue = 64 << 10
	// maxSmallBatch is the same for the log, whose rounds would each wait for those syncs.
	maxSmallBatch = 256 << 10
	filesPerGroup = 1024
)

type place uint8

const (
	nowhere place = iota
	inDatabase
	inFile
)

// ValueRef locates a stored value. The zero ValueRef means none.
type ValueRef struct {
	Size int

	place         place
	epoch, number uint64
	checksum      uint32
}

// Present reports whether there is a value, which may be empty.
func (v ValueRef) Present() bool { return v.place != nowhere }

// footprint is about what a small value takes in a table, with its key.
func (v ValueRef) footprint() uint64 { return uint64(v.Size) + 32 }

func (v ValueRef) key(b []byte) []byte {
	if v.place == inFile {
		return numberKey(b, keyFile, v.epoch, v.number)
	}
	return numberKey(b, keyValue, v.epoch, v.number)
}

func (s *Store) groupPath(epoch, group uint64) string {
	return s.path(valuesDir, fmt.Sprintf("%016x-%x", epoch, group))
}

func (s *Store) valuePath(v ValueRef) string {
	if v.place != inFile {
		return s.path(databaseDir)
	}
	return s.fs.PathJoin(s.groupPath(v.epoch, v.number/filesPerGroup), fmt.Sprintf("%x", v.number))
}

// Staged is a value that is ready for SetValue. It serves one record.
type Staged struct {
	ref   ValueRef
	small []byte
	used  *atomic.Bool // whether the file was attached or discarded
}

// Stage prepares a value, which must not change until SetValue or Discard. A
// large value is made durable here, off the writer's goroutine. An error leaves
// nothing behind, and fails the store only if the disk is faulty.
func (s *Store) Stage(value []byte) (Staged, error) {
	if err := s.Err(); err != nil {
		return Staged{}, err
	}
	ref := ValueRef{Size: len(value), checksum: checksum(value)}
	if len(value) <= maxSmallValue || s.options.ofLog && len(value) <= maxSmallBatch {
		ref.place = inDatabase
		return Staged{ref: ref, small: value}, nil
	}
	ref.place, ref.epoch = inFile, s.epoch
	var err error
	if ref.number, err = s.nextFile(); err == nil {
		err = s.writeValue(ref, value)
		s.fileWritten(ref.number)
	}
	if err != nil {
		err = writeError(s.valuePath(ref), err)
		if errors.Is(err, syscall.EIO) {
			// A later sync of the directory could succeed without having worked.
			s.failure.set(err)
		}
		return Staged{}, err
	}
	return Staged{ref: ref, used: new(atomic.Bool)}, nil
}

// nextFile returns an unused number whose directory exists.
func (s *Store) nextFile() (uint64, error) {
	s.staging.Lock()
	defer s.staging.Unlock()
	number := s.staging.files
	if group := number / filesPerGroup; group == s.staging.groups {
		if err := s.makeGroup(s.groupPath(s.epoch, group)); err != nil {
			return number, err
		}
		s.staging.groups++
	}
	s.staging.files++
	s.staging.writing[number/filesPerGroup]++
	return number, nil
}

// fileWritten follows nextFile, whether or not the write has succeeded.
func (s *Store) fileWritten(number uint64) {
	s.staging.Lock()
	defer s.staging.Unlock()
	group := number / filesPerGroup
	if s.staging.writing[group]--; s.staging.writing[group] == 0 {
		delete(s.staging.writing, group)
	}
}

// makeGroup durably creates a folder for values. Unlike makeDir, it never brings back a
// data folder that has gone.
func (s *Store) makeGroup(path string) (err error) {
	if !s.inPlace() {
		s.failure.set(s.gone())
		return s.Err()
	}
	if s.onDisk {
		defer s.monitor.end(s.monitor.begin("mkdir", path))
		err = os.Mkdir(path, dirMode)
	} else {
		err = s.fs.MkdirAll(path, dirMode) // a vfs.FS has no call for one level
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return s.syncDir(s.path(valuesDir))
}

func (s *Store) writeValue(ref ValueRef, value []byte) error {
	path := s.valuePath(ref)
	err := s.writeFile(path, value)
	if err == nil {
		err = s.syncDir(s.fs.PathDir(path))
	}
	if err != nil {
		s.removeFile(ref)
	}
	return err
}

// Discard frees a staged value. It does nothing after SetValue.
func (s *Store) Discard(v Staged) {
	if v.used != nil && !v.used.Swap(true) {
		s.removeFile(v.ref)
	}
}

// SetValue gives r the value v in place of any other. Save r in the same batch.
func (b *Batch) SetValue(r *Record, v Staged) {
	b.begin()
	if !v.ref.Present() || v.used != nil && v.used.Swap(true) {
		b.check(fmt.Errorf("instance %v was given a value that is not staged; report this as a bug", r.ID))
		return
	}
	if r.Expired {
		b.check(fmt.Errorf("instance %v was given a value after it had expired; report this as a bug", r.ID))
		return
	}
	b.DropValue(r)
	r.Value = v.ref
	if v.ref.place == inDatabase {
		r.Value.epoch, r.Value.number = b.s.epoch, b.s.smallValues
		b.s.smallValues += r.Value.footprint()
	}
	b.key = r.Value.key(b.key[:0])
	b.set(b.key, v.small)
}

// DropValue takes r's value away, if it has one. Save r in the same batch. A
// file is removed once the batch is durable.
func (b *Batch) DropValue(r *Record) {
	if !r.Value.Present() {
		return
	}
	b.key = r.Value.key(b.key[:0])
	b.delete(b.key)
	if r.Value.place == inFile {
		b.replaced = append(b.replaced, r.Value)
	} else {
		b.garbage.addValues(r.Value.epoch, deletedValues{r.Value.number, r.Value.number, r.Value.footprint()})
	}
	r.Value = ValueRef{}
}

// ReadValue returns the value of a committed record, after checking it. The
// error matches ErrDamaged if it is not intact, ErrExpired if it has been deleted,
// and ErrReplaced if r is stale in another way.
func (s *Store) ReadValue(r Record) ([]byte, error) {
	if r.Expired {
		return nil, fmt.Errorf("instance %v: %w", r.ID, ErrExpired)
	}
	if !r.Value.Present() {
		return nil, fmt.Errorf("instance %v has no stored value", r.ID)
	}
	value, err := s.readValue(r.Value)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, ErrDamaged):
		err = damagedValue(s.valuePath(r.Value), errors.New("the value is missing"))
	case err == nil && (len(value) != r.Value.Size || checksum(value) != r.Value.checksum):
		err = damagedValue(s.valuePath(r.Value), errors.New("the value does not match its checksum"))
	case err == nil:
		return value, nil
	}
	if errors.Is(err, ErrDamaged) {
		err = firstError(s.checkCurrent(r), err)
	}
	return nil, fmt.Errorf("instance %v: %w", r.ID, err)
}

// checkCurrent returns why the stored record no longer has r's value, or nil.
func (s *Store) checkCurrent(r Record) error {
	now, found, err := s.Get(r.ID)
	switch {
	case err != nil:
		return err
	case !found || now.Expired:
		return ErrExpired
	case now.Value != r.Value:
		return ErrReplaced
	}
	return nil
}

func (s *Store) readValue(v ValueRef) (value []byte, err error) {
	if err := s.Err(); err != nil {
		return nil, err
	}
	if v.place == inFile {
		return s.readValueFile(v)
	}
	found, err := s.lookup(s.db, v.key(nil), func(b []byte) error {
		value = append([]byte{}, b...)
		return nil
	})
	if err == nil && !found {
		err = fs.ErrNotExist
	}
	return value, err
}

func (s *Store) readValueFile(v ValueRef) ([]byte, error) {
	path := s.valuePath(v)
	file, err := s.fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() != int64(v.Size) {
		return nil, damagedValue(path, fmt.Errorf("the value has %d bytes instead of %d", info.Size(), v.Size))
	}
	value := make([]byte, v.Size)
	_, err = io.ReadFull(file, value)
	return value, err
}
