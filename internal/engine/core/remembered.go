package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/deadline"
	"github.com/cool-bft/cool/internal/names"
)

const (
	// maxParked bounds the input timers of parked instances. Beyond it, instances start
	// theirs afresh until the remembered ones have ended.
	maxParked = 1 << 16
	// parkedLife is how long a timer is kept once nothing more is due on it.
	parkedLife = time.Hour
)

// parked keeps the input timers of instances that have left memory unfinished. Every
// deadline of the round clock counts from that timer, so parking costs no time.
type parked struct {
	byID   map[names.ID]*inputTimer
	timers deadline.Queue[*inputTimer]
}

type inputTimer struct {
	id     names.ID
	since  time.Duration
	wakeAt time.Duration // when the instance must be back in memory, or Never
	timer  deadline.Timer[*inputTimer]
}

func newParked() parked { return parked{byID: map[names.ID]*inputTimer{}} }

func (p *parked) add(now time.Duration, id names.ID, since, wakeAt time.Duration) {
	if len(p.byID) >= maxParked {
		return
	}
	t := &inputTimer{id: id, since: since, wakeAt: wakeAt}
	if p.byID[id] = t; wakeAt == coolcore.Never {
		wakeAt = now + parkedLife
	}
	p.timers.Set(&t.timer, t, wakeAt)
}

func (p *parked) take(id names.ID) (since time.Duration, found bool) {
	t := p.byID[id]
	if t == nil {
		return 0, false
	}
	delete(p.byID, id)
	p.timers.Stop(&t.timer)
	return t.since, true
}

// wake reports each instance whose deadline has come, and again after every retry
// until its timer is taken.
func (p *parked) wake(now, retry time.Duration, due func(names.ID)) {
	for t := range p.timers.Due(now) {
		if t.wakeAt == coolcore.Never || now-t.wakeAt > parkedLife {
			delete(p.byID, t.id)
			continue
		}
		p.timers.Set(&t.timer, t, now+retry)
		due(t.id)
	}
}

// finished remembers the latest finished instances, which spares the store the
// look-ups for slower members' messages and lists.
type finished struct {
	limit      int
	young, old map[names.ID]summary
}

type summary struct {
	outcome coolcore.Outcome
	size    int // of the value
	late    latePayloads
}

func (f *finished) add(id names.ID, s summary) {
	if f.young == nil || len(f.young) >= f.limit {
		if f.young, f.old = f.old, f.young; f.young == nil {
			f.young = map[names.ID]summary{}
		}
		clear(f.young)
	}
	f.young[id] = s
}

// get returns a pending summary for an instance that is not remembered.
func (f *finished) get(id names.ID) summary {
	if s, found := f.young[id]; found {
		return s
	}
	return f.old[id]
}

// update does not make an instance young again, so that no peer can keep one here.
func (f *finished) update(id names.ID, s summary) {
	if _, found := f.young[id]; found {
		f.young[id] = s
	} else {
		f.old[id] = s
	}
}

// latePayloads lists the payloads that came for an instance after they were needed.
type latePayloads []latePayload

type latePayload struct {
	from uint8 // a member
	kind coolcore.Kind
}

// first reports whether this is the member's first late payload of its kind.
func (l *latePayloads) first(from int, kind coolcore.Kind) bool {
	p := latePayload{uint8(from), kind}
	if slices.Contains(*l, p) {
		return false
	}
	*l = append(*l, p)
	return true
}
