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
	done  bool
}

func (c *Core) beginStaging(d *Duties, in *instance, w Write, send []coolcore.Envelope) {
	in.staging, in.leaving = &staging{write: w, send: slices.Clone(send)}, false
	d.Stages = append(d.Stages, Stage{ID: in.id, Value: w.Value})
}

// Staged says that one of [Duties.Stages] is durable, and gives what [Write.Staged] is to be.
func (c *Core) Staged(now time.Duration, id names.ID, staged any) {
	in := c.active.byID[id]
	c.now, in.staging.write.Staged, in.staging.done = now, staged, true
	c.active.touch(in)
}

func (c *Core) endStaging(d *Duties, in *instance) {
	if s := in.staging; s.done {
		c.persist(d, in, s.write, s.send)
		d.then, in.staging = append(d.then, s.then...), nil
		c.active.touch(in)
	}
}
