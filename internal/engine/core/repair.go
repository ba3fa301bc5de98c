package core

import (
	"fmt"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// Damaged says that an instance's decided value, of the given size, cannot be read from
// the store. The core fetches it again, and puts it among [Duties.Repairs].
func (c *Core) Damaged(now time.Duration, id names.ID, size int, cause error) {
	if a, _ := c.lookUp(id); a.record.Expired { // since it was read
		return
	}
	if c.now = now; c.repairs.Add(now, id, size) {
		c.Observer.Damaged(id, true, cause)
	}
}

// readValue reads a stored value, and takes note if it is damaged.
func (c *Core) readValue(r *Record) ([]byte, error) {
	value, err := c.Store.ReadValue(r)
	switch {
	case err == nil || !c.Store.IsDamage(err):
	case r.State.Outcome == coolcore.Value:
		c.Damaged(c.now, r.ID, r.Size, err)
	case c.repairs.Add(coolcore.Never, r.ID, r.Size):
		c.Observer.Damaged(r.ID, false, err)
	}
	return value, err
}

// repairsAt spares a node that is cut off the back-off of repairs that cannot succeed.
func (c *Core) repairsAt() time.Duration {
	if at := c.repairs.NextAt(); at != coolcore.Never && c.quorum(c.reachable) {
		return at
	}
	return coolcore.Never
}

func (c *Core) startRepairs() {
	if c.repairsAt() > c.now {
		return
	}
	c.repairs.Start(c.now, func(id names.ID, size int) {
		if c.downloads.Add(id, c.Protocol.Code().SymbolSize(size)) {
			c.downloads.Hurry(id)
		} else {
			c.repairs.Failed(c.now, id)
		}
	})
}

func (c *Core) writeRepair(id names.ID) {
	_, value := c.endDownload(id)
	if value == nil {
		c.repairs.Failed(c.now, id)
		return
	}
	c.blameWrong(id, value.Wrong())
	c.out.next.Repairs, c.out.pending = append(c.out.next.Repairs, Stage{id, value.Value()}), true
}

// blameWrong reports the members whose symbols decoding has corrected. An honest member
// only ever vouches for a symbol of the decided value.
func (c *Core) blameWrong(id names.ID, members []int) {
	for _, member := range members {
		if member != c.Self {
			c.Observer.Fault(member, fmt.Errorf("%w: a wrong symbol of the value of %v", coolcore.ErrFaulty, id))
		}
	}
}

// Repaired says whether one of [Duties.Repairs] has been written.
func (c *Core) Repaired(now time.Duration, id names.ID, written bool) {
	if c.now = now; !written {
		c.repairs.Failed(now, id)
		return
	}
	c.endDamage(id)
	c.clients.Answer(id, nil, false, func(r *Request, _ bool) { c.out.reply(r, Receipt{}) })
}

func (c *Core) endDamage(id names.ID) {
	if c.repairs.Remove(id) {
		c.Observer.Repaired(id)
	}
}

// AwaitRepair replies once an instance's value is not known to be damaged, or after a short wait.
func (c *Core) AwaitRepair(now time.Duration, r *Request) {
	if c.now, r.kind = now, repairRead; c.repairs.Has(r.ID) && c.clients.AddRead(&r.waiter, r, r.ID, r.Client) {
		c.clients.Remind(&r.waiter, now+c.Tuning.AskWhenBehind)
	} else {
		c.out.reply(r, Receipt{})
	}
}

// DamagedValues returns the instances whose stored values are known to be damaged,
// oldest first. It is valid until the next call.
func (c *Core) DamagedValues() []names.ID { return c.repairs.All() }
