package engine

import (
	"container/heap"
	"errors"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// instance is an instance that is in memory.
type instance struct {
	id   names.ID
	core *coolcore.Instance

	record store.Record  // the loop's alone, once the instance is active
	stored bool          // likewise
	staged *store.Staged // the input, if its client has written it already

	outcome  coolcore.Outcome // as far as it is durable
	finished bool
	leaving  bool // the current pass takes it out of memory
	evict    bool // its room is needed
	dirty    bool

	pool  *pool
	bytes int    // charged to pool
	kept  []kept // charged to senders

	wakeAt     time.Duration
	heapIndex  int           // −1 when no timer is set
	progressAt time.Duration // when it last had something new to say
	stalls     int           // since then
	timed      bool          // it waits for a timer that parking would start again

	missed    bool // it is being fetched from members that have finished it
	startedAt time.Time
	decidedAt time.Time
	enteredAt time.Duration
	stage     coolcore.Stage
	stageAt   time.Duration
}

// activate brings an instance into memory, with all that waited for it in the lobby.
func (e *Engine) activate(g *guest, into *pool) (*instance, error) {
	value, err := e.loadValue(g)
	if err != nil {
		return nil, err
	}
	now := e.now()
	seat := coolcore.Seat{Self: e.self, Leader: g.id.Leader, Reachable: e.reachable}
	in := &instance{
		id: g.id, core: e.protocol.Resume(seat, g.record.State, value),
		record: g.record, stored: g.stored, outcome: g.record.State.Outcome,
		startedAt: g.record.Started, decidedAt: g.record.Decided,
		heapIndex: -1, progressAt: now, enteredAt: now, stage: g.record.State.Stage(), stageAt: now,
		missed: e.fetches[g.id].asked(),
	}
	if since, ok := e.waits[g.id]; ok {
		delete(e.waits, g.id)
		in.core.KeepWaiting(since)
	}
	if g.stored {
		e.syncMembers(in)
	} else {
		in.record.ID, in.startedAt = g.id, e.origin.Add(now)
	}
	e.active[g.id] = in
	in.charge(into, len(value))
	e.touch(in)
	e.admitGuest(g, in)
	if len(e.room.tickets[g.id]) > 0 {
		e.room.started = append(e.room.started, g.id)
	}
	return in, nil
}

// loadValue returns a guest's stored value, if it has one. A damaged one is read once.
func (e *Engine) loadValue(g *guest) ([]byte, error) {
	if !g.record.Value.Present() || e.damaged[g.id] != nil {
		return nil, e.damaged[g.id]
	}
	value, err := e.store.ReadValue(g.record)
	if errors.Is(err, store.ErrDamaged) {
		e.damaged[g.id] = err
	}
	return value, e.checked(err)
}

// remove forgets an instance whose state is in the store.
func (e *Engine) remove(in *instance) {
	delete(e.active, in.id)
	if in.finished {
		e.recent.add(in.id, in.outcome)
	} else {
		e.rememberWait(in)
	}
	if in.heapIndex >= 0 {
		heap.Remove(&e.timers, in.heapIndex)
	}
	if e.favoured == in {
		e.favoured = nil
	}
	in.charge(nil, 0)
	e.release(in, func(kept) bool { return true })
	in.core = nil // a list may still point here
}

// maxWaits bounds the input timers of parked instances. Beyond it, instances start
// theirs afresh until the remembered ones have ended.
const maxWaits = 1 << 16

func (e *Engine) rememberWait(in *instance) {
	if since, ok := in.core.WaitingSince(); ok && len(e.waits) < maxWaits {
		e.waits[in.id] = since
	}
}

// begun reports that the members have started an instance, and wait for its inputs.
func (e *Engine) begun(id names.ID) bool {
	_, waiting := e.waits[id]
	return waiting || e.active[id] != nil
}

func (in *instance) gone() bool { return in.core == nil }

// touch has the loop advance an instance.
func (e *Engine) touch(in *instance) {
	if !in.dirty {
		in.dirty = true
		e.next.dirty = append(e.next.dirty, in)
		if len(e.next.dirty) == 1 {
			signal(e.wake)
		}
	}
}

func (e *Engine) syncMembers(in *instance) {
	for member := 1; member <= e.protocol.Members(); member++ {
		in.core.Sync(member)
	}
}

const (
	minPatience = 200 * time.Millisecond
	maxPatience = time.Second
	// parkAfter is the number of stalls after which an instance that waits for no
	// timer is left to the sweep.
	parkAfter = 3
	// maxStallDoublings bounds the back-off between two stalls.
	maxStallDoublings = 4
)

// patience is how long an instance may stand still before messages are taken
// to be lost. Only traffic depends on it, never an outcome.
func (e *Engine) patience(in *instance) time.Duration {
	timeout := e.protocol.Config().RoundTimeout
	transfer := in.core.RoundTime() - timeout
	return min(max(2*timeout, minPatience), maxPatience) + 2*transfer
}

// stallAt returns when the instance next counts as stalled.
func (e *Engine) stallAt(in *instance) time.Duration {
	doublings := min(in.stalls, maxStallDoublings)
	periods := 1<<doublings + (in.stalls-doublings)<<maxStallDoublings
	return in.progressAt + time.Duration(periods)*e.patience(in)
}

// schedule makes sure that the instance is advanced at the given time or before.
func (e *Engine) schedule(in *instance, at time.Duration) {
	switch {
	case in.heapIndex < 0:
		in.wakeAt = at
		heap.Push(&e.timers, in)
	case at < in.wakeAt:
		in.wakeAt = at
		heap.Fix(&e.timers, in.heapIndex)
	}
}

// fireTimers touches the instances that are due.
func (e *Engine) fireTimers(now time.Duration) {
	for len(e.timers) > 0 && e.timers[0].wakeAt <= now {
		in := e.timers[0]
		heap.Pop(&e.timers)
		if !in.finished && now >= e.stallAt(in) {
			in.stalls++
			e.syncMembers(in)
		}
		e.touch(in)
	}
}

// timerHeap orders instances by wakeAt.
type timerHeap []*instance

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].wakeAt < h[j].wakeAt }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *timerHeap) Push(x any) {
	in := x.(*instance)
	in.heapIndex = len(*h)
	*h = append(*h, in)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	in := (*h)[last]
	(*h)[last], in.heapIndex = nil, -1
	*h = (*h)[:last]
	return in
}

// recentSize is about two seconds of instances at full speed.
const recentSize = 8192

// recent remembers the latest finished instances, which spares the store the
// look-ups for slower members' messages and lists.
type recent struct{ young, old map[names.ID]coolcore.Outcome }

func (r *recent) add(id names.ID, outcome coolcore.Outcome) {
	if r.young == nil || len(r.young) >= recentSize {
		r.young, r.old = r.old, r.young
		if r.young == nil {
			r.young = map[names.ID]coolcore.Outcome{}
		}
		clear(r.young)
	}
	r.young[id] = outcome
}

// outcome returns Pending for an instance that is not remembered.
func (r *recent) outcome(id names.ID) coolcore.Outcome {
	if outcome, ok := r.young[id]; ok {
		return outcome
	}
	return r.old[id]
}
