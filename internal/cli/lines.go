package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"golang.org/x/text/encoding/unicode"
)

// lineReader splits text into lines, however it was saved. It returns a line as soon as
// its end has come, and holds little more than the limit of one.
type lineReader struct {
	source      *bufio.Reader
	limit       int
	line        []byte
	count       int
	strayReturn atomic.Int64 // the first line with a carriage return that is not part of its end
}

func newLineReader(source io.Reader, limit int) *lineReader {
	return &lineReader{source: bufio.NewReaderSize(&stickyReader{source: source}, 64<<10), limit: limit}
}

// next returns a line without its end, which is valid until the next call, or io.EOF.
func (r *lineReader) next() ([]byte, error) {
	if r.count == 0 {
		if err := r.readMark(); err != nil {
			return nil, err
		}
	}
	r.line = r.line[:0]
	for err := bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull) && len(r.line) <= r.limit+len("\r"); {
		var part []byte
		part, err = r.source.ReadSlice('\n')
		r.line = append(r.line, part...)
		switch {
		case errors.Is(err, io.EOF) && len(r.line) == 0:
			return nil, io.EOF
		case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull):
			return nil, fmt.Errorf("cannot read line %d: %w", r.count+1, err)
		}
	}
	r.count++
	line, whole := bytes.CutSuffix(r.line, []byte("\n"))
	if whole {
		line = bytes.TrimSuffix(line, []byte("\r"))
	}
	if len(line) > r.limit {
		return nil, entryTooLarge(fmt.Sprint("line ", r.count), fmt.Sprint("more than ", r.limit, " bytes"), r.limit)
	}
	if bytes.IndexByte(line, '\r') >= 0 {
		r.strayReturn.CompareAndSwap(0, int64(r.count))
	}
	return line, nil
}

// readMark drops a byte-order mark, and makes UTF-8 of the text that one declares to be UTF-16.
func (r *lineReader) readMark() error {
	switch {
	case r.beginsWith("\xef\xbb\xbf"):
		_, _ = r.source.Discard(3) // they have been read
	case r.beginsWith("\xff\xfe\x00\x00"), r.beginsWith("\x00\x00\xfe\xff"):
		return errors.New("the lines are in UTF-32; convert them with 'iconv -f UTF-32 -t UTF-8'")
	case r.beginsWith("\xff\xfe"), r.beginsWith("\xfe\xff"):
		r.source = bufio.NewReader(unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder().Reader(r.source))
	}
	return nil
}

// beginsWith waits for no more bytes than it must, since a pipe's first line may be short.
func (r *lineReader) beginsWith(mark string) bool {
	for size := 1; size <= len(mark); size++ {
		if head, _ := r.source.Peek(size); string(head) != mark[:size] {
			return false
		}
	}
	return true
}

// stickyReader repeats its source's first error. A peek would otherwise use it up, and a
// terminal would be read again after Ctrl-D.
type stickyReader struct {
	source io.Reader
	err    error
}

func (r *stickyReader) Read(p []byte) (n int, err error) {
	if r.err == nil {
		n, r.err = r.source.Read(p)
	}
	return n, r.err
}
