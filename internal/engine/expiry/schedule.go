package expiry

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

// longestSleep bounds how long a change of the wall clock goes unnoticed.
const longestSleep = time.Minute

// Outcome is an entry in this node's list of outcomes.
type Outcome struct {
	ID      names.ID
	IsValue bool
	Size    int
}

// Node is what a [Schedule] needs of the node that it serves. After an error it is asked again.
type Node interface {
	// Outcomes returns the number of durable outcomes, and Listed up to limit that follow a position.
	Outcomes() uint64
	Listed(after uint64, limit int) ([]Outcome, error)
	// Kept reports whether a value has yet to expire, and when it was decided.
	Kept(id names.ID) (decided time.Time, kept bool, err error)
	// Claimed returns the members that have said that a value is due.
	Claimed(id names.ID) []int
	// Announce tells the members that a value is due, once [Schedule.Changes] is durable.
	Announce(id names.ID, size int)
	// Inquire queues a request to the members. [Schedule.Asking] is called when it leaves.
	Inquire(id names.ID)
	// Delete has a value deleted, and calls [Schedule.Freed]. It reports false if that must wait.
	Delete(id names.ID) bool
}

// Schedule walks through a node's outcomes from the oldest, finds the values that are due, and
// has them deleted once enough members agree.
type Schedule struct {
	tuning Tuning
	node   Node
	policy config.Retention
	beside int64 // bytes that the log keeps

	progress Progress
	changed  bool   // since it was last written
	written  uint64 // its Promised then
	promised uint64 // as far as that is durable

	marked      uint64    // the values up to here are due by the present policy
	markedBytes int64     // of those that are still kept
	nextDecided time.Time // of the value after them, if it was not due

	// The window follows the mark, and does not hold it back. Members whose lists are in
	// different orders could otherwise each wait for values that the others never reach.
	window   window
	loaded   uint64 // the due values up to here are in the window, or have expired
	lastGone uint64 // no value between it and marked has expired

	passedAt, passAt time.Duration
}

// NewSchedule returns a schedule that keeps everything. A deletion needs the given number of
// claims from other members.
func NewSchedule(tuning Tuning, node Node, claims int, stored Progress) *Schedule {
	s := &Schedule{
		tuning: tuning, node: node, progress: stored, written: stored.Promised, promised: stored.Promised,
		window: window{tuning: tuning, claims: claims},
	}
	s.restart()
	return s
}

// restart takes back no promise, but a value is deleted only if it is due by the present policy.
func (s *Schedule) restart() {
	s.marked, s.loaded, s.markedBytes, s.nextDecided = s.progress.Floor, s.progress.Floor, 0, time.Time{}
	s.window.clear()
	s.passAt = 0
}

// Retain sets the policy, and the bytes that the log keeps within it.
func (s *Schedule) Retain(policy config.Retention, beside int64) {
	if s.beside = beside; policy != s.policy {
		s.policy = policy
		s.restart()
	}
}

// NextAt returns when [Schedule.Advance] has work.
func (s *Schedule) NextAt() time.Duration {
	switch {
	case s.policy.KeepsAll():
		return coolcore.Never
	case len(s.window.ready) > 0:
		return s.passedAt + s.tuning.Pause
	case s.progress.Counted < s.node.Outcomes(), s.overSize() && !s.nextDecided.IsZero():
		return min(s.passAt, s.window.nextAt(), s.passedAt+s.tuning.Interval)
	default:
		return min(s.passAt, s.window.nextAt())
	}
}

// Advance does a bounded share of the work that is due.
func (s *Schedule) Advance(now time.Duration, date time.Time) {
	if now < s.NextAt() {
		return
	}
	s.passedAt, s.passAt = now, coolcore.Never
	s.window.deleteReady(now, s.node.Delete)
	err := s.count()
	if err == nil {
		err = s.mark(date)
	}
	if err == nil {
		err = s.load()
	}
	if err != nil {
		s.passAt = now + s.tuning.Retry
	} else if s.progress.Counted < s.node.Outcomes() || s.loaded < s.marked && s.window.room() > 0 {
		s.passIn(s.tuning.Pause)
	}
	s.window.ask(now, s.node.Inquire)
	s.progress.Floor = s.window.floor(s.loaded)
}

func (s *Schedule) passIn(d time.Duration) { s.passAt = min(s.passAt, s.passedAt+d) }

// count reads more than mark does, as it needs no record.
func (s *Schedule) count() error {
	outcomes, err := s.node.Listed(s.progress.Counted, 16*s.tuning.Page)
	for _, o := range outcomes {
		s.progress.Counted++
		s.progress.Listed += uint64(o.Size)
	}
	return err
}

