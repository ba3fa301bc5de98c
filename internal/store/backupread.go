package store

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"

	"github.com/cool-bft/cool/internal/config"
)

// The bounds of an image's entries. The largest is the sequencer's progress, with a whole dedupe window.
const (
	maxImageKey   = 1 << 10
	maxImageEntry = 64 << 20
)

var errBadImage = errors.New("the backup holds what no node has stored")

func badImage(format string, args ...any) error {
	return fmt.Errorf("%w: %w", errBadImage, fmt.Errorf(format, args...))
}

// imageReader reads what [Image.Copy] wrote, and trusts none of it.
type imageReader struct {
	from   *bufio.Reader
	owner  Owner // whose image it must be
	format int

	key, entry bytes.Buffer
	lastKey    []byte
	buffer     []byte
}

func newImageReader(from *bufio.Reader, owner Owner) (*imageReader, error) {
	r := &imageReader{from: from, owner: owner, buffer: make([]byte, maxSmallBatch)}
	format, err := r.number(math.MaxInt32)
	if err != nil {
		return nil, err
	}
	if r.format = int(format); r.format < plainFormat {
		return nil, badImage("there is no format %d", format)
	}
	text, err := owner.encode(r.format)
	if err == nil {
		err = owner.check(ownerFile, text)
	}
	return r, err
}

// each visits every key with its entry, and with the record if it is one's. If that has a value,
// visit must call copyValue.
func (r *imageReader) each(visit func(key, entry []byte, record Record) error) error {
	for {
		if err := r.read(&r.key, maxImageKey); err != nil || r.key.Len() == 0 {
			return err
		}
		if err := r.read(&r.entry, maxImageEntry); err != nil {
			return err
		}
		key, entry := r.key.Bytes(), r.entry.Bytes()
		record, err := r.check(key, entry)
		if err == nil {
			err = visit(key, entry, record)
		}
		if err != nil {
			return err
		}
	}
}

func (r *imageReader) check(key, entry []byte) (Record, error) {
	if bytes.Compare(key, r.lastKey) <= 0 || isLeftOut(key) {
		return Record{}, badImage("the key %+q is out of place", key)
	}
	r.lastKey = append(r.lastKey[:0], key...)
	if key[0] == keyOwner {
		return Record{}, r.owner.check(ownerFile, entry)
	}
	record, err := recordAt(key, entry)
	if err != nil || key[0] == keyRecord && !bytes.Equal(key, recordKey(record.ID)) {
		return Record{}, badImage("the record %+q is malformed", key)
	}
	v := record.Value
	if v.place == inDatabase && v.Size > maxSmallBatch || v.place == inFile && (v.Size <= maxSmallValue || v.Size > config.MaxValueCeiling) {
		return Record{}, badImage("instance %v has a value of %d bytes", record.ID, v.Size)
	}
	return record, nil
}

// copyValue returns an error after the last byte if the value does not go with its record.
func (r *imageReader) copyValue(to io.Writer, record Record) error {
	var sum uint32
	for left := record.Value.Size; left > 0; {
		part := r.buffer[:min(left, len(r.buffer))]
		if _, err := io.ReadFull(r.from, part); err != nil {
			return notAtEnd(err)
		}
		sum, left = crc32.Update(sum, castagnoli, part), left-len(part)
		if _, err := to.Write(part); err != nil {
			return err
		}
	}
	if sum != record.Value.checksum {
		return badImage("the value of instance %v does not match its checksum", record.ID)
	}
	return nil
}

// read grows its buffer only as bytes come, whatever length is claimed.
func (r *imageReader) read(into *bytes.Buffer, limit uint64) error {
	length, err := r.number(limit)
	if into.Reset(); err == nil {
		_, err = io.CopyN(into, r.from, int64(length))
	}
	return notAtEnd(err)
}

func (r *imageReader) number(limit uint64) (uint64, error) {
	n, err := binary.ReadUvarint(r.from)
	if err == nil && n > limit {
		err = badImage("a length of %d", n)
	}
	return n, notAtEnd(err)
}

func notAtEnd(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return badImage("an image without its end")
	}
	return err
}
