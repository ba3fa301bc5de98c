package engine

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/store"
)

// ownReads stands for the node itself among the clients, each of which pays for its reads.
const ownReads = -1

// ExpiredError says that an entry has been deleted here, or was before this node could fetch it.
type ExpiredError struct {
	Index uint64
	First uint64 // the next entry that remains
}

func (e *ExpiredError) Error() string {
	return fmt.Sprintf("entry %d has expired, and the first that remains is %d; read from there", e.Index, e.First)
}

// FirstFor returns the first index that a reader from an index above 0 is to be told. It is
// above that index only if that entry has expired. A node that has left a gap still serves
// the entries before it, to a reader that asks for them.
func (l *Log) FirstFor(from uint64) (uint64, error) {
	tip := l.Tip()
	if from >= tip.First {
		return tip.First, nil
	}
	p, err := l.placement(max(from, tip.Expired+1))
	if p.First == 0 {
		return tip.First, err
	}
	return min(max(p.First, tip.Expired+1), tip.First), nil
}

func (l *Log) placement(index uint64) (p order.Placement, err error) {
	err = l.disk.use(func() (err error) {
		p, err = readPlacement(l.disk.store, index)
		return err
	})
	return p, err
}

// Entries returns applied entries from an index above 0 on, up to the end of their batch. It
// returns none if the node does not have that entry yet, and [Tip.Moved] then says when to try
// again. If it never will, the error is an [ExpiredError].
func (l *Log) Entries(ctx context.Context, client int, from uint64) ([]entry.Entry, error) {
	if first, err := l.FirstFor(from); err != nil {
		return nil, err
	} else if first > from {
		return nil, &ExpiredError{from, first}
	} else if from > l.Tip().Index {
		return nil, l.Err()
	}
	placement, err := l.placement(from)
	if err != nil {
		return nil, err
	} else if placement.First == 0 || placement.First > from {
		return nil, l.do(func(time.Duration) { l.sequencer.WriteNow() })
	}
	entries, err := l.sequencer.Protocols.Rules.Read(placement, from, func(member int) ([]byte, error) {
		return l.decidedValue(ctx, client, names.Batch(placement.Round, member))
	})
	if err != nil {
		// A deletion shows in the store a moment before it does in the tip.
		if status, _ := l.Status(); from <= status.Expired {
			return nil, nil
		}
	}
	return entries, err
}

// decidedValue returns the value of an instance that is known to have one.
func (l *Log) decidedValue(ctx context.Context, client int, id names.ID) ([]byte, error) {
	result, err := l.Get(ctx, Query{ID: id, Client: client, Wait: true, ValueUpTo: math.MaxInt})
	if err == nil && (result.Outcome != coolcore.Value || result.Expired) {
		err = fmt.Errorf("%w: %v has no value", store.ErrDamaged, id)
	}
	return result.Value, err
}
