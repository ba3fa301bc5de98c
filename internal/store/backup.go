package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
)

// Image is what a store held at one moment. Taking and reading it writes nothing, and holds up
// no commit. Until it is closed, which must be before the store is, it keeps the room of
// what is deleted from it: see [Image.Held].
//
// It is written as the folder's format, each key of the database and its value in order, and
// an empty key. Each of those comes after its length, and numbers are unsigned varints. The
// bytes of an instance's value follow its record, and the keys d, f and v are left out. An image
// thus names no file.
type Image struct {
	s *Store
	// Unlike a snapshot, an iterator lets compactions drop what is deleted, so nothing has to
	// be compacted again when it is closed.
	keys, lookups *pebble.Iterator
	format        int
}

// NewImages returns images of a node's two stores, as they were at the same moment. The error
// matches [ErrImageOpen] if there are some already.
func NewImages(ctx context.Context, named, log *Store) (first, second *Image, err error) {
	for ctx.Err() == nil {
		if first, err = named.newImage(); err != nil {
			return nil, nil, err
		}
		if second, err = log.newImage(); err != nil {
			first.Close()
			return nil, nil, err
		}
		// The first is as good as one taken with the second, unless its store has moved on.
		var current bool
		if current, err = first.isCurrent(); current {
			if err = firstError(first.readFormat(), second.readFormat()); err == nil {
				return first, second, nil
			}
		}
		first.Close()
		second.Close()
		if err != nil {
			return nil, nil, err
		}
	}
	return nil, nil, context.Cause(ctx)
}

func (s *Store) newImage() (_ *Image, err error) {
	if err := s.holds.begin(); err != nil {
		return nil, err
	}
	m := &Image{s: s}
	if m.keys, err = s.db.NewIter(nil); err == nil {
		m.lookups, err = m.keys.Clone(pebble.CloneOptions{})
	}
	if err != nil {
		m.Close()
		return nil, s.explain(err)
	}
	s.holds.narrow(s.epoch, s.stagedFiles())
	return m, nil
}

func (m *Image) isCurrent() (current bool, err error) {
	then, err := m.lookup([]byte{keyTotals})
	if err != nil {
		return false, err
	}
	_, err = m.s.lookup(m.s.db, []byte{keyTotals}, func(now []byte) error { current = bytes.Equal(now, then); return nil })
	return current && err == nil, err
}

// readFormat may find a later format than the image needs, and never an earlier one.
func (m *Image) readFormat() error {
	path := m.s.path(ownerFile)
	text, err := m.s.readFile(path)
	if err != nil {
		return fmt.Errorf("cannot read the data folder: %w", err)
	}
	if m.format, err = formatOf(text); err != nil {
		return damaged(path, err)
	}
	return nil
}

// Close lets go of what has been deleted since the image was taken.
func (m *Image) Close() {
	for _, iter := range []*pebble.Iterator{m.keys, m.lookups} {
		if iter != nil {
			_ = iter.Close() // its error has been returned
		}
	}
	m.s.releaseHeld()
}

// lookup returns nil for a key that the image lacks. The value is valid until the next call.
func (m *Image) lookup(key []byte) ([]byte, error) {
	if !m.lookups.SeekGE(key) || !bytes.Equal(m.lookups.Key(), key) {
		return nil, m.s.explain(m.lookups.Error())
	}
	value, err := m.lookups.ValueAndErr()
	return value, m.s.explain(err)
}

// Progress is [Store.Progress].
func (m *Image) Progress() ([]byte, error) { return m.copyOf(keyProgress) }

// Floor is [Store.Floor].
func (m *Image) Floor() ([]byte, error) { return m.copyOf(keyFloor) }

func (m *Image) copyOf(key byte) ([]byte, error) {
	data, err := m.lookup([]byte{key})
	return bytes.Clone(data), err
}

// Measures describe an image.
type Measures struct {
	Bytes     int64 // that Copy writes
	Outcomes  uint64
	LastIndex uint64 // of the ordered log's last placement
}

