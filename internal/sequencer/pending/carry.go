package pending

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// Patience is how long another member has to carry its entries.
type Patience struct {
	// Its oldest must appear within this many rounds of becoming the oldest, unless they
	// take less than Brief.
	Rounds uint64
	Brief  time.Duration
	// A carrier that is only just quick enough has this many rounds for any entry, unless
	// they take less than Idle.
	AllRounds uint64
	// Idle is how long it has to open a round.
	Idle time.Duration
}

// TakeOver makes this member the carrier of the entries whose own has failed them. The log has
// had no round open since idleSince. It returns when to call again if that stays so. turn says
// how many times the patience this member gives a carrier.
func (p *Pool) TakeOver(now Moment, idleSince time.Duration, patience Patience, turn func(carrier int) int) (again time.Duration) {
	again = coolcore.Never
	for carrier := 1; carrier < len(p.lines); carrier++ {
		l := &p.lines[carrier]
		if l.count == 0 {
			continue
		}
		if l.review(now); carrier == p.self {
			continue
		}
		times := turn(carrier)
		passed := func(since Moment, rounds uint64, span time.Duration) bool {
			return now.Round >= since.Round+uint64(times)*rounds && now.Time >= since.Time+time.Duration(times)*span
		}
		deadline := max(l.since.Time, idleSince) + time.Duration(times)*patience.Idle
		if now.Time < deadline && !passed(l.since, patience.Rounds, patience.Brief) && !passed(l.first.arrived, patience.AllRounds, patience.Idle) {
			again = min(again, deadline)
			continue
		}
		for _, s := range l.all() {
			l.remove(s)
			p.lines[p.self].add(now, s)
		}
		p.stuck = false
	}
	return again
}

// Carries reports whether this member has entries of its own to carry.
func (p *Pool) Carries() bool { return !p.stuck && p.lines[p.self].count > 0 }

// Holds reports whether there is an entry that this member or another is to carry.
func (p *Pool) Holds() bool {
	return slices.ContainsFunc(p.lines[1:], func(l line) bool { return l.count > 0 })
}

// Own measures the entries that this member is to carry.
func (p *Pool) Own() (count, bytes int) { return p.lines[p.self].count, p.lines[p.self].bytes }

// Choose returns the entries of this member's next batch, oldest first. They stay in the pool
// until they are in the log, so those of a batch that was left out come first again. The
// limits are passed only by a single entry.
func (p *Pool) Choose(log Log, bytes, count int) (items []order.Item) {
	if !p.Carries() {
		return nil
	}
	defer clear(p.inBatch)
	var orphans []*Submission
	own := &p.lines[p.self]
	for _, s := range own.slots {
		if own.lacks(s) || p.chosen(s.Digest) {
			continue
		}
		if predecessor, named := entry.Predecessor(s.ID); named && !p.chosen(predecessor) && log.Find(predecessor) == 0 {
			if s.Since < log.Forgotten() && p.byDigest[predecessor] == nil {
				orphans = append(orphans, s) // its predecessor may have been forgotten
			}
			continue
		}
		if bytes -= s.Size(); len(items) > 0 && (bytes < 0 || len(items) == count) {
			break
		}
		items, p.inBatch[s.Digest] = append(items, s.Item), struct{}{}
	}
	for _, s := range orphans {
		p.doubt(s)
	}
	p.stuck = len(items) == 0
	return items
}

func (p *Pool) chosen(d entry.Digest) bool {
	_, found := p.inBatch[d]
	return found
}
