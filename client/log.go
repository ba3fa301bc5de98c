package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"time"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// LogEntry is an entry at its place in the log.
type LogEntry struct {
	Index  uint64 // from 1, with no gaps
	Round  uint64
	Member int    // the member that put it in the log; nothing proves who wrote it
	ID     string // chosen by its writer, so it may not be safe to print
	Value  []byte
}

// LogOptions says what [Client.Log] reads. The zero value is the whole log.
type LogOptions struct {
	From   uint64 // the first index; 0 means 1
	Limit  uint64 // the most entries; 0 means any number
	Follow bool   // wait for further entries, through any outage
	Node   int    // if set, read only this node's copy, and compare it with no other

	// Unsure, if set, is told why the end of the log had to be taken from fewer than all
	// but t members. The latest entries may then be missing.
	Unsure func(reason error)
	// Skipped, if set, lets a read whose From has expired begin with the first entry that
	// remains, and is told that index. Once an entry has been returned, none is ever skipped.
	Skipped func(first uint64)
}

// Log returns the log's entries in their order, each as t+1 members give it. An error
// comes last, if there is one. A loop that is slow holds up no node, and no other call.
//
// Without Follow it ends where the log did when the loop began, so it has every append
// that was acknowledged before; see [LogOptions] for the exception. A From that is more
// than one past that end is [ErrPastEnd].
//
// If the next entry has been deleted, the error is an [ExpiredError] with the first index that
// remains. That also ends a loop that deletion overtakes.
func (c *Client) Log(ctx context.Context, options LogOptions) iter.Seq2[LogEntry, error] {
	return func(yield func(LogEntry, error) bool) {
		for options := options; ; {
			err := c.readLog(ctx, options, func(e LogEntry) bool { return yield(e, nil) })
			gone, expired := errors.AsType[*ExpiredError](err)
			if !expired || options.Skipped == nil || gone.Index != max(options.From, 1) {
				if err != nil {
					yield(LogEntry{}, err)
				}
				return
			}
			options.From = gone.First
			options.Skipped(gone.First)
		}
	}
}

// readLog passes entries to take, for as long as that returns true.
func (c *Client) readLog(ctx context.Context, options LogOptions, take func(LogEntry) bool) error {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	r, err := c.newLogReader(ctx, options)
	for more := err == nil; more && !r.ended; {
		var e LogEntry
		e, err = r.read()
		more = err == nil && take(e)
	}
	return err
}

func (c *Client) newLogReader(ctx context.Context, options LogOptions) (*logReader, error) {
	nodes, need := c.members, c.witnesses()
	if options.Node != 0 {
		chosen, err := c.choose([]int{options.Node})
		if err != nil {
			return nil, err
		}
		nodes, need = chosen, 1
	}
	r := &logReader{client: c, ctx: ctx, need: need, chosen: options.Node, follow: options.Follow, last: math.MaxUint64, pages: make(chan logPage)}
	from := max(options.From, 1)
	end, heard, err := r.findEnd(nodes, options)
	switch {
	case err != nil:
		return nil, err
	case options.Follow:
	case from-1 > end:
		whose := "the log"
		if options.Node != 0 {
			whose = fmt.Sprintf("node %d's copy of the log", options.Node)
		}
		return nil, errorf(ErrPastEnd, "index %d is past the end of %s, whose last index is %d; start earlier, or follow the log to wait for it", from, whose, end)
	default:
		r.last, r.ended = end, from > end
	}
	if !r.ended && options.Limit > 0 && options.Limit-1 < r.last-from {
		r.last = from + options.Limit - 1
	}
	if !r.ended {
		r.start(from, nodes, heard)
	}
	return r, nil
}

// findEnd checks that enough nodes answer. It returns the log's last index, and the nodes
// that have said anything.
func (r *logReader) findEnd(nodes []*node, options LogOptions) (end uint64, heard []int, err error) {
	c := r.client
	var unsure error
	if options.Node == 0 && !options.Follow {
		answer, reading, err := c.query(r.ctx, nil, answerLimit)
		if heard = slices.Collect(maps.Keys(reading.members)); err == nil || r.ctx.Err() != nil || len(heard) < r.need {
			return answer.Index, heard, err
		}
		// To ask the silent again would double the wait.
		nodes = slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return reading.members[n.id] == nil })
		unsure = err
	}
	p := gather(r.ctx, c, nodes, askExtent, func(p *poll[extent]) time.Duration {
		switch {
		case len(p.got) < r.need:
			return min(p.waitLimit(r.need), answerLimit)
		case options.Follow || p.expected() == 0:
			return 0
		}
		return p.afterGrace(r.need)
	})
	if len(p.got) < r.need || r.ctx.Err() != nil {
		return 0, nil, failed(r.ctx, r.tooFew(nodes, p.missing()))
	}
	if unsure != nil && options.Unsure != nil {
		options.Unsure(unsure)
	}
	extents := slices.SortedFunc(maps.Values(p.got), func(a, b extent) int { return cmp.Compare(a.last, b.last) })
	return extents[len(extents)-r.need].last, slices.Collect(maps.Keys(p.got)), nil
}

func (r *logReader) tooFew(nodes []*node, problems map[int]error) error {
	if len(nodes) == 1 {
		return shortfall(fmt.Sprintf("the log of node %d cannot be read", nodes[0].id), problems)
	}
	return r.client.noQuorum(r.need, problems)
}

// extent is a node's word on the first and last index of its own copy.
type extent struct{ first, last uint64 }

func askExtent(ctx context.Context, n *node) (extent, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := n.log.Read(ctx, &coolv1.ReadRequest{From: math.MaxUint64}) // which costs the node no read
	if err != nil {
		return extent{}, logFailure(err)
	}
	response, err := stream.Recv()
	if err != nil {
		return extent{}, logFailure(err)
	}
	return extent{response.GetFirstIndex(), response.GetLastIndex()}, nil
}
