package client

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cool-bft/cool/internal/words"
)

// AppendError is the error of an entry that was not acknowledged.
type AppendError struct {
	ID string
	// MayBeLogged means that the entry may be in the log, or may still get there.
	// Otherwise no member admits to having taken it from this call. A faulty one may
	// have, so the safest repeat has the same id.
	MayBeLogged bool
	// Since is an index that the log had reached before the entry was sent.
	Since uint64
	Err   error // why the call ended
}

func (e *AppendError) Error() string {
	if !e.MayBeLogged {
		return fmt.Sprintf("%v; nothing was appended", e.Err)
	}
	return fmt.Sprintf("%v; the entry may or may not be in the log: to find out, read the log from index %d and look for the id %q",
		e.Err, e.Since+1, e.ID)
}

// Unwrap returns the cause.
func (e *AppendError) Unwrap() error { return e.Err }

var (
	errReadOnly  = &nodeError{"it lets this key read only", final}
	errForgotten = errors.New("it no longer remembers enough of the log to rule out a duplicate")
)

// judgeHeld fails an entry that has not been sent if it cannot be, and reports whether it did.
func (a *appends) judgeHeld(e *openEntry) bool {
	if a.upgrading() {
		e.patient = true // the members will be down in turn
		return false
	}
	waited := time.Since(e.began)
	// A member may yet serve while it is expected, and for a moment while it is down.
	hopeful := func(s *appendStream) bool {
		switch {
		case s.live:
			return false
		case s.expected():
			return e.patient || waited < answerLimit
		}
		return severityOf(s.problem) != final && (e.patient || waited < patience)
	}
	switch {
	case a.count(func(s *appendStream) bool { return s.live || hopeful(s) }) < a.client.witnesses():
	case a.count(func(s *appendStream) bool { return s.takes(e) || e.isFor(s.node.id) && hopeful(s) }) == 0:
	default:
		return false
	}
	a.fail(e, a.whyHeld(e))
	return true
}

// whyHeld explains why an entry has not been sent.
func (a *appends) whyHeld(e *openEntry) error {
	c := a.client
	var lacking []int
	readOnly := a.count(func(s *appendStream) bool { return e.isFor(s.node.id) && (!s.live || s.writable) }) == 0
	absent, unwilling := map[int]error{}, map[int]error{}
	for _, s := range a.streams {
		id, problem := s.node.id, error(errReadOnly)
		if !s.live {
			problem = s.absence()
			absent[id] = problem
		}
		if e.isFor(id) && !s.takes(e) {
			unwilling[id] = problem
		}
		if s.lacksLog() {
			lacking = append(lacking, id)
		}
	}
	switch {
	case a.upgrading():
		return errorf(ErrUnavailable, "waiting for %s to be upgraded: the log needs %d of the %d members to run a release that has it",
			words.Nodes(lacking), c.quorum(), len(c.members))
	case readOnly: // whether or not the others have answered yet
	case len(c.members)-len(absent) < c.witnesses():
		return c.noQuorum(c.witnesses(), absent)
	case a.carrierFor(e) != 0:
		return c.noQuorum(c.quorum(), absent)
	}
	return shortfall("no member takes the entry", unwilling)
}

func (s *appendStream) absence() error {
	if s.problem == nil {
		return errSilent
	}
	return s.problem
}

