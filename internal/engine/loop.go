package engine

import (
	"bytes"
	"context"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/store"
	"github.com/cool-bft/cool/internal/transport"
)

// work is what has been left for the loop.
type work struct {
	dirty   []*instance
	cursors map[int]store.Cursor
	durable []func() // to run, under the lock, once all that is in memory now is on disk
}

// pass is one turn of the loop. Its slices are reused.
type pass struct {
	work
	saves  []save
	sync   bool
	early  outbox // rests on nothing in this pass's batch
	late   outbox
	wakeAt time.Duration
}

// save is a change to one instance's record.
type save struct {
	in        *instance
	state     coolcore.State
	finished  bool
	output    bool
	keptInput bool // the decided value is the member's input
	newValue  bool
	hasValue  bool
	value     []byte
	staged    *store.Staged
}

// outbox holds packets by receiver.
type outbox [][]transport.Packet

func (o outbox) send(links Links) {
	for to, packets := range o {
		if len(packets) > 0 {
			links.Send(to, packets)
			clear(packets)
			o[to] = packets[:0]
		}
	}
}

// loop is the only writer of the store, and the only sender of what instances say.
func (e *Engine) loop(ctx context.Context) error {
	p := &pass{early: make(outbox, len(e.peers)), late: make(outbox, len(e.peers))}
	timer, armed := time.NewTimer(0), time.Duration(0)
	defer timer.Stop()
	for {
		select {
		case <-e.wake:
		case <-timer.C:
			armed = coolcore.Never
		case <-ctx.Done():
			return nil
		}
		e.prepare(p)
		p.early.send(e.links)
		if err := e.commit(p); err != nil {
			return err
		}
		p.late.send(e.links)
		e.complete(p)
		if p.wakeAt < armed {
			armed = p.wakeAt
			timer.Reset(armed - e.now())
		}
	}
}

// afterCommit runs f under the lock, once the present state of every instance
// that has been touched is durable.
func (e *Engine) afterCommit(f func()) {
	e.next.durable = append(e.next.durable, f)
	signal(e.wake)
}

// prepare advances the instances that have changed.
func (e *Engine) prepare(p *pass) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := e.now()
	e.fireTimers(now)
	e.relieve(now)
	p.work, e.next = e.next, p.work
	select {
	case <-e.wake: // this pass serves it
	default:
	}
	for _, in := range p.dirty {
		in.dirty = false
		if !in.gone() {
			e.advance(p, in, now)
		}
	}
}

func (e *Engine) advance(p *pass, in *instance, now time.Duration) {
	input, hadInput := in.core.Value()
	duties := in.core.Advance(now)
	state := in.core.State()
	value, hasValue := in.core.Value()
	in.charge(in.pool, max(in.bytes, len(value)))
	e.releaseMatched(in, state)
	e.observe(in, state, duties.Output, len(value), now)
	if e.post(p, in, duties, now) || duties.Persist {
		in.progressAt, in.stalls = now, 0
	}

	justFinished := !in.finished && in.core.Finished()
	in.finished = in.finished || justFinished
	since, _ := in.core.WaitingSince()
	in.timed = duties.WakeAt != coolcore.Never && duties.WakeAt != since+e.protocol.Config().InputWait
	idle := in.stalls >= parkAfter && duties.WakeAt == coolcore.Never
	in.leaving = duties.Done || in.evict || idle && !in.finished
	in.evict = false
	switch {
	case in.leaving:
	case in.finished:
		e.schedule(in, duties.WakeAt)
		if justFinished {
			in.pool.linger(in)
		}
	default:
		e.schedule(in, min(duties.WakeAt, e.stallAt(in)))
	}

	// An instance that the node has no stake in leaves no trace.
	if duties.Persist || in.stored && (justFinished || in.leaving) {
		in.stored = true
		p.sync = p.sync || duties.Persist
		p.saves = append(p.saves, save{
			in: in, state: state.Clone(), finished: in.finished, output: duties.Output,
			keptInput: duties.Output && hadInput && hasValue && bytes.Equal(input, value),
			newValue:  duties.NewValue, hasValue: hasValue, value: value, staged: in.staged,
		})
		in.staged = nil
	}
}

// post sorts an instance's messages into the pass, and reports whether any is new.
func (e *Engine) post(p *pass, in *instance, duties coolcore.Duties, now time.Duration) (news bool) {
	box := p.early
	if duties.Persist {
		box = p.late
	}
	for i := range duties.Send {
		s := &duties.Send[i]
		box[s.To] = append(box[s.To], transport.Packet{ID: in.id, Message: s.Message, Phase: s.Phase, Bits: s.Bits})
		if s.Bits > 0 {
			news = true
		} else if size := s.Message.Payload.Len(); size > 0 {
			e.peers[s.To].signals.charge(now, bytesCost(size))
		}
	}
	return news
}

// commit writes the pass's changes as one batch.
func (e *Engine) commit(p *pass) error {
	if len(p.saves) == 0 && len(p.cursors) == 0 {
		return e.store.Err()
	}
	began := time.Now()
	batch := e.store.NewBatch()
	for i := range p.saves {
		if err := e.write(batch, &p.saves[i]); err != nil {
			return err
		}
	}
	for member, cursor := range p.cursors {
		batch.SetCursor(member, cursor)
	}
	if err := batch.Commit(p.sync); err != nil {
		return err
	}
	if p.sync {
		e.metrics.SyncDuration.Observe(time.Since(began).Seconds())
	}
	return nil
}

func (e *Engine) write(batch *store.Batch, s *save) error {
	record := &s.in.record
	record.State, record.Finished = s.state, s.finished
	record.Started, record.Decided = s.in.startedAt, s.in.decidedAt
	if s.staged != nil && s.output && !s.keptInput {
		e.store.Discard(*s.staged) // the input was outvoted before it was ever stored
		s.staged = nil
	}
	switch {
	case !s.newValue:
	case !s.hasValue:
		batch.DropValue(record)
	case s.staged != nil:
		batch.SetValue(record, *s.staged)
	default:
		staged, err := e.store.Stage(s.value)
		if err != nil {
			return err
		}
		batch.SetValue(record, staged)
	}
	batch.Save(record)
	return nil
}

// complete acts on what is now durable.
func (e *Engine) complete(p *pass) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for i := range p.saves {
		if s := &p.saves[i]; s.output {
			e.announce(s)
		}
	}
	for _, f := range p.durable {
		f()
	}
	for _, in := range p.dirty {
		// One that has had news meanwhile is needed after all, unless it is finished.
		if !in.gone() && in.leaving && (in.finished || !in.dirty) {
			e.remove(in)
		}
		in.leaving = false
	}
	e.grantTickets()
	e.serveLines()

	p.wakeAt = e.reliefAt()
	if len(e.timers) > 0 {
		p.wakeAt = min(p.wakeAt, e.timers[0].wakeAt)
	}
	p.reset()
}

func (p *pass) reset() {
	clear(p.dirty)
	clear(p.durable)
	clear(p.cursors)
	clear(p.saves)
	p.dirty, p.durable, p.saves, p.sync = p.dirty[:0], p.durable[:0], p.saves[:0], false
}

// announce makes a durable outcome known.
func (e *Engine) announce(s *save) {
	s.in.outcome = s.state.Outcome
	if e.favoured == s.in {
		e.favoured = nil
	}
	e.notify(s.in.id, s.state.Outcome, s.value, s.keptInput)
	if e.logGrew != nil {
		close(e.logGrew)
		e.logGrew = nil
	}
}
