package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// readHedge is how long the t+1 members that are read first may hold up the reader before
// it reads from all.
const readHedge = 100 * time.Millisecond

// logReader compares nodes' copies of the log, entry by entry. It holds two pages of each
// at most, so a node that runs ahead waits for the others.
type logReader struct {
	client *Client
	ctx    context.Context
	need   int
	chosen int // the node whose own copy is read, or 0
	follow bool
	last   uint64
	next   atomic.Uint64 // the sources read it, to resume there
	ended  bool

	nodes    []*node
	sources  []*logSource
	spare    []*node // not read yet
	pages    chan logPage
	began    time.Time
	lost     time.Duration // in waiting for support for an entry that had come
	outage   conditionTimer
	expiring conditionTimer
}

// logSource is one node's copy, as far as it has come.
type logSource struct {
	node    *node
	entries []*coolv1.LogEntry // with consecutive indexes
	problem error
	first   uint64        // where its copy begins, if that is the problem
	hungry  chan struct{} // asks for another page
	fed     bool          // a page has come, and no other has been asked for
}

// logPage is some entries of a source, or the reason why there are none.
type logPage struct {
	source  *logSource
	entries []*coolv1.LogEntry
	err     error
}

// start reads from as few nodes as will do, out of those heard. A follower reads from all,
// since it could not tell silent members from an idle log.
func (r *logReader) start(from uint64, nodes []*node, heard []int) {
	r.next.Store(from)
	r.nodes, r.began = nodes, time.Now()
	for _, n := range nodes {
		if r.follow || slices.Contains(heard[:r.need], n.id) {
			r.open(n)
		} else {
			r.spare = append(r.spare, n)
		}
	}
}

func (r *logReader) open(n *node) {
	s := &logSource{node: n, hungry: make(chan struct{}, 1)}
	r.sources = append(r.sources, s)
	r.client.spawn(func() { r.feed(s) })
}

func (r *logReader) widen() {
	for _, n := range r.spare {
		r.open(n)
	}
	r.spare = nil
}

// read returns the next entry.
func (r *logReader) read() (LogEntry, error) {
	index := r.next.Load()
	for r.ctx.Err() == nil {
		e, offers := r.agreed(index)
		if e != nil {
			if r.ended = index == r.last; !r.ended {
				r.next.Store(index + 1)
			}
			r.outage, r.expiring = conditionTimer{}, conditionTimer{}
			return LogEntry{Index: index, Round: e.GetRound(), Member: int(e.GetMember()), ID: e.GetId(), Value: e.GetValue()}, nil
		}
		if offers == len(r.nodes) {
			return LogEntry{}, fmt.Errorf("no %d members agree on entry %d, so more than %d are faulty; compare each node's own copy",
				r.need, index, r.need-1)
		}
		if offers >= r.need {
			r.widen()
		}
		if err := r.checkExpiry(); err != nil {
			return LogEntry{}, err
		}
		if err := r.wait(offers > 0); err != nil {
			return LogEntry{}, err
		}
	}
	return LogEntry{}, interrupted(r.ctx, r.lack())
}

// agreed returns the entry at index if enough sources have the same, and how many have any.
func (r *logReader) agreed(index uint64) (_ *coolv1.LogEntry, offers int) {
	for _, s := range r.sources {
		if len(s.entries) > 0 {
			s.entries = s.entries[min(index-s.entries[0].GetIndex(), uint64(len(s.entries))):]
		}
		if len(s.entries) > 0 {
			offers++
		} else if s.fed {
			s.entries, s.fed = nil, false
			signal(s.hungry)
		}
	}
	if offers < r.need {
		return nil, offers
	}
	for i, s := range r.sources {
		if len(s.entries) == 0 {
			continue
		}
		support := 1
		for _, other := range r.sources[i+1:] {
			if support < r.need && len(other.entries) > 0 && sameEntry(s.entries[0], other.entries[0]) {
				support++
			}
		}
		if support == r.need {
			return s.entries[0], offers
		}
	}
	return nil, offers
}

