package httpfront

import (
	"context"
	"errors"
	"net/http"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/words"
)

func (s *Server) appendEntry(c *call) error {
	options, err := s.appendOptions(c.r.Header)
	if err != nil {
		return err
	}
	_, maxEntry := s.limitsOfCluster()
	body, err := s.openBody(c, "entry", maxEntry)
	if err != nil {
		return err
	}
	leave, err := s.quotas.calls.take(c.r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	value, _, err := body.small()
	if err != nil {
		return err
	}
	ctx, dog := watch(c.r.Context(), s.options.Timeout)
	defer dog.close()
	backend, done := s.backends.use()
	defer done()
	answer, err := backend.Append(ctx, value, options...)
	if err != nil {
		return problemOf(ctx, err)
	}
	c.answer(http.StatusOK, answer)
	return nil
}

func (s *Server) appendOptions(header http.Header) (options []client.Option, err error) {
	switch keys := header.Values("Idempotency-Key"); {
	case len(keys) > 1:
		return nil, invalid.errorf("there are %d Idempotency-Key headers; send one", len(keys))
	case len(keys) == 1:
		if err := entry.CheckOwnID(keys[0]); err != nil {
			return nil, invalid.errorf("Idempotency-Key: %v", err)
		}
		options = append(options, client.ID(keys[0]))
	}
	if s.options.Nodes != nil {
		options = append(options, client.Nodes(s.options.Nodes...))
	}
	return options, nil
}

// logStream is the answer to a read of the log.
type logStream struct {
	*call
	next  uint64 // 0 for the first entry that remains
	left  uint64 // 0 for no limit
	begun bool   // the status has been sent
}

func (s *Server) readLog(c *call) error {
	leave, err := s.quotas.readers.take(c.r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	out := &logStream{call: c, next: c.query.from, left: c.query.limit}
	if c.query.follow {
		err = s.followLog(out)
	} else {
		err = s.copyLog(out)
	}
	if err != nil && out.begun {
		out.breakOff(problemOf(c.r.Context(), err))
	}
	return err
}

// copyLog sends the entries up to the log's present end.
func (s *Server) copyLog(out *logStream) error {
	ctx, dog := watch(out.r.Context(), s.options.Timeout)
	defer dog.close()
	backend, done := s.backends.use()
	defer done()
	options := out.options()
	options.Unsure = func(reason error) {
		out.w.Header().Set("Cool-Warning", "the latest entries may be missing: "+words.Printable(reason.Error()))
	}
	for e, err := range backend.Log(ctx, options) {
		if err != nil {
			return problemOf(ctx, err)
		}
		dog.pause()
		if err := out.send(backend, e); err != nil {
			return err
		}
		dog.restart()
	}
	out.begin()
	return nil
}

// followLog sends entries until the limit, the caller or the server ends that.
func (s *Server) followLog(out *logStream) error {
	if err := s.checkStart(out); err != nil {
		return err
	}
	out.begin()
	if err := out.control.Flush(); err != nil {
		return err
	}
	for {
		if replaced, err := s.followBackend(out); !replaced {
			return err
		}
	}
}

// checkStart reads one entry, to find the errors that deserve a status. The client's follower
// cannot show that there are none, since it says nothing until an entry comes.
func (s *Server) checkStart(out *logStream) error {
	ctx, dog := watch(out.r.Context(), s.options.Timeout)
	defer dog.close()
	backend, done := s.backends.use()
	defer done()
	options := out.options()
	options.Limit = 1
	for _, err := range backend.Log(ctx, options) {
		if err != nil && !errors.Is(err, client.ErrPastEnd) {
			return problemOf(ctx, err)
		}
	}
	return nil
}

// followBackend follows the log for as long as one backend is in service.
func (s *Server) followBackend(out *logStream) (replaced bool, err error) {
	backend, done := s.backends.use()
	defer done()
	ctx, cancel := context.WithCancel(out.r.Context())
	defer cancel()
	defer context.AfterFunc(backend.inService, cancel)()
	options := out.options()
	options.Follow = true
	for e, err := range backend.Log(ctx, options) {
		switch retired := context.Cause(backend.inService); {
		case err == nil:
		case errors.Is(retired, errShuttingDown):
			return false, errShuttingDown
		default:
			return retired != nil && out.r.Context().Err() == nil, err
		}
		if err := errors.Join(out.send(backend, e), out.control.Flush()); err != nil {
			return false, err
		}
	}
	return false, nil
}

// options are for the entries that are still to be sent.
func (out *logStream) options() client.LogOptions {
	options := client.LogOptions{From: out.next, Limit: out.left}
	if out.next == 0 {
		options.Skipped = func(uint64) {} // the first line's index shows it
	}
	return options
}

func (out *logStream) begin() {
	if !out.begun {
		out.begun = true
		out.w.Header().Set("Content-Type", "application/x-ndjson")
		out.w.WriteHeader(http.StatusOK)
	}
}

func (out *logStream) send(backend Backend, e client.LogEntry) error {
	out.begin()
	if out.next = e.Index + 1; out.left > 0 {
		out.left--
	}
	return backend.WriteEntry(out.w, e)
}

// breakOff says in a last line what went wrong. It then breaks the connection, so that a
// caller that does not look at the lines cannot take the answer for complete.
func (out *logStream) breakOff(p problem) {
	p.From = out.next
	_, _ = out.w.Write(p.line()) // a caller that is gone cannot be told
	_ = out.control.Flush()
	panic(http.ErrAbortHandler)
}