func (s *Schedule) mark(date time.Time) error {
	if !s.nextDecided.IsZero() && !s.overSize() && !s.overAge(s.nextDecided, date) {
		return nil
	}
	s.nextDecided = time.Time{}
	outcomes, err := s.node.Listed(s.marked, int(min(uint64(s.tuning.Page), s.progress.Counted-s.marked)))
	for _, o := range outcomes {
		if due, err := s.markOne(o, date); !due {
			return err
		}
	}
	if s.marked < s.progress.Counted {
		s.passIn(s.tuning.Pause)
	}
	return err
}

// markOne moves the mark past an outcome, unless it is a value that is not due.
func (s *Schedule) markOne(o Outcome, date time.Time) (moved bool, err error) {
	if o.IsValue {
		decided, kept, err := s.node.Kept(o.ID)
		switch {
		case err != nil:
			return false, err
		case !kept:
			s.lastGone = s.marked + 1
		case s.overAge(decided, date) || s.overSize() && s.unmarkedBytes() > int64(o.Size):
			s.markedBytes += int64(o.Size)
		case s.overSize():
			return false, nil // the latest value stays whatever its size, until another comes
		default:
			s.nextDecided = decided
			return false, nil
		}
	}
	s.marked++
	if s.marked > s.progress.Promised {
		s.progress.Promised, s.changed = s.marked, true
	}
	return true, nil
}

func (s *Schedule) unmarkedBytes() int64 { return s.progress.kept() - s.markedBytes }

func (s *Schedule) overSize() bool {
	return s.policy.Size > 0 && s.unmarkedBytes() > s.policy.Beside(s.beside).Size
}

// overAge also sees to a pass at the time when it will be true.
func (s *Schedule) overAge(decided, date time.Time) bool {
	if s.policy.Age == 0 {
		return false
	}
	left := decided.Add(s.policy.Age).Sub(date)
	if left > 0 {
		s.passIn(min(max(left, s.tuning.Interval), longestSleep))
	}
	return left <= 0
}

// load brings due values into the window.
func (s *Schedule) load() error {
	outcomes, err := s.node.Listed(s.loaded, int(min(uint64(min(s.tuning.Page, s.window.room())), s.marked-s.loaded)))
	for _, o := range outcomes {
		kept := o.IsValue
		if kept && s.loaded < s.lastGone {
			if _, kept, err = s.node.Kept(o.ID); err != nil {
				return err
			}
		}
		if s.loaded++; kept {
			s.window.add(s.passedAt, o, s.loaded, s.node.Claimed(o.ID))
			s.node.Announce(o.ID, o.Size)
		}
	}
	return err
}

// Claimed takes a member's word that a value is due there.
func (s *Schedule) Claimed(member int, id names.ID) { s.window.claimed(member, id) }

// Asking calls ask for each of the members up to last that is still to be asked about a value.
func (s *Schedule) Asking(id names.ID, last int, ask func(member, size int)) {
	s.window.asking(id, last, ask)
}

// LinkUp has the members asked again soon, since one of them may have missed something.
func (s *Schedule) LinkUp(now time.Duration) { s.window.hasten(now) }

// Freed says that a value expires in this step. Its position is 0 if the node never had it.
func (s *Schedule) Freed(id names.ID, position uint64, size int) {
	s.progress.Freed += uint64(size)
	s.progress.Expired++
	s.changed = true
	switch {
	case position == 0:
	case position > s.marked:
		s.nextDecided = time.Time{}
	default:
		if s.markedBytes -= int64(size); position > s.loaded {
			s.lastGone = max(s.lastGone, position)
		}
	}
	s.window.remove(id)
	s.passIn(s.tuning.Interval)
}

// Changes returns what is to be stored with this step, or nil. [Schedule.Committed] must
// follow once it is durable.
func (s *Schedule) Changes() []byte {
	if !s.changed {
		return nil
	}
	s.changed, s.written = false, s.progress.Promised
	return s.progress.Encode()
}

// Committed says that the last result of [Schedule.Changes] is durable.
func (s *Schedule) Committed() { s.promised = s.written }

// Promised reports whether this node may say that the value at a position is due.
func (s *Schedule) Promised(position uint64) bool { return position != 0 && position <= s.promised }

// Begun reports whether any value is due or has expired.
func (s *Schedule) Begun() bool { return s.progress.Promised > 0 || s.progress.Expired > 0 }

// Load measures a schedule.
type Load struct {
	KeptBytes int64  // of decided values; they are counted only under a retention
	Expired   uint64 // values so far
	Due       int    // values in the window
	Overdue   int    // those of them that the members have been asked about in vain
}

// Load returns the present figures.
func (s *Schedule) Load() Load {
	load := Load{Expired: s.progress.Expired, Due: len(s.window.byID), Overdue: s.window.overdue}
	if !s.policy.KeepsAll() {
		load.KeptBytes = s.progress.kept()
	}
	return load
}
