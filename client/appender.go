package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"strconv"
	"sync"

	"github.com/cool-bft/cool/internal/entry"
)

// window bounds what an Appender has in flight.
type window struct{ entries, bytes int }

var defaultWindow = window{entries: 1024, bytes: 8 << 20}

// Appender appends entries in order, with many in flight. An entry is logged only after the
// one before it, so if the appender fails, the log has some first part of its entries.
// Other clients' entries may lie between them.
//
// One goroutine may call [Appender.Add] while another calls [Appender.Next].
type Appender struct {
	client *Client
	id     string // or empty, for random ones
	chosen []bool
	window window

	// Only Add uses these.
	added uint64
	last  *openEntry

	room, news chan struct{}

	mu       sync.Mutex
	flight   []inFlight // added, and not yet returned by Next
	bytes    int
	finished bool
	stopped  bool
}

type inFlight struct {
	*openEntry
	size int
}

// NewAppender returns an appender. It asks no node.
//
// With the option [ID], the entries' ids are ID.1, ID.2 and so on. Adding the same values
// under the same ID again then returns their first indexes and appends only those that are
// missing, as long as the first of them is within half a dedupe window of the log's end.
//
// It also takes the options [Nodes] and [Window].
func (c *Client) NewAppender(options ...Option) (*Appender, error) {
	id, chosen, w, err := c.appendSettings("NewAppender", options, "ID", "Nodes", "Window")
	if err != nil {
		return nil, err
	}
	return &Appender{
		client: c, id: id, chosen: chosen, window: cmp.Or(w, defaultWindow),
		room: make(chan struct{}, 1), news: make(chan struct{}, 1),
	}, nil
}

// Add copies value and sends it, without waiting for its result. While the window is full
// it waits for [Appender.Next] to return an earlier entry; ctx covers only that wait.
// If Add returns an error, the value was not sent.
func (p *Appender) Add(ctx context.Context, value []byte) error {
	if err := p.client.checkEntry(value); err != nil {
		return err
	}
	if err := p.awaitRoom(ctx, len(value)); err != nil {
		return err
	}
	id, err := p.nextID()
	if err != nil {
		return err
	}
	e := p.client.appends.newEntry(id, bytes.Clone(value), p.chosen)
	e.ownDigest() // the next entry names it
	e.ordered, e.after, e.patient = true, p.last, p.last != nil

	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped || p.finished {
		return ErrStopped
	}
	p.client.appends.add(e)
	p.added, p.last = p.added+1, e
	p.flight, p.bytes = append(p.flight, inFlight{e, len(value)}), p.bytes+len(value)
	signal(p.news)
	return nil
}

func (p *Appender) awaitRoom(ctx context.Context, size int) error {
	for ctx.Err() == nil {
		// Entries that wait behind a whole dedupe window of others would become too old.
		_, dedupe := p.client.appends.extent()
		most := min(uint64(p.window.entries), dedupe/4)
		p.mu.Lock()
		fits := p.stopped || len(p.flight) == 0 || uint64(len(p.flight)) < most && p.bytes+size <= p.window.bytes
		p.mu.Unlock()
		if fits {
			return nil
		}
		select {
		case <-p.room:
		case <-ctx.Done():
		case <-p.client.calls.Done():
			return ErrClosed
		}
	}
	return ctx.Err()
}

// nextID names the predecessor while the order depends on that. A user's ids name it for as
// long as they can, so that a second run has the same ones.
func (p *Appender) nextID() (string, error) {
	var id string
	if p.id == "" {
		id = rand.Text()
	} else {
		id = p.id + "." + strconv.FormatUint(p.added+1, 10)
	}
	last := p.last
	if last == nil {
		return id, nil
	}
	if !last.acknowledged() {
		return entry.After(id, last.digest), nil
	}
	end, dedupe := p.client.appends.extent()
	behind := end - min(end, last.appended.Index)
	// After an entry of an earlier run, any other id could log this one a second time.
	repeated := last.appended.Index <= last.since
	switch {
	case p.id == "", !repeated && behind > dedupe/2:
		return id, nil
	case behind >= dedupe:
		return "", errorf(ErrTooOld, "an earlier run appended the entry before this one at index %d, which has left the dedupe window; "+
			"read the log from there to see whether it has the id %q", last.appended.Index, id)
	}
	return entry.After(id, last.digest), nil
}

func (e *openEntry) acknowledged() bool {
	select {
	case <-e.done:
		return e.err == nil
	default:
		return false
	}
}

// extent returns an index that the log has reached, and its dedupe window.
func (a *appends) extent() (end, dedupe uint64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.reached, a.window
}

// Next waits for the result of the oldest entry that it has not returned yet.
//
// If that entry fails, or ctx ends, the appender stops. Next then returns each entry that is
// left at once, with its result or an [AppendError]. All entries before one that has a result
// are in the log. Next returns [io.EOF] when the appender has stopped or is finished, and no
// entry is left.
func (p *Appender) Next(ctx context.Context) (Appended, error) {
	e, err := p.oldest(ctx)
	if err != nil {
		return Appended{}, err
	}
	select {
	case <-e.done:
	default:
		select {
		case <-e.done:
		case <-ctx.Done():
			p.stop(ctx.Err())
		}
	}
	if e.err != nil {
		p.stop(ErrStopped)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bytes -= p.flight[0].size
	p.flight[0], p.flight = inFlight{}, p.flight[1:]
	signal(p.room)
	return e.appended, e.err
}

func (p *Appender) oldest(ctx context.Context) (*openEntry, error) {
	for {
		p.mu.Lock()
		flight, over := p.flight, p.finished || p.stopped
		p.mu.Unlock()
		switch {
		case len(flight) > 0:
			return flight[0].openEntry, nil
		case over:
			return nil, io.EOF
		}
		select {
		case <-p.news:
		case <-ctx.Done():
			p.stop(ctx.Err())
			return nil, ctx.Err()
		case <-p.client.calls.Done():
			p.stop(ErrClosed)
			return nil, ErrClosed
		}
	}
}

// Finish says that no more will be added, so that [Appender.Next] ends after the last entry.
func (p *Appender) Finish() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.finished = true
	signal(p.news)
}

// Close stops the appender, and gives up the entries in flight. [Appender.Next] still says
// what is known of each. Close may be repeated, and called from any goroutine.
func (p *Appender) Close() { p.stop(ErrStopped) }

func (p *Appender) stop(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopped {
		return
	}
	p.stopped = true
	entries := make([]*openEntry, len(p.flight))
	for i, e := range p.flight {
		entries[i] = e.openEntry
	}
	p.client.appends.giveUp(cause, entries...)
	signal(p.room)
	signal(p.news)
}
