package main

import (
	"context"
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/cool-bft/cool/client"
)

// readBack is how many of the last entries a check reads. All would take as long as the load.
const readBack = 2048

// A ledger appends to a log that nobody else writes, and keeps what was acknowledged.
type ledger struct {
	client *client.Client
	seed   maphash.Seed

	mu       sync.Mutex
	receipts []receipt
}

type receipt struct{ index, digest uint64 }

func newLedger(c *client.Client) *ledger { return &ledger{client: c, seed: maphash.MakeSeed()} }

// append is an operation. It returns when t+1 members have given the entry one index.
func (l *ledger) append(ctx context.Context, _ string, value []byte) error {
	appended, err := l.client.Append(ctx, value)
	if err != nil {
		return err
	}
	r := receipt{appended.Index, maphash.Bytes(l.seed, value)}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.receipts = append(l.receipts, r)
	return nil
}

// entries returns how many were acknowledged.
func (l *ledger) entries() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.receipts)
}

// check fails unless the log has the acknowledged entries and no other. No append may be in flight.
func (l *ledger) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	last, err := l.client.LastIndex(ctx)
	if err != nil {
		return err
	}
	digests, err := digestsByIndex(l.receipts, last)
	if err != nil {
		return err
	}
	next := last - min(last, readBack) + 1
	for entry, err := range l.client.Log(ctx, client.LogOptions{From: next}) {
		if err != nil {
			return err
		}
		if entry.Index != next || next > last || maphash.Bytes(l.seed, entry.Value) != digests[next] {
			return fmt.Errorf("entry %d is not the one that was acknowledged", next)
		}
		next++
	}
	if next <= last {
		return fmt.Errorf("entry %d of %d could not be read", next, last)
	}
	return nil
}

// digestsByIndex fails unless there is one receipt for each index from 1 to last, and no other.
func digestsByIndex(receipts []receipt, last uint64) ([]uint64, error) {
	if uint64(len(receipts)) != last {
		return nil, fmt.Errorf("%d appends were acknowledged, and the log has %d entries", len(receipts), last)
	}
	digests, seen := make([]uint64, last+1), make([]bool, last+1)
	for _, r := range receipts {
		if r.index < 1 || r.index > last || seen[r.index] {
			return nil, fmt.Errorf("the index %d was acknowledged twice, or is not from 1 to %d", r.index, last)
		}
		digests[r.index], seen[r.index] = r.digest, true
	}
	return digests, nil
}