func sameEntry(a, b *coolv1.LogEntry) bool {
	return a.GetIndex() == b.GetIndex() && a.GetRound() == b.GetRound() && a.GetMember() == b.GetMember() &&
		a.GetId() == b.GetId() && bytes.Equal(a.GetValue(), b.GetValue())
}

// wait takes in one event. A source that is always a little late brings in the spare nodes too.
func (r *logReader) wait(offered bool) error {
	var hedge <-chan time.Time
	if r.spare != nil {
		hedge = time.After(readHedge)
	}
	began := time.Now()
	select {
	case page := <-r.pages:
		s := page.source
		if s.problem = clearer(s.problem, page.err); page.err == nil {
			s.entries, s.fed = page.entries, true
		}
		deleted, _ := errors.AsType[deletedError](page.err)
		s.first = deleted.first
		if offered {
			r.lost += time.Since(began)
		}
		if page.err != nil || r.lost > readHedge+time.Since(r.began)/4 {
			r.widen()
		}
	case <-hedge:
		r.widen()
	case <-r.outage.fired:
		return r.lack()
	case <-r.expiring.fired:
		return r.expired()
	case <-r.ctx.Done():
	}
	return r.checkSources()
}

// checkSources fails a read for which too few nodes are left.
func (r *logReader) checkSources() error {
	working, willing := len(r.nodes), len(r.nodes)
	for _, s := range r.sources {
		if s.problem != nil {
			working--
		}
		if severityOf(s.problem) == final || causeOf(s.problem) == notAdmitted {
			willing--
		}
	}
	if willing < r.need {
		return r.lack()
	}
	r.outage.set(working < r.need && !r.follow, outageLimit)
	return nil
}

func (r *logReader) lack() error {
	problems, silent := map[int]error{}, map[int]error{}
	for _, s := range r.sources {
		if s.problem != nil {
			problems[s.node.id], silent[s.node.id] = s.problem, s.problem
		} else if len(s.entries) == 0 {
			silent[s.node.id] = errors.New("not given yet")
		}
	}
	if len(r.nodes)-len(problems) < r.need {
		return fmt.Errorf("at entry %d: %w", r.next.Load(), r.tooFew(r.nodes, problems))
	}
	if len(silent) == 0 {
		return fmt.Errorf("the read ended before entry %d", r.next.Load())
	}
	return fmt.Errorf("waiting for entry %d (%s)", r.next.Load(), listed(silent))
}

// feed reads a node's copy through any number of streams, until it has given the last entry.
// A node that has deleted the next one is asked again, since the others may take the reader
// to where its copy begins.
func (r *logReader) feed(s *logSource) {
	var had uint64 // the last index that it has given
	for failures := 0; had < r.last; failures++ {
		before := had
		err := r.stream(s, &had)
		if had > before {
			failures = 0
		}
		if _, deleted := errors.AsType[deletedError](err); err != nil && !deleted {
			err = logFailure(err)
		}
		if err == nil || !send(r.ctx, r.pages, logPage{source: s, err: err}) || !s.node.pause(r.ctx, failures) {
			return
		}
	}
}

// stream passes on one stream's pages, each once the one before has been used.
func (r *logReader) stream(s *logSource, had *uint64) error {
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	*had = max(*had, r.next.Load()-1)
	// It follows in any case, since this node may lag behind the end that the others gave.
	request := &coolv1.ReadRequest{From: *had + 1, Follow: true}
	if r.last < math.MaxUint64 {
		request.Limit = r.last - *had
	}
	stream, err := s.node.log.Read(ctx, request)
	if err != nil {
		return err
	}
	for first := true; *had < r.last; first = false {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		entries := response.GetEntries()
		if len(entries) == 0 && response.GetFirstIndex() > *had+1 {
			return deletedError{response.GetFirstIndex()}
		}
		for i, e := range entries {
			if uint64(i) >= r.last-*had || e.GetIndex() != *had+1+uint64(i) {
				return errOtherEntries
			}
		}
		if *had += uint64(len(entries)); len(entries) == 0 && !first {
			continue
		}
		if !send(ctx, r.pages, logPage{source: s, entries: entries}) {
			return nil
		}
		select {
		case <-s.hungry:
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

var errOtherEntries = &nodeError{"it gave other entries than were asked for, and must be faulty", final}
