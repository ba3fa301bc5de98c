package client

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/entry"
)

// Appended is the place and the result of an entry in the log, as t+1 members report them.
type Appended struct {
	Index uint64 // from 1
	ID    string // as in the log; an [Appender] may add the previous entry's name at the end
	// Result is what the state machine returned for the entry.
	Result []byte
	// ResultLost means that the entry was applied, but that t+1 members do not give one
	// result for it: it was too large, it is no longer kept, or their results differ.
	ResultLost bool
}

// Append adds value to the log as one entry, and returns its index and result. The
// entry is logged once, whatever fails meanwhile. Concurrent calls share requests, and
// have no order among them; an [Appender] keeps one.
//
// Unless an argument is wrong, the error is an [AppendError], which says whether the
// entry may be in the log all the same.
//
// It takes the options [ID] and [Nodes].
func (c *Client) Append(ctx context.Context, value []byte, options ...Option) (Appended, error) {
	id, chosen, _, err := c.appendSettings("Append", options, "ID", "Nodes")
	if err != nil {
		return Appended{}, err
	}
	if err := c.checkEntry(value); err != nil {
		return Appended{}, err
	}
	if id == "" {
		id = rand.Text()
	}
	if ctx.Err() != nil {
		return Appended{}, &AppendError{ID: id, Err: ctx.Err()}
	}
	e := c.appends.newEntry(id, value, chosen)
	if chosen != nil || c.appends.hasReaders.Load() {
		e.ownDigest() // here, where it holds up no other call
	}
	c.appends.add(e)
	select {
	case <-e.done:
	case <-ctx.Done():
		c.appends.giveUp(ctx.Err(), e)
	}
	return e.appended, e.err
}

// MaxEntry returns the size of the largest value that an entry can have.
func (c *Client) MaxEntry() int { return min(entry.MaxValue, c.cluster.MaxValue) }

// AppendDelay returns for how long the oldest append in progress has waited, and for
// what, in words that are safe to print. It asks no node, and returns zeros if there is none.
func (c *Client) AppendDelay() (waited time.Duration, reason string) {
	a := c.appends
	a.mu.Lock()
	defer a.mu.Unlock()
	var oldest *openEntry
	for _, e := range a.open {
		if oldest == nil || e.tag < oldest.tag {
			oldest = e
		}
	}
	if oldest == nil {
		return 0, ""
	}
	return time.Since(oldest.began), a.waitingFor(oldest)
}

// appendSettings checks the options of an append. The members that are chosen to get the
// entry are nil if all are.
func (c *Client) appendSettings(call string, options []Option, allowed ...string) (id string, chosen []bool, w window, err error) {
	if len(options) == 0 {
		return "", nil, w, nil
	}
	s, err := settingsOf(call, options, allowed...)
	if err != nil {
		return "", nil, w, err
	}
	if s.id != nil {
		if err := entry.CheckOwnID(*s.id); err != nil {
			return "", nil, w, errorf(ErrInvalid, "%w", err)
		}
		id = *s.id
	}
	if s.window != nil {
		if w = *s.window; w.entries < 1 || w.bytes < 1 {
			return "", nil, w, errorf(ErrInvalid, "the window has %d entries and %d bytes; give at least 1 of each", w.entries, w.bytes)
		}
	}
	if s.nodes != nil {
		chosen, err = c.chooseMembers(s.nodes)
	}
	return id, chosen, w, err
}

func (c *Client) chooseMembers(ids []int) ([]bool, error) {
	nodes, err := c.choose(ids)
	if err != nil {
		return nil, err
	}
	chosen := make([]bool, len(c.members))
	for _, n := range nodes {
		if n.id > len(c.members) {
			return nil, errorf(ErrInvalid, "node %d is a learner and takes no entries; choose from 1 to %d", n.id, len(c.members))
		}
		chosen[n.id-1] = true
	}
	return chosen, nil
}

func (c *Client) checkEntry(value []byte) error {
	if len(value) <= c.MaxEntry() {
		return nil
	}
	remedy := "split it, or propose it under a name and append the name"
	if c.MaxEntry() < entry.MaxValue {
		remedy = "split it, or raise limits.max_value on every node"
	}
	return errorf(ErrTooLarge, "the entry has %d bytes and the limit is %s; %s", len(value), config.FormatSize(c.MaxEntry()), remedy)
}