// Measure reads every record, and no value.
func (m *Image) Measure(ctx context.Context) (Measures, error) {
	sum := Measures{Bytes: int64(len(appendNumbers(nil, m.format, 0)))}
	err := m.walk(ctx, func(key, entry []byte, r Record) (err error) {
		if sum.Bytes += int64(len(entry) + r.Value.Size); r.Position != 0 {
			sum.Outcomes++
		}
		if key[0] == keyPlacement {
			sum.LastIndex, err = decodeNumberKey(key)
		}
		return m.s.explain(err)
	})
	return sum, err
}

// Copy writes the image, and checks each value against its record as it goes. If one cannot be
// read, the error is a [ValueError].
func (m *Image) Copy(ctx context.Context, to io.Writer) error {
	if _, err := to.Write(appendNumbers(nil, m.format)); err != nil {
		return err
	}
	buffer := make([]byte, maxSmallBatch)
	err := m.walk(ctx, func(_, entry []byte, r Record) error {
		if _, err := to.Write(entry); err != nil || !r.Value.Present() {
			return err
		}
		return m.copyValue(to, r, buffer)
	})
	if err == nil {
		_, err = to.Write([]byte{0})
	}
	return err
}

// walk visits each key with its written form, and with the record if it is one's.
func (m *Image) walk(ctx context.Context, visit func(key, entry []byte, r Record) error) error {
	var entry []byte
	for more := m.keys.First(); more; {
		key := m.keys.Key()
		if isLeftOut(key) {
			more = m.keys.SeekGE([]byte{key[0] + 1})
			continue
		}
		var r Record
		value, err := m.keys.ValueAndErr()
		if err == nil {
			r, err = recordAt(key, value)
		}
		if err := firstError(context.Cause(ctx), m.s.Err(), m.s.explain(err)); err != nil {
			return err
		}
		entry = append(binary.AppendUvarint(entry[:0], uint64(len(key))), key...)
		entry = append(binary.AppendUvarint(entry, uint64(len(value))), value...)
		if err := visit(key, entry, r); err != nil {
			return err
		}
		more = m.keys.Next()
	}
	return m.s.explain(m.keys.Error())
}

func isLeftOut(key []byte) bool {
	return key[0] == keyFile || key[0] == keyValue || key[0] == keyGarbage
}

// recordAt returns the zero Record for a key that is not a record's.
func recordAt(key, value []byte) (Record, error) {
	if key[0] != keyRecord {
		return Record{}, nil
	}
	id, err := decodeID(key[1:])
	if err != nil {
		return Record{}, err
	}
	return decodeRecord(id, value)
}

// ValueError is a value that an image cannot copy, although it can read its record.
type ValueError struct {
	Record Record
	Err    error
}

func (e *ValueError) Error() string { return fmt.Sprintf("instance %v: %v", e.Record.ID, e.Err) }

// Unwrap returns the cause.
func (e *ValueError) Unwrap() error { return e.Err }

func (m *Image) copyValue(to io.Writer, r Record, buffer []byte) error {
	from, err := m.openValue(r.Value)
	if err != nil {
		return &ValueError{r, err}
	}
	defer from.Close()
	var sum uint32
	for size := 0; ; {
		n, err := from.Read(buffer)
		sum, size = crc32.Update(sum, castagnoli, buffer[:n]), size+n
		ended := errors.Is(err, io.EOF)
		switch {
		case err != nil && !ended:
			return &ValueError{r, err}
		case size > r.Value.Size, ended && (size < r.Value.Size || sum != r.Value.checksum):
			return &ValueError{r, damagedValue(m.s.valuePath(r.Value), errors.New("the value does not match its checksum"))}
		}
		if _, err := to.Write(buffer[:n]); err != nil || ended {
			return err
		}
	}
}

func (m *Image) openValue(v ValueRef) (io.ReadCloser, error) {
	if v.place == inDatabase {
		value, err := m.lookup(v.key(nil))
		return io.NopCloser(bytes.NewReader(value)), err
	}
	file, err := m.s.fs.Open(m.s.valuePath(v))
	if errors.Is(err, fs.ErrNotExist) {
		err = damagedValue(m.s.valuePath(v), errors.New("the value is missing"))
	}
	return file, err
}
