package core

import (
	"errors"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Expiry replaces an instance's record, if it has one, by the bare fact that a value was decided.
type Expiry struct {
	ID      names.ID
	Handle  any // as in [Record], or nil
	Size    int
	Decided time.Time
	Unused  any // as in [Write]

	wasDecided bool
}

// Record returns what remains.
func (e *Expiry) Record() *Record {
	return &Record{ID: e.ID, State: coolcore.State{Outcome: coolcore.Value}, Finished: true, Expired: true, Size: e.Size, Decided: e.Decided}
}

var errExpired = errors.New("the value has expired")

// expiries holds the instances that are about to expire.
type expiries struct {
	believed []believed           // for the next step
	writing  map[names.ID]*Expiry // in the step in progress. The store may show either record.
}

type believed struct {
	id   names.ID
	size int
}

// newSchedule returns nil if the core is to take no part in expiry.
func (c *Core) newSchedule() *expiry.Schedule {
	if c.NoLists {
		return nil
	}
	data, err := c.Store.Progress()
	progress, malformed := expiry.DecodeProgress(data, c.members)
	if err = errors.Join(err, malformed); err != nil {
		c.Observer.CannotExpire(err)
		return nil
	}
	claims := 2 * c.faults
	if !c.isMember(c.Self) {
		claims = 0 // nobody fetches from a learner
	}
	return expiry.NewSchedule(c.Tuning.Expiry, expiringNode{c}, claims, progress)
}

// Retain sets the retention, and the bytes that the log keeps within its size. A new core keeps everything.
func (c *Core) Retain(policy config.Retention, beside int64) {
	if c.expiry != nil {
		c.expiry.Retain(policy, beside)
	}
}

// ExpiryLoad returns the present figures of expiry.
func (c *Core) ExpiryLoad() (load expiry.Load) {
	if c.expiry != nil {
		load = c.expiry.Load()
	}
	return load
}

func (c *Core) expiryAt() time.Duration {
	if c.expiry == nil {
		return coolcore.Never
	}
	return c.expiry.NextAt()
}

// expiringNode is the core as package expiry sees it.
type expiringNode struct{ c *Core }

func (n expiringNode) Outcomes() uint64          { return n.c.Store.Outcomes() }
func (n expiringNode) Claimed(id names.ID) []int { return n.c.claims.Members(id) }

func (n expiringNode) Listed(after uint64, limit int) ([]expiry.Outcome, error) {
	return n.c.Store.Listed(after, limit)
}

func (n expiringNode) Kept(id names.ID) (decided time.Time, kept bool, err error) {
	a, err := n.c.lookUp(id)
	return a.record.Decided, !a.record.Expired, err
}

func (n expiringNode) Announce(id names.ID, size int) {
	c := n.c
	for member := 1; member <= c.members && c.isMember(c.Self); member++ {
		if member != c.Self && c.up[member] {
			c.out.next.SendLast.add(member, peermsg.Packet{ID: id, Message: expiry.Claim{Size: size}.Message()})
		}
	}
}

func (n expiringNode) Inquire(id names.ID) {
	n.c.inquiries.Add(budget.Cause{Source: budget.Retention}, budget.Inquiry{ID: id, Kind: budget.Claim})
}

func (n expiringNode) Delete(id names.ID) bool {
	record, err := n.c.Store.Get(id)
	return err == nil && record != nil && n.c.expire(record, record.Size, record.Decided)
}

func (c *Core) askForClaims(id names.ID) (asked bool) {
	c.expiry.Asking(id, c.members, func(member, size int) {
		if member != c.Self && c.up[member] {
			c.out.tell(member, id, expiry.Claim{Size: size, Asks: true}.Message())
			asked = true
		}
	})
	return asked
}

// takeClaim takes a member's word that a value is due. It is no speech in that instance.
func (c *Core) takeClaim(from int, id names.ID, claim expiry.Claim) {
	c.received.Charge(c.now, from, peermsg.Signal, c.Tuning.Prices.Dismissal)
	if c.expiry == nil {
		return
	}
	c.claims.Add(from, id, claim)
	c.expiry.Claimed(from, id)
	if claim.Asks && c.received.TakeClaimRequest(c.now, from) {
		if own, has := c.claimOf(id); has {
			c.out.tell(from, id, own.Message())
		}
	}
	if c.seeks(id) {
		c.takeAnswer(from, id, claim)
	}
}

// seeks reports that the members are being asked for a value. A node gives up no other, since
// it might have got that one for the asking.
func (c *Core) seeks(id names.ID) bool {
	if c.active.byID[id] != nil {
		return c.lacksValue(id)
	}
	return c.tracker.Missed(id) || c.downloads.Has(id) || c.repairs.Has(id)
}

func (c *Core) takeAnswer(from int, id names.ID, claim expiry.Claim) {
	c.answers.Add(from, id, claim)
	patience := c.Tuning.MaxPatience + 2*c.Protocol.RoundTime(c.Protocol.Code().SymbolSize(claim.Size))
	if c.answers.Believed(c.now, id, claim.Size, patience) && len(c.expiries.believed) < maxUnsent {
		c.expiries.believed, c.out.pending = append(c.expiries.believed, believed{id, claim.Size}), true
	}
}

// claimOf returns what this member is to say of a value, if it is due here.
func (c *Core) claimOf(id names.ID) (claim expiry.Claim, has bool) {
	if c.expiry == nil || !c.expiry.Begun() {
		return claim, false
	}
	record, _ := c.Store.Get(id) // the store has reported an error
	if record == nil || record.State.Outcome != coolcore.Value || c.expiries.writing[id] != nil && !c.expiry.Promised(id, record.Position) {
		return claim, false
	}
	return expiry.Claim{Size: record.Size, Deleted: record.Expired}, record.Expired || c.expiry.Promised(id, record.Position)
}

// lacksValue reports that an instance has no outcome here, or a value that cannot be read.
func (c *Core) lacksValue(id names.ID) bool {
	if in := c.active.byID[id]; in != nil {
		return in.protocol.State().Outcome == coolcore.Pending && in.foretoldAt == 0
	}
	decided, err := c.decided(id)
	return err == nil && (!decided || c.repairs.Has(id))
}

// stepExpiry must follow all in a step that reads the store's unfinished instances.
func (c *Core) stepExpiry(date time.Time) {
	if c.expiry == nil {
		return
	}
	for _, b := range c.expiries.believed {
		c.giveUp(b, date)
	}
	c.expiries.believed = emptied(c.expiries.believed)
	c.expiry.Advance(c.now, date)
	if progress := c.expiry.Changes(); progress != nil {
		c.out.next.Progress, c.out.next.Sync = progress, true
	}
}

// giveUp ends the wait for a value that the members have deleted. If it cannot, the claims come again.
func (c *Core) giveUp(b believed, date time.Time) {
	if c.expiries.writing[b.id] != nil || !c.lacksValue(b.id) {
		return
	}
	record, err := c.Store.Get(b.id)
	switch {
	case err != nil: // the store has reported it
	case record == nil:
		c.expire(&Record{ID: b.id}, b.size, date)
	case record.State.Outcome == coolcore.Pending:
		c.expire(record, b.size, date)
	case record.State.Outcome == coolcore.Value && !record.Expired:
		c.expire(record, record.Size, record.Decided)
	}
}

// expire has this step replace a record, and forgets all else of its instance. It reports
// false, and does nothing, while a value of the instance is being written.
func (c *Core) expire(record *Record, size int, decided time.Time) bool {
	id := record.ID
	e := &Expiry{ID: id, Handle: record.Handle, Size: size, Decided: decided, wasDecided: record.State.Outcome != coolcore.Pending}
	if in := c.active.byID[id]; in != nil {
		if in.staging != nil {
			return false
		}
		e.Unused = in.staged
		c.remove(in)
	}
	for _, said := range c.early.Take(id) {
		c.refund(said.From, id, said.Cost)
	}
	c.parked.take(id)
	c.endDownload(id)
	c.lateInputs.take(id, nil)
	c.claims.Forget(id)
	c.answers.Forget(id)
	if c.repairs.Remove(id) {
		c.Observer.Abandoned(id)
	}
	c.expiry.Freed(id, record.Position, size)
	c.expiries.writing[id], c.out.next.Expiries = e, append(c.out.next.Expiries, e)
	return true
}

// announceExpiries follows the commit of a step.
func (c *Core) announceExpiries(d *Duties) {
	if d.Progress != nil {
		c.expiry.Committed()
	}
	clear(c.expiries.writing)
	for _, e := range d.Expiries {
		if !e.wasDecided {
			c.finished.add(e.ID, summary{outcome: coolcore.Value, size: e.Size})
			c.tracker.Settled(c.now, e.ID, e.Size)
		}
		c.Observer.Expired(e.ID, e.Size)
		c.clients.Answer(e.ID, nil, false, func(r *Request, _ bool) { c.out.reply(r, expiredReceipt(e.Size)) })
	}
}

func expiredReceipt(size int) Receipt {
	return Receipt{Outcome: coolcore.Value, Expired: true, Size: size}
}
