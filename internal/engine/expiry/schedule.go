package expiry

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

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
	changed  bool       // since it was last written
	accounts []*account // as in progress
	window   window

	passedAt, passAt time.Duration
	backlog          bool // the last pass has left work
	unfit            bool // it has left more than the size unmarked, and no value that it may mark
}

// NewSchedule returns a schedule that keeps everything. A deletion needs the given number of
// claims from other members.
func NewSchedule(tuning Tuning, node Node, claims int, stored Progress) *Schedule {
	s := &Schedule{tuning: tuning, node: node, progress: stored, window: window{tuning: tuning, claims: claims}}
	for i := range stored.Accounts {
		a := &stored.Accounts[i]
		s.accounts = append(s.accounts, &account{Account: a, written: a.Promised, promised: a.Promised})
	}
	return s
}

// Retain sets the policy, and the bytes that the log keeps within it.
func (s *Schedule) Retain(policy config.Retention, beside int64) {
	if policy != s.policy {
		for leader, a := range s.accounts {
			a.restart(leader)
		}
		s.window.clear()
		s.passAt = 0
	}
	if s.policy, s.beside = policy, beside; !s.unfit && s.overSize() {
		s.passIn(s.tuning.Interval)
	}
}

// NextAt returns when [Schedule.Advance] has work.
func (s *Schedule) NextAt() time.Duration {
	at := min(s.passAt, s.window.nextAt())
	switch {
	case s.policy.KeepsAll():
		return coolcore.Never
	case s.backlog || len(s.window.ready) > 0:
		return min(at, s.passedAt+s.tuning.Pause)
	case s.progress.Counted < s.node.Outcomes():
		return min(at, s.passedAt+s.tuning.Interval)
	default:
		return at
	}
}

// Advance does a bounded share of the work that is due.
func (s *Schedule) Advance(now time.Duration, date time.Time) {
	if now < s.NextAt() {
		return
	}
	s.passedAt, s.passAt, s.backlog = now, coolcore.Never, false
	s.window.deleteReady(now, s.node.Delete)
	err := s.count()
	if err == nil {
		err = s.mark(date)
	}
	for _, a := range s.accounts {
		if err == nil {
			err = s.load(a)
		}
		a.Floor = a.load.before()
	}
	s.window.ask(now, s.node.Inquire)
	for leader, a := range s.accounts {
		s.backlog = s.backlog || a.behind && s.window.room(leader) > 0
	}
	if err != nil {
		s.passAt, s.backlog = now+s.tuning.Retry, false
	}
	for v := range s.window.all {
		a := s.accounts[v.id.Leader]
		a.Floor = min(a.Floor, v.position-1)
	}
}

func (s *Schedule) passIn(d time.Duration) { s.passAt = min(s.passAt, s.passedAt+d) }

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
	s.accounts[id.Leader].freed(position, size)
	s.progress.Expired++
	s.changed = true
	s.window.remove(id)
	s.passIn(s.tuning.Interval)
}

// Changes returns what is to be stored with this step, or nil. [Schedule.Committed] must
// follow once it is durable.
func (s *Schedule) Changes() []byte {
	if !s.changed {
		return nil
	}
	s.changed = false
	for _, a := range s.accounts {
		a.written = a.Promised
	}
	return s.progress.Encode()
}

// Committed says that the last result of [Schedule.Changes] is durable.
func (s *Schedule) Committed() {
	for _, a := range s.accounts {
		a.promised = a.written
	}
}

// Promised reports whether this node may say that the value at a position is due.
func (s *Schedule) Promised(id names.ID, position uint64) bool {
	return position != 0 && position <= s.accounts[id.Leader].promised
}

// Begun reports whether any value may be due or have expired.
func (s *Schedule) Begun() bool { return s.progress.Counted > 0 || s.progress.Expired > 0 }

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
	for _, a := range s.accounts {
		if !s.policy.KeepsAll() {
			load.KeptBytes += a.kept()
		}
	}
	return load
}
