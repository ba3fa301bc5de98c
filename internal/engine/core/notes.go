package core

import (
	"bytes"
	"crypto/sha256"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Note is a fact about an instance that is stored for operators. No decision rests on it.
type Note uint8

// The notes.
const (
	NoteFetched       Note = 1 + iota // see [Report.Fetched]
	NoteLateSame                      // see [LateSame]
	NoteLateDifferent                 // see [LateDifferent]
)

// Noted is a note to be stored.
type Noted struct {
	ID   names.ID
	Note Note
}

// LateInput is how the inputs that came too late to be taken compare with the decided value.
type LateInput uint8

// The results of that comparison.
const (
	LateNone LateInput = iota
	LateSame
	LateDifferent // at least one of them
)

func lateNote(same bool) Note {
	if same {
		return NoteLateSame
	}
	return NoteLateDifferent
}

// lateInputs remembers the inputs that came after the member had declared none, until
// there is a value to compare them with. Their clients may leave before that, so it keeps
// a digest. A restart forgets them.
type lateInputs struct {
	limit int
	byID  map[names.ID]lateDigest
}

type lateDigest struct {
	sum   [sha256.Size]byte
	mixed bool // there were different ones
}

func (l *lateInputs) add(id names.ID, value []byte) {
	if d, found := l.byID[id]; found {
		d.mixed = d.mixed || d.sum != sha256.Sum256(value)
		l.byID[id] = d
	} else if len(l.byID) < l.limit {
		l.byID[id] = lateDigest{sum: sha256.Sum256(value)}
	}
}

func (l *lateInputs) take(id names.ID, decided []byte) (same, found bool) {
	d, found := l.byID[id]
	delete(l.byID, id)
	return found && !d.mixed && d.sum == sha256.Sum256(decided), found
}

// isLate reports whether a proposal that was not taken is the member's first word on
// the name, and not a repeat.
func isLate(state coolcore.State) bool { return state.Input != coolcore.InputGiven }

// noteLate deals with a proposal that an instance has not taken, before its outcome is durable.
func (c *Core) noteLate(in *instance, value []byte) {
	switch state := in.protocol.State(); {
	case !isLate(state):
	case state.Outcome == coolcore.Pending:
		c.lateInputs.add(in.id, value)
	case state.Outcome == coolcore.Value:
		decided, _ := in.protocol.Value()
		c.out.note(in.id, lateNote(bytes.Equal(decided, value)))
		in.noting = true
	}
}

// replyDecided answers a proposal for a decided instance, once a late one is on record.
func (c *Core) replyDecided(r *Request, state coolcore.State, receipt Receipt) error {
	note, noted := lateNote(receipt.Same), true
	if isLate(state) && state.Outcome == coolcore.Value {
		var err error
		if noted, err = c.Store.HasNote(r.ID, note); err != nil {
			return err
		}
	}
	if noted {
		c.out.reply(r, receipt)
		return nil
	}
	c.out.note(r.ID, note)
	c.out.replyAfterCommit(nil, r, func() { c.out.reply(r, receipt) })
	return nil
}

// noteOutcome records what is known at the moment of an outcome.
func (c *Core) noteOutcome(d *Duties, in *instance, state coolcore.State, input []byte, hadInput bool) {
	value, _ := in.protocol.Value()
	if same, found := c.lateInputs.take(in.id, value); found && state.Outcome == coolcore.Value {
		d.Notes = append(d.Notes, Noted{in.id, lateNote(same)})
	}
	if isLate(state) && c.isMember(c.Self) && len(in.running) <= c.faults {
		d.Notes = append(d.Notes, Noted{in.id, NoteFetched})
	}
	// A member that has been away takes an input before it hears that the others are done.
	if hadInput && state.Outcome == coolcore.Value && !state.Holder() && comparisons(state, c.Self) <= c.faults {
		d.Notes = append(d.Notes, Noted{in.id, lateNote(bytes.Equal(input, value))})
	}
}

// comparisons counts the other members whose inputs have been compared with this one's.
func comparisons(state coolcore.State, self int) (count int) {
	for i, link := range state.Links {
		if link != bba.Unknown && i+1 != self {
			count++
		}
	}
	return count
}

func (c *Core) readNotes(id names.ID, r *Report) error {
	var has [NoteLateDifferent + 1]bool
	for note := NoteFetched; note <= NoteLateDifferent; note++ {
		var err error
		if has[note], err = c.Store.HasNote(id, note); err != nil {
			return err
		}
	}
	if r.Fetched = has[NoteFetched]; has[NoteLateDifferent] {
		r.Late = LateDifferent
	} else if has[NoteLateSame] {
		r.Late = LateSame
	}
	return nil
}
