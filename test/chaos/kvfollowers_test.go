//go:build unix

package chaos

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cool-bft/cool/client"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// What a run with a retention must see of the log.
const overtaken = "readers told that entries have expired"

// followers read the log while the faults go on. They share one copy of it, with which each
// compares what it is given.
type followers struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu         sync.Mutex
	entries    map[uint64]client.LogEntry
	deletions  []deletion
	violations []violation
}

// deletion is an honest word that the entries before an index are gone.
type deletion struct {
	first uint64
	seen  time.Time
	by    string
	// unheld says that the node never had the last of them. One that returns by a checkpoint
	// fetches only from the first checkpoint after what the others have deleted.
	unheld bool
}

// follower reads the word of t+1 members, or one node's own copy.
type follower struct {
	node  int
	pause time.Duration // after every few entries, so that deletion overtakes it
	next  atomic.Uint64
}

func (f *follower) String() string {
	if f.node == 0 {
		return "a client"
	}
	return fmt.Sprint("a reader of node ", f.node)
}

func (r *kvRun) newFollowers() *followers {
	fs := &followers{entries: map[uint64]client.LogEntry{}}
	fs.ctx, fs.stop = context.WithCancel(r.t.Context())
	r.t.Cleanup(fs.running.Wait)
	return fs
}

// follow reads from the first entry on, until ctx ends. It goes on after deleted ones.
func (r *kvRun) follow(ctx context.Context, f *follower) *follower {
	f.next.Store(1)
	r.followers.running.Go(func() {
		for ctx.Err() == nil {
			options, pause := client.LogOptions{From: f.next.Load(), Follow: true, Node: f.node}, 10*time.Millisecond
			if f.pause > 0 {
				options.Limit = 8
			}
			for e, err := range r.connections.Load().client.Log(ctx, options) {
				if gone, expired := errors.AsType[*client.ExpiredError](err); expired {
					r.followers.noteExpiry(f, gone)
					r.signs.add(overtaken)
				} else if err == nil {
					r.followers.noteEntry(f, e)
					pause = max(pause, f.pause)
				}
			}
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
	})
	return f
}

func (fs *followers) noteEntry(f *follower, e client.LogEntry) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if next := f.next.Swap(e.Index + 1); e.Index != next {
		fs.flag(skipped, "%v wanted entry %d, and got %d", f, next, e.Index)
	}
	if other, known := fs.entries[e.Index]; !known {
		fs.entries[e.Index] = e
	} else if !sameEntry(e, other) {
		fs.flag(twoLogs, "%v got %+v, and another got %+v", f, e, other)
	}
}

func sameEntry(a, b client.LogEntry) bool {
	return a.Index == b.Index && a.Round == b.Round && a.Member == b.Member && a.ID == b.ID && bytes.Equal(a.Value, b.Value)
}

func (fs *followers) noteExpiry(f *follower, gone *client.ExpiredError) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if next := f.next.Swap(gone.First); gone.Index != next || gone.First <= next {
		fs.flag(skipped, "%v wanted entry %d, and was told: %v", f, next, gone)
	}
	fs.deletions = append(fs.deletions, deletion{first: gone.Index + 1, seen: time.Now(), by: f.String()})
}

// flag needs the lock.
func (fs *followers) flag(f failure, format string, args ...any) {
	fs.violations = append(fs.violations, violation{f, fmt.Sprintf(format, args...)})
}

// watchFirstIndexes notes each honest node's deletions soon after they are made.
func (r *kvRun) watchFirstIndexes() {
	fs := r.followers
	for _, node := range r.honest {
		fs.running.Go(func() {
			for first, held := uint64(1), uint64(0); fs.ctx.Err() == nil; time.Sleep(200 * time.Millisecond) {
				status, _ := r.connections.Load().remotes[node].Status(fs.ctx, new(coolv1.StatusRequest)) // it may be down
				if log := status.GetLog(); log != nil && log.GetMissing() == 0 {
					if log.GetFirstIndex() > first {
						fs.mu.Lock()
						fs.deletions = append(fs.deletions, deletion{log.GetFirstIndex(), time.Now(), fmt.Sprint("node ", node), log.GetFirstIndex() > held+1})
						fs.mu.Unlock()
					}
					first, held = log.GetFirstIndex(), log.GetLastIndex()
				}
			}
		})
	}
}

// awaitFollowers waits until each has passed an index, for as long as it moves.
func (r *kvRun) awaitFollowers(index uint64, all ...*follower) {
	for _, f := range all {
		for at := f.next.Load(); at <= index && len(r.violations) == 0; at = f.next.Load() {
			r.await(stalled, func() error {
				if f.next.Load() == at {
					return fmt.Errorf("%v waits for entry %d of %d%s", f, at, index, r.describeLogs())
				}
				return nil
			})
		}
	}
}

// missedID stands for an entry that was deleted before any follower had read it.
const missedID = "\x00missed"

// log stops the followers, and returns what they have read up to an index.
func (fs *followers) log(last uint64) []client.LogEntry {
	fs.stop()
	fs.running.Wait()
	log := make([]client.LogEntry, last)
	for i := range log {
		var read bool
		if log[i], read = fs.entries[uint64(i+1)]; !read {
			log[i] = client.LogEntry{Index: uint64(i + 1), ID: missedID}
		}
	}
	return log
}

// checkDeletions takes an entry to be no older than the call of any write before it.
func checkDeletions(h *kvHistory, deletions []deletion, allowed retentions, flag flagFunc) {
	var writes []*operation
	for _, o := range h.operations {
		if o.Op != "get" && o.ending == answered {
			writes = append(writes, o)
		}
	}
	slices.SortFunc(writes, func(a, b *operation) int { return cmp.Compare(a.index, b.index) })
	slices.SortFunc(deletions, func(a, b deletion) int { return cmp.Compare(a.first, b.first) })
	var called time.Duration
	for _, d := range deletions {
		for ; len(writes) > 0 && writes[0].index < d.first; writes = writes[1:] {
			called = max(called, writes[0].called)
		}
		neverHeld := func(other deletion) bool {
			return other.unheld && other.first >= d.first && other.seen.Before(d.seen.Add(settling))
		}
		if began := h.origin.Add(called); !allowed.allow(began, d.seen) && !slices.ContainsFunc(deletions, neverHeld) {
			flag(expiredEarly, "%s had no entry %d at %s, after at most %v", d.by, d.first-1, d.seen.Format(time.StampMilli), d.seen.Sub(began))
		}
	}
}
