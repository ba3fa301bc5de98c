package httpfront

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/config"
)

// body reads a request's body. Its only errors are io.EOF, at the true end, and problems.
type body struct {
	call  *call
	stall time.Duration
	limit int
	what  string // "value" or "entry"
	read  int
}

// openBody refuses what the headers show to be wrong. It reads nothing, so a caller that has
// sent Expect: 100-continue is not yet asked for the body.
func (s *Server) openBody(c *call, what string, limit int) (*body, error) {
	b := &body{call: c, stall: s.options.Limits.Stall, limit: limit, what: what}
	header := c.r.Header
	switch encoding := header.Get("Content-Encoding"); {
	case c.r.ContentLength > int64(limit):
		return nil, b.tooLarge()
	case c.r.ContentLength == 0 && header.Get("Content-Length") == "":
		return nil, lengthRequired.errorf("the request has no body; send the %s as its body, or Content-Length: 0 for an empty one", what)
	case header.Get("Content-Range") != "":
		return nil, invalid.errorf("the request has a Content-Range; send the whole %s in one request", what)
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		return nil, encodedBody.errorf("the request has a Content-Encoding; send the %s's own bytes, without that header", what)
	}
	return b, nil
}

func (b *body) tooLarge() error {
	return tooLarge.errorf("the %s is over the limit of %s; split it", b.what, config.FormatSize(b.limit))
}

func (b *body) Read(p []byte) (int, error) {
	c := b.call
	if !c.unread {
		return 0, io.EOF
	}
	// Reading ends at the body's end, when net/http removes the deadline.
	_ = c.control.SetReadDeadline(time.Now().Add(b.stall)) // if the connection is broken, the read says so
	n, err := c.r.Body.Read(p)
	switch b.read += n; {
	case b.read > b.limit:
		return 0, b.tooLarge()
	case err == nil:
		return n, nil
	case err == io.EOF:
		c.unread = false
		return n, io.EOF
	case errors.Is(err, os.ErrDeadlineExceeded):
		return n, stalled.errorf("no byte of the %s came for %v, so none of it was used; send it again", b.what, b.stall)
	}
	return n, incompleteBody.errorf("the %s broke off after %d bytes, so none of it was used: %v", b.what, b.read, err)
}

// small returns the whole body if it has at most smallValue bytes, and otherwise what it has
// read to find that out.
func (b *body) small() (data []byte, whole bool, err error) {
	length := b.call.r.ContentLength
	if length > smallValue {
		return nil, false, nil
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(length, 0)+bytes.MinRead))
	_, err = buffer.ReadFrom(io.LimitReader(b, smallValue+1))
	return buffer.Bytes(), buffer.Len() <= smallValue, err
}

// receive returns a value once all of it has come. It may be used until release is called.
func (s *Server) receive(b *body) (value []byte, release func(), err error) {
	head, whole, err := b.small()
	if whole || err != nil {
		return head, func() {}, err
	}
	ctx, most := b.call.r.Context(), b.call.r.ContentLength
	if most < 0 {
		most = int64(b.limit)
	}
	releaseDisk, err := s.quotas.uploadDisk.take(ctx, most)
	if err != nil {
		return nil, nil, err
	}
	defer releaseDisk()
	file, size, err := s.store(io.MultiReader(bytes.NewReader(head), b))
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	if release, err = s.quotas.uploadMemory.take(ctx, size); err != nil {
		return nil, nil, err
	}
	value = make([]byte, size)
	if _, err := file.ReadAt(value, 0); err != nil {
		release()
		return nil, nil, s.diskFailed(err)
	}
	return value, release, nil
}
