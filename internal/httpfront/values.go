package httpfront

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/cool-bft/cool/client"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/words"
)

// limitsOfCluster does not keep the backend, which may be replaced while a body arrives.
func (s *Server) limitsOfCluster() (_ client.Cluster, maxEntry int) {
	backend, done := s.backends.use()
	defer done()
	return backend.Cluster(), backend.MaxEntry()
}

func (s *Server) putValue(c *call) error {
	cluster, _ := s.limitsOfCluster()
	p, err := s.proposalOf(c, cluster)
	if err != nil {
		return err
	}
	body, err := s.openBody(c, "value", cluster.MaxValue)
	if err != nil {
		return err
	}
	leave, err := s.quotas.calls.take(c.r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	answer, err := s.propose(c.r.Context(), p, body)
	if err != nil {
		return err
	}
	status, err := statusOfProposal(answer)
	if err == nil {
		c.answer(status, answer)
	}
	return err
}

// proposalOf checks all that it can before the value is sent.
func (s *Server) proposalOf(c *call, cluster client.Cluster) (Proposal, error) {
	p := Proposal{Name: c.name, Leader: c.query.leader, Timeout: s.options.Timeout}
	if wait := c.query.wait; wait != nil && *wait > 0 {
		p.Timeout = *wait
	} else {
		p.NoWait = wait != nil
	}
	switch err := names.Check(p.Name); {
	case err != nil:
		return p, invalid.errorf("%v", err)
	case p.Leader == 0:
		p.Nodes = s.options.Nodes
	case p.Leader > cluster.Members:
		return p, invalid.errorf("node %d cannot lead a broadcast; choose a member, from 1 to %d", p.Leader, cluster.Members)
	case !s.mayGiveTo(p.Leader):
		return p, refused.errorf("this server gives values only to %s, so node %d cannot lead", words.Nodes(s.options.Nodes), p.Leader)
	}
	return p, nil
}

func (s *Server) propose(ctx context.Context, p Proposal, body *body) ([]byte, error) {
	value, release, err := s.receive(body)
	if err != nil {
		return nil, err
	}
	defer release()
	p.Value = value

	// The decided value may be fetched, to compare it or for its checksum.
	reserved := &reservation{quotas: []*quota{s.quotas.downloadMemory}}
	defer reserved.keep(0)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	backend, done := s.backends.use()
	defer done()
	return backend.Propose(client.BeforeDownload(ctx, reserved.take), p)
}

// statusOfProposal reads the answer itself, so that the two cannot disagree.
func statusOfProposal(answer []byte) (int, error) {
	var said struct {
		Outcome string
		Same    bool
	}
	switch err := json.Unmarshal(answer, &said); {
	case err != nil:
		return 0, err
	case said.Same:
		return http.StatusOK, nil
	case said.Outcome == client.Pending.String():
		return http.StatusAccepted, nil
	case said.Outcome == client.Expired.String():
		return http.StatusGone, nil
	}
	return http.StatusConflict, nil
}

func (s *Server) getValue(c *call) error {
	leave, err := s.quotas.calls.take(c.r.Context(), 1)
	if err != nil {
		return err
	}
	defer leave()
	reserved := &reservation{quotas: []*quota{s.quotas.downloadDisk, s.quotas.downloadMemory}}
	defer reserved.keep(0)
	result, err := s.fetch(c, reserved)
	if err != nil {
		return err
	}
	if result.Outcome != client.Value {
		return c.noValue(result.Outcome)
	}
	if len(result.Value) > smallValue {
		// Without a file the value is still served, and keeps its memory.
		if file, size, err := s.store(bytes.NewReader(result.Value)); err == nil {
			defer file.Close()
			reserved.keep(1)
			c.sendValue(io.NewSectionReader(file, 0, size), size)
			return nil
		}
	}
	c.sendValue(bytes.NewReader(result.Value), int64(len(result.Value)))
	return nil
}

func (s *Server) fetch(c *call, reserved *reservation) (client.Result, error) {
	if wait := c.query.wait; wait != nil && *wait > 0 {
		// The end of a wait does not show that there is no outcome, so the members are then asked.
		result, err := s.fetchWithin(*wait, c, reserved, client.Wait())
		if p, _ := errors.AsType[problem](err); p.Code != timedOut.code {
			return result, err
		}
	}
	return s.fetchWithin(s.options.Timeout, c, reserved)
}

// fetchWithin waits for the outcome up to a limit, and for the value for as long as it moves.
func (s *Server) fetchWithin(limit time.Duration, c *call, reserved *reservation, options ...client.Option) (client.Result, error) {
	ctx, dog := watch(c.r.Context(), s.options.Timeout)
	defer dog.close()
	dog.restartWith(limit)
	ctx = client.BeforeDownload(ctx, func(ctx context.Context, size int) error {
		dog.pause()
		defer dog.restart()
		return reserved.take(ctx, size)
	})
	received := 0
	progress := client.Progress(func(now, _ int) {
		if now > received {
			received = now
			dog.restart()
		}
	})
	backend, done := s.backends.use()
	defer done()
	result, err := backend.Get(ctx, c.name, append(options, client.Leader(c.query.leader), progress)...)
	if err != nil {
		return result, problemOf(ctx, err)
	}
	return result, nil
}

func (c *call) noValue(outcome client.Outcome) error {
	var p problem
	switch outcome {
	case client.Pending:
		p = pending.errorf("the name has no outcome yet; ask again later, or add the parameter wait")
	case client.NoAgreement:
		p = noAgreement.errorf("the members reached no agreement on this name, so it has no value")
	case client.Expired:
		p = expired.errorf("a value was decided for this name, and has since been deleted")
	}
	p.Name, p.Leader, p.Outcome = c.name, c.query.leader, outcome.String()
	return p
}

func (c *call) sendValue(value io.Reader, size int64) {
	header := c.w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", "attachment")
	header.Set("Content-Length", strconv.FormatInt(size, 10))
	_, _ = io.Copy(c.w, value) // after an error, the caller gets less than Content-Length
}
