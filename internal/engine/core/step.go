package core

import (
	"bytes"
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
)

// WakeAt returns when the next step is due. It may be in the past, or [coolcore.Never].
func (c *Core) WakeAt() time.Duration {
	if c.out.pending || len(c.active.dirty) > 0 {
		return 0
	}
	return min(c.active.timers.Next(), c.parked.timers.Next(), c.sweep.at, c.reliefAt(),
		c.inquiries.NextAt(), c.tracker.NextAt(), c.clients.NextAt())
}

// Step acts on the events and timers so far. date is only written into records.
func (c *Core) Step(now time.Duration, date time.Time) *Duties {
	c.now = now
	c.noticeStalls()
	c.parked.wake(now, c.Tuning.MaxPatience, c.revive)
	c.sweepOn()
	c.tracker.Advance(now)
	c.reconsiderReads()
	c.inquiries.Send(now, c.inquire)
	c.relieve()
	duties := c.out.take()
	for _, in := range c.active.takeDirty() {
		if !in.gone() {
			c.advance(duties, in, date)
		}
	}
	return duties
}

func (c *Core) advance(d *Duties, in *instance, date time.Time) {
	input, hadInput := in.protocol.Value()
	duties := in.protocol.Advance(c.now)
	state := in.protocol.State()
	value, hasValue := in.protocol.Value()
	c.memory.Move(&in.share, in.share.Pool, max(in.share.Bytes, len(value)))
	c.releaseUnneeded(in, state)
	c.observe(in, state, duties.Output, date)
	if duties.NewValue && hasValue {
		c.chargeLeader(in, len(value))
	}
	if c.post(d, in, duties) || duties.Persist {
		in.progressAt, in.stalls = c.now, 0
	}
	justFinished := !in.finished && in.protocol.Finished()
	in.finished = in.finished || justFinished
	if c.planNext(in, duties); justFinished && !in.leaving {
		c.active.linger(in)
	}

	// An instance in which the node has said nothing binding leaves no trace.
	if !duties.Persist && (!in.stored || !justFinished && !in.leaving) {
		return
	}
	w := Write{
		ID: in.id, Handle: &in.handle, State: state.Clone(), Finished: in.finished, Started: in.started, Decided: in.decided,
		NewValue: duties.NewValue, HasValue: hasValue, Value: value, Staged: in.staged,
		IsInput: hadInput && hasValue && (!duties.Output || bytes.Equal(input, value)),
	}
	if duties.Output {
		w.decided = in
	}
	in.stored, in.staged = true, nil
	d.Writes, d.Sync = append(d.Writes, w), d.Sync || duties.Persist
}

// post sorts an instance's messages into the duties, and reports whether any is new.
func (c *Core) post(d *Duties, in *instance, duties coolcore.Duties) (news bool) {
	box := d.SendFirst
	if duties.Persist {
		box = d.SendLast
	}
	for i := range duties.Send {
		s := &duties.Send[i]
		box[s.To] = append(box[s.To], peermsg.Packet{ID: in.id, Message: s.Message, Phase: s.Phase, Bits: s.Bits})
		if s.Bits > 0 {
			news = true
		} else if size := s.Message.Payload.Len(); size > 0 {
			c.received.Repeated(c.now, s.To, in.id.Leader, size)
		}
	}
	return news
}

func (c *Core) observe(in *instance, state coolcore.State, output bool, date time.Time) {
	if in.started.IsZero() {
		in.started = date.Add(in.enteredAt - c.now)
	}
	if stage := state.Stage(); stage != in.stage {
		c.Observer.StageEnded(in.stage, c.now-in.stageAt)
		in.stage, in.stageAt = stage, c.now
	}
	if !output {
		return
	}
	in.decided = date
	value, _ := in.protocol.Value()
	c.Observer.Decided(Decision{
		ID: in.id, State: state, Size: len(value), Took: c.now - in.enteredAt,
		Missed: in.missed && state.Input != coolcore.InputGiven,
	})
	for _, member := range state.Corrected {
		// An honest member only ever vouches for a symbol of the decided value.
		if member != c.Self {
			c.Observer.Fault(member, fmt.Errorf("%w: a wrong symbol of the value of %v", coolcore.ErrFaulty, in.id))
		}
	}
}

// Committed says that the last step's duties have been carried out.
func (c *Core) Committed(now time.Duration) {
	c.now = now
	d := c.out.taken
	for i := range d.Writes {
		if w := &d.Writes[i]; w.decided != nil {
			c.announce(w)
		}
	}
	for _, f := range d.then {
		f()
	}
	for _, in := range c.active.stepped {
		// One that has had news meanwhile is needed after all, unless it is finished.
		if !in.gone() && in.leaving && (in.finished || !in.dirty) {
			c.remove(in)
		}
		in.leaving = false
	}
	d.reset()
	c.admitWaiting()
}

// announce makes a durable outcome known.
func (c *Core) announce(w *Write) {
	outcome := w.State.Outcome
	w.decided.outcome = outcome
	c.endDecoding(w.decided)
	c.tracker.Settled(c.now, w.ID)
	c.clients.Answer(w.ID, w.Value, w.IsInput, func(r *Request, same bool) {
		c.out.reply(r, Receipt{Outcome: outcome, Same: same && outcome == coolcore.Value, Size: len(w.Value)})
	})
}
