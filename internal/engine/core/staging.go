package core

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// staging is a step of one instance that waits for its large value to be written. In
// the batch, that write would hold up every other instance, whenever a leader liked.
// The instance takes messages meanwhile, and does not advance.
type staging struct {
	write Write
	send  []coolcore.Envelope
	then  []followUp
	done  bool // the value is durable
	ended bool // the step in progress has the write
}

// postpone clears out before it grows, since a value may wait long for room on the disk.
func (s *staging) postpone(f followUp) {
	if len(s.then) == cap(s.then) {
		s.then = slices.DeleteFunc(s.then, followUp.abandoned)
		s.then = slices.Grow(s.then, len(s.then))
	}
	s.then = append(s.then, f)
}

func (c *Core) beginStaging(d *Duties, in *instance, w Write, send []coolcore.Envelope) {
	in.staging, in.leaving = &staging{write: w}, false
	for i, e := range send {
		if c.EarlyValues && e.Message.Kind == coolcore.KindValue {
			c.post(&d.SendFirst, in, send[i:i+1])
		} else {
			in.staging.send = append(in.staging.send, e)
		}
	}
	d.Stages = append(d.Stages, Stage{ID: in.id, Value: w.Value})
}

// Staged says that one of [Duties.Stages] is durable, and gives what [Write.Staged] is to be.
func (c *Core) Staged(now time.Duration, id names.ID, staged any) {
	in := c.active.byID[id]
	c.now, in.staging.write.Staged, in.staging.done = now, staged, true
	c.active.touch(in)
}

func (c *Core) persistStaged(d *Duties, in *instance) {
	if s := in.staging; s.done {
		c.persist(d, in, s.write, s.send)
		s.ended = true
	}
}

// endStaging lets an instance go on once its write is committed. What has happened to
// it meanwhile is not in that write, so its follow-ups wait for one more step.
func (c *Core) endStaging(in *instance) {
	for _, f := range in.staging.then {
		c.out.replyAfterCommit(in, f.request, f.do)
	}
	in.staging = nil
	c.active.touch(in)
}
