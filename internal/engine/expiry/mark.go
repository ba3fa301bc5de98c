package expiry

import "time"

// longestSleep bounds how long a change of the wall clock goes unnoticed.
const longestSleep = time.Minute

// count reads more at once than mark does, as it needs no record.
func (s *Schedule) count() error {
	outcomes, err := s.node.Listed(s.progress.Counted, 16*s.tuning.Page)
	for _, o := range outcomes {
		if s.progress.Counted++; o.IsValue {
			s.accounts[o.ID.Leader].count(s.progress.Counted, o.Size)
		}
	}
	s.backlog = s.backlog || s.progress.Counted < s.node.Outcomes()
	return err
}

// mark finds the values that are due, oldest first.
func (s *Schedule) mark(date time.Time) error {
	for range s.tuning.Page {
		for _, a := range s.accounts {
			if found, err := s.findNext(a); !found {
				s.backlog = true
				return err
			}
		}
		a := s.firstDue(date)
		if a == nil {
			return nil
		}
		a.markedBytes += int64(a.pass().size)
		s.changed = true
	}
	s.backlog = true
	return nil
}

// findNext brings an account's mark to a value that is kept, or to its end. It reports false if
// that takes more than a page.
func (s *Schedule) findNext(a *account) (found bool, err error) {
	if len(a.mark.ahead) == 0 && !a.mark.atEnd(a.Last) {
		err = a.mark.readPage(s.node, s.tuning.Page, a.Last)
	}
	for err == nil && !a.nextKept && len(a.mark.ahead) > 0 {
		var kept bool
		if a.nextDecided, kept, err = s.node.Kept(a.mark.ahead[0].id); err == nil && kept {
			a.nextKept = true
		} else if err == nil {
			a.lastGone = a.pass().position
		}
	}
	return err == nil && (a.nextKept || a.mark.atEnd(a.Last)), err
}

// firstDue returns the account whose next value is the oldest one that is due, or nil.
func (s *Schedule) firstDue(date time.Time) (first *account) {
	var latest uint64
	for _, a := range s.accounts {
		latest = max(latest, a.Last)
	}
	s.unfit = s.overSize()
	for leader, a := range s.accounts {
		if !a.nextKept || first != nil && first.mark.before() < a.mark.before() {
			continue
		}
		// The latest value stays whatever its size, or its own proposer might never get to read it.
		if s.overAge(a.nextDecided, date) || s.unfit && a.unmarkedBytes() > s.share(leader) && a.mark.ahead[0].position < latest {
			first = a
		}
	}
	return first
}

func (s *Schedule) size() int64 { return s.policy.Beside(s.beside).Size }

func (s *Schedule) overSize() bool {
	var unmarked int64
	for _, a := range s.accounts {
		unmarked += a.unmarkedBytes()
	}
	return s.policy.Size > 0 && unmarked > s.size()
}

// share returns what an account is sure to keep, so that a leader cannot push out the values of
// others by broadcasting. The agreements have half of the size, and the leaders share the rest.
func (s *Schedule) share(leader int) int64 {
	if leader == 0 {
		return s.size() / 2
	}
	return s.size() / int64(2*(len(s.accounts)-1))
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

// load brings a page of an account's marked values into the window.
func (s *Schedule) load(a *account) (err error) {
	if len(a.load.ahead) == 0 && !a.load.atEnd(a.marked) {
		err = a.load.readPage(s.node, s.tuning.Page, a.marked)
	}
	leader, askAt := a.load.leader, s.passedAt+s.tuning.Retry
	if a.behind {
		askAt = s.passedAt + s.tuning.Pause // the others' claims may have come and been forgotten
	}
	for err == nil && len(a.load.ahead) > 0 && s.window.room(leader) > 0 {
		v, kept := a.load.ahead[0], true
		if v.position <= a.lastGone {
			if _, kept, err = s.node.Kept(v.id); err != nil {
				return err
			}
		}
		if a.load.take(); kept {
			s.window.add(askAt, v, s.node.Claimed(v.id))
			s.node.Announce(v.id, v.size)
		}
	}
	a.behind = !a.load.atEnd(a.marked)
	return err
}
