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

// Entries returns applied entries from an index above 0 on, up to the end of their batch. It
// returns none if the node does not have that entry yet, and [Tip.Moved] then says when to try again.
func (l *Log) Entries(ctx context.Context, client int, from uint64) ([]entry.Entry, error) {
	if from > l.Tip().Index {
		return nil, l.Err()
	}
	var placement order.Placement
	err := l.disk.use(func() error {
		data, err := l.disk.store.Placement(from)
		if data != nil {
			if placement, err = order.DecodePlacement(data); err != nil {
				err = fmt.Errorf("%w: the place of entry %d: %w", store.ErrDamaged, from, err)
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	} else if placement.First == 0 || placement.First > from {
		return nil, l.do(func(time.Duration) { l.sequencer.WriteNow() })
	}
	return l.sequencer.Protocols.Rules.Read(placement, from, func(member int) ([]byte, error) {
		return l.decidedValue(ctx, client, names.Batch(placement.Round, member))
	})
}

// decidedValue returns the value of an instance that is known to have one.
func (l *Log) decidedValue(ctx context.Context, client int, id names.ID) ([]byte, error) {
	result, err := l.Get(ctx, Query{ID: id, Client: client, Wait: true, ValueUpTo: math.MaxInt})
	if err == nil && result.Outcome != coolcore.Value {
		err = fmt.Errorf("%w: %v has no value", store.ErrDamaged, id)
	}
	return result.Value, err
}

func (d *disk) Progress() ([]byte, error) {
	data, err := d.store.Progress()
	return data, d.checked(err)
}

func (d *disk) LastRound() (uint64, error) {
	round, err := d.store.LastRound()
	return round, d.checked(err)
}