// judge ends an entry that has been released, if waiting can no longer help it.
func (a *appends) judge(e *openEntry) {
	if e.index != 0 {
		a.judgeResult(e)
		return
	}
	var tooOld, writers, forgetful, refusing, passing, failing int
	for i, s := range a.streams {
		c := &e.copies[i]
		if c.tooOld {
			tooOld++
		}
		if !s.live && c.state != answered && severityOf(s.problem) == final {
			failing++
		}
		if !s.takes(e) {
			continue
		}
		switch writers++; {
		case c.tooOld:
			forgetful++
		case c.state == deferred:
			passing++
		case c.state == rejected:
			refusing++
		}
	}
	noneLeft := writers > 0 && forgetful == writers
	if e.tooOldAt.IsZero() && (noneLeft || tooOld >= a.client.witnesses()) {
		e.tooOldAt = time.Now()
	}
	switch {
	// A member that still holds the entry gets a moment to carry it.
	case noneLeft, !e.tooOldAt.IsZero() && time.Since(e.tooOldAt) > patience:
		a.abandon(e, errorf(ErrTooOld, "the log has grown by more than its dedupe_window since the entry was sent, so the members cannot rule out a duplicate"))
	case writers > 0 && refusing == writers && !a.mayComeBack(e):
		a.abandon(e, shortfall("every member that was given the entry refused it", a.problems(e, false)))
	case len(a.streams)-failing < a.client.witnesses():
		a.abandon(e, a.client.noQuorum(a.client.witnesses(), a.problems(e, false)))
	case passing > 0 && passing+refusing == writers && !e.patient && !e.mayBeLogged():
		a.judgeBusy(e)
	}
}

// mayComeBack reports whether a member that could take the entry has yet to answer at all.
func (a *appends) mayComeBack(e *openEntry) bool {
	return time.Since(e.began) < patience && a.count(func(s *appendStream) bool { return e.isFor(s.node.id) && s.expected() }) > 0
}

// judgeBusy fails an entry that every member has refused for now, if that is for want of room.
func (a *appends) judgeBusy(e *openEntry) {
	full := map[int]error{}
	for i, s := range a.streams {
		if c := &e.copies[i]; s.takes(e) && c.state == deferred {
			if full[s.node.id] = c.refusal; severityOf(c.refusal) != busy {
				return
			}
		}
	}
	if !a.mayComeBack(e) {
		a.abandon(e, errorf(ErrBusy, "the log has no room at present (%s)", listed(full)))
	}
}

// judgeResult stops waiting for a result on which the members that have answered differ.
func (a *appends) judgeResult(e *openEntry) {
	limit := patience
	for i, s := range a.streams {
		if s.live && e.copies[i].state != answered && e.copies[i].state != rejected {
			limit = answerLimit
		}
	}
	if time.Since(e.indexAt) > limit {
		a.abandon(e, nil)
	}
}

// problems says what is wrong at each member that has given no index for an entry, and
// if silent is set, also names those that have simply not answered.
func (a *appends) problems(e *openEntry, silent bool) map[int]error {
	problems := map[int]error{}
	for i, s := range a.streams {
		switch c := &e.copies[i]; {
		case c.state == answered:
		case !s.live:
			problems[s.node.id] = s.absence()
		case c.tooOld:
			problems[s.node.id] = errForgotten
		case c.refusal != nil:
			problems[s.node.id] = c.refusal
		case silent && s.excluded:
			problems[s.node.id] = errors.New("excluded from the log's rounds at present")
		case silent:
			problems[s.node.id] = errors.New("in reach, but no word of it yet")
		}
	}
	return problems
}

func (a *appends) waitingFor(e *openEntry) string {
	if !e.released {
		return a.whyHeld(e).Error()
	}
	c := a.client
	text := fmt.Sprintf("waiting for %d members to report the entry in the log", c.witnesses())
	if problems := a.problems(e, true); len(problems) > 0 {
		text += " (" + listed(problems) + ")"
	}
	if a.count(func(s *appendStream) bool { return s.live }) < c.quorum() {
		text += fmt.Sprintf("; the log moves only while %d of the %d members run it", c.quorum(), len(c.members))
	}
	return text
}

// overdue returns the error of an entry whose context has ended.
func (a *appends) overdue(e *openEntry, cause error) error {
	if !e.released {
		return &kindError{a.whyHeld(e), []error{cause}}
	}
	kind := ErrUnavailable
	if e.mayBeLogged() {
		kind = ErrPending
	}
	return &kindError{errors.New(a.waitingFor(e)), []error{kind, cause}}
}

func listed(problems map[int]error) string {
	var parts []string
	for _, c := range complaintsOf(problems) {
		parts = append(parts, c.String())
	}
	return strings.Join(parts, "; ")
}
