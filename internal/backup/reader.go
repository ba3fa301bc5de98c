package backup

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
)

// Reader yields the contents of a backup, each block once it has passed its check. It returns
// [io.EOF] only after it has verified the whole file, and that nothing follows it.
type Reader struct {
	Header Header
	// Progress, if set, is told after each block how many bytes of the contents have been read.
	Progress func(done, total int64)

	from   io.Reader
	sums   sums
	buffer []byte
	unread []byte // of the block in it
	done   int64
	err    error
}

// NewReader reads the header of a backup.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{from: from, sums: newSums(), buffer: make([]byte, blockSize)}
	if err := r.readPreamble(); err != nil {
		return nil, err
	}
	header, err := r.readBlock()
	if err != nil {
		return nil, err
	}
	if json.Unmarshal(header, &r.Header) != nil || r.Header.Node < 1 || r.Header.Contents < 0 {
		return nil, fmt.Errorf("%w: its header makes no sense", ErrDamaged)
	}
	return r, nil
}

func (r *Reader) readPreamble() error {
	start := r.buffer[:len(magic)]
	n, err := r.fill(start)
	if !strings.HasPrefix(magic, string(start[:n])) {
		return ErrNotBackup
	} else if err != nil {
		return err
	}
	r.sums.add(start)
	format, err := r.readNumber()
	if err == nil {
		err = r.readCheck()
	}
	switch {
	case err != nil:
		return err
	case format > Format:
		return fmt.Errorf("%w: it has format %d, and this release reads up to format %d; use the release that made it", ErrNewer, format, Format)
	case format < 1:
		return fmt.Errorf("%w: there is no format %d", ErrDamaged, format)
	}
	return nil
}

func (r *Reader) Read(data []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		r.unread, r.err = r.next()
	}
	if r.err != nil {
		return 0, r.err
	}
	n := copy(data, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// Verify reads the rest of the backup, and returns nil if all of it is sound.
func (r *Reader) Verify() error {
	_, err := io.Copy(io.Discard, r)
	return err
}

// File returns the size and the SHA-256 of the file, once it has been read to its end.
func (r *Reader) File() (size int64, digest [sha256.Size]byte) {
	return r.sums.size, [sha256.Size]byte(r.sums.digest.Sum(nil))
}

func (r *Reader) next() ([]byte, error) {
	block, err := r.readBlock()
	r.done += int64(len(block))
	switch {
	case err != nil:
		return nil, err
	case r.done > r.Header.Contents, len(block) == 0 && r.done < r.Header.Contents:
		return nil, fmt.Errorf("%w: its contents are not the %d bytes that its header says", ErrDamaged, r.Header.Contents)
	case len(block) == 0:
		return nil, r.readEnd()
	case r.Progress != nil:
		r.Progress(r.done, r.Header.Contents)
	}
	return block, nil
}

// readBlock returns an empty block at the end.
func (r *Reader) readBlock() ([]byte, error) {
	length, err := r.readNumber()
	if err != nil || length == 0 {
		return nil, err
	}
	if length > blockSize {
		return nil, r.mismatch()
	}
	block := r.buffer[:length]
	if _, err := r.fill(block); err != nil {
		return nil, err
	}
	r.sums.add(block)
	return block, r.readCheck()
}

func (r *Reader) readNumber() (uint32, error) {
	var number [4]byte
	_, err := r.fill(number[:])
	r.sums.add(number[:])
	return binary.BigEndian.Uint32(number[:]), err
}

func (r *Reader) readCheck() error {
	var check [4]byte
	if _, err := r.fill(check[:]); err != nil {
		return err
	}
	if r.sums.addUnchecked(check[:]); binary.BigEndian.Uint32(check[:]) != r.sums.check {
		return r.mismatch()
	}
	return nil
}

func (r *Reader) readEnd() error {
	want, digest := r.sums.digest.Sum(nil), r.buffer[:sha256.Size]
	if _, err := r.fill(digest); err != nil {
		return err
	}
	if r.sums.add(digest); !bytes.Equal(digest, want) {
		return r.mismatch()
	}
	if n, err := io.ReadFull(r.from, r.buffer[:1]); n == 0 {
		return err
	}
	return fmt.Errorf("%w: more bytes follow its end, at byte %d", ErrDamaged, r.sums.size)
}

func (r *Reader) fill(data []byte) (int, error) {
	n, err := io.ReadFull(r.from, data)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: it ends after %d bytes", ErrCut, r.sums.size+int64(n))
	}
	return n, err
}

func (r *Reader) mismatch() error {
	return fmt.Errorf("%w: its first %d bytes do not match their checksum", ErrDamaged, r.sums.size)
}
