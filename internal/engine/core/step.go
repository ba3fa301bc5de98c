package core

import (
	"bytes"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/peermsg"
)

// WakeAt returns when the next step is due. It may be in the past, or [coolcore.Never].
func (c *Core) WakeAt() time.Duration {
	if c.out.pending || len(c.active.dirty) > 0 {
		return 0
	}
	return min(c.active.timers.Next(), c.parked.timers.Next(), c.sweep.at, c.reliefAt(), c.pacer.NextAt(), c.flushAt(),
		c.inquiries.NextAt(), c.tracker.NextAt(), c.clients.NextAt(), c.downloads.NextAt(), c.repairsAt(), c.expiryAt())
}

// Step acts on the events and timers so far. date is written into records, and tells their age.
func (c *Core) Step(now time.Duration, date time.Time) *Duties {
	c.now = now
	c.noticeStalls()
	for in := range c.pacer.Expired(now) {
		c.active.touch(in)
	}
	c.parked.wake(now, c.Tuning.MaxPatience, c.revive)
	c.sweepOn()
	c.tracker.Advance(now)
	c.startRepairs()
	c.downloads.Advance(now)
	c.reconsiderReads()
	c.stepExpiry(date)
	c.inquiries.Send(now, c.inquire)
	c.relieve()
	duties := c.out.take()
	for _, in := range c.active.takeDirty() {
		c.advance(duties, in, date)
	}
	if duties.Sync || c.flushAt() <= now {
		for in := range c.pacer.Flush() {
			c.active.join(in)
			c.advance(duties, in, date)
		}
	}
	return duties
}

func (c *Core) advance(d *Duties, in *instance, date time.Time) {
	if in.gone() {
		return
	}
	if in.skips {
		in.skips = false
		c.pacer.End(c.now, &in.delay, false)
		c.active.touch(in)
		return
	}
	if in.staging != nil {
		c.pacer.End(c.now, &in.delay, false)
		c.persistStaged(d, in)
		return
	}
	if in.dropped {
		c.leaveDropped(d, in)
		return
	}
	input, hadInput := in.protocol.Value()
	duties := in.protocol.AdvanceInto(c.now, c.out.envelopes)
	defer func() { c.out.envelopes = emptied(duties.Send) }()
	state := in.protocol.State()
	value, hasValue := in.protocol.Value()
	c.pacer.End(c.now, &in.delay, len(duties.Send) > 0)
	in.firmWritten = in.firmWritten || state.Binary.Firm()
	c.memory.Move(&in.share, in.share.Pool, max(in.share.Bytes, len(value)))
	c.releaseUnneeded(in, state)
	c.observe(in, state, duties.Output, date)
	if duties.Output {
		c.noteOutcome(d, in, state, input, hadInput)
	}
	if duties.NewValue && hasValue {
		c.chargeLeader(in, len(value))
	}
	if duties.Persist || slices.ContainsFunc(duties.Send, func(e coolcore.Envelope) bool { return e.Bits > 0 }) {
		in.progressAt, in.stalls = c.now, 0
	}
	justFinished := !in.finished && in.protocol.Finished()
	in.finished = in.finished || justFinished
	if c.planNext(in, duties); justFinished && !in.leaving {
		c.active.linger(in)
	}
	if !duties.Persist {
		c.post(&d.SendFirst, in, duties.Send)
		// An instance in which the node has said nothing binding leaves no trace.
		if in.stored && (justFinished || in.leaving) {
			d.Writes = append(d.Writes, in.write(duties, false))
		}
		return
	}
	w := in.write(duties, hadInput && hasValue && (!duties.Output || bytes.Equal(input, value)))
	if w.NewValue && w.Staged == nil && len(value) > c.Tuning.StageSize {
		c.beginStaging(d, in, w, duties.Send)
	} else {
		c.persist(d, in, w, duties.Send)
	}
}

// write returns the change to an instance's record after it has advanced.
func (in *instance) write(duties coolcore.Duties, isInput bool) Write {
	w := Write{
		ID: in.id, Handle: &in.handle, State: in.protocol.State().Clone(), Finished: in.finished,
		Started: in.started, Decided: in.decided, NewValue: duties.NewValue, IsInput: isInput,
	}
	if w.Value, w.HasValue = in.protocol.Value(); isInput {
		w.Staged = in.staged
	} else {
		w.Unused = in.staged
	}
	if duties.Output {
		w.decided = in
	}
	in.stored, in.staged = true, nil
	return w
}

// persist has a binding change synced, and only then its messages sent.
func (c *Core) persist(d *Duties, in *instance, w Write, send []coolcore.Envelope) {
	d.Writes, d.Sync = append(d.Writes, w), true
	c.post(&d.SendLast, in, send)
}

func (c *Core) post(out *Outgoing, in *instance, send []coolcore.Envelope) {
	for i := range send {
		e := &send[i]
		out.add(e.To, peermsg.Packet{ID: in.id, Message: e.Message, Phase: e.Phase, Bits: e.Bits})
		if size := e.Message.Payload.Len(); e.Bits == 0 && size > 0 {
			c.received.Repeated(c.now, e.To, in.id.Leader, size)
		}
	}
}

func (c *Core) observe(in *instance, state coolcore.State, output bool, date time.Time) {
	if in.started.IsZero() {
		in.started = date.Add(in.enteredAt - c.now)
	}
	in.hasInput = state.Input == coolcore.InputGiven
	at := c.now
	if output && in.foretoldAt != 0 {
		at = in.foretoldAt // no client has waited for the deferred write
	}
	if stage := state.Stage(); stage != in.stage {
		c.Observer.StageEnded(in.stage, max(at-in.stageAt, 0))
		in.stage, in.stageAt = stage, at
	}
	if !output {
		return
	}
	in.decided = date.Add(at - c.now)
	value, _ := in.protocol.Value()
	c.Observer.Decided(Decision{
		ID: in.id, State: state, Size: len(value), Took: at - in.enteredAt,
		Missed: in.missed && state.Input != coolcore.InputGiven,
	})
	c.blameWrong(in.id, state.Corrected)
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
	c.announceExpiries(d)
	for _, f := range d.then {
		if f.in != nil && f.in.staging != nil {
			f.in.staging.postpone(f)
		} else if !f.abandoned() {
			f.do()
		}
	}
	for _, in := range c.active.stepped {
		if in.staging != nil && in.staging.ended {
			c.endStaging(in)
		}
		if !in.gone() {
			c.noteFirm(in)
		}
		// One that has had news meanwhile is needed after all, unless it is finished.
		if !in.gone() && in.leaving && (in.finished || !in.dirty && !in.delay.Running()) {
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
	c.conclude(w.decided)
	c.endDecoding(w.decided)
	if w.NewValue && !c.repairs.Running(w.ID) {
		c.endDamage(w.ID) // of the input
	}
	c.tracker.Settled(c.now, w.ID, len(w.Value))
	c.clients.Answer(w.ID, w.Value, w.IsInput, func(r *Request, same bool) {
		receipt := Receipt{Outcome: outcome, Same: same && outcome == coolcore.Value, Size: len(w.Value)}
		if w.decided.noting {
			c.out.replyAfterCommit(nil, r, func() { c.out.reply(r, receipt) })
		} else {
			c.out.reply(r, receipt)
		}
	})
}
