package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

var askForBits = coolcore.Message{Kind: coolcore.KindAsk}

// askForOutcome leaves the symbols of a large value to its download.
func (c *Core) askForOutcome(id names.ID) coolcore.Message {
	if _, large := c.listedLarge(id); large {
		return askForBits
	}
	return coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare}
}

// causeOf returns who pays for an instance's inquiries when nobody has provoked them.
func (c *Core) causeOf(id names.ID) budget.Cause {
	if c.ledByPeer(id) {
		return budget.Cause{Source: budget.Member, Index: id.Leader}
	}
	return budget.Cause{Source: budget.Agreements}
}

func (c *Core) resyncSoon(id names.ID) {
	c.inquiries.Add(c.causeOf(id), budget.Inquiry{ID: id, Kind: budget.Resync})
}

// inquire makes an inquiry whose turn has come, unless it is no longer needed. Every
// request that goes to all members passes through here.
func (c *Core) inquire(i budget.Inquiry) (made bool) {
	switch in := c.active.byID[i.ID]; {
	case i.Kind == budget.Claim:
		return c.askForClaims(i.ID)
	case i.Kind == budget.Download:
		return c.downloads.Requests(c.now, i.ID, func(member int, want coolcore.Want) {
			c.out.tell(member, i.ID, coolcore.Message{Kind: coolcore.KindAsk, Want: want})
		})
	case i.Kind == budget.Resync && in != nil && !in.finished:
		for member := 1; member <= c.members; member++ {
			in.protocol.Sync(member)
		}
		c.active.touch(in)
	case in != nil || c.downloads.Has(i.ID):
		return false // it asks for itself
	case i.Kind == budget.Probe:
		c.tellMembers(i.ID, peermsg.Present)
		c.tellMembers(i.ID, askForBits)
	case i.Only != 0 && c.tracker.Missed(i.ID):
		c.out.tell(i.Only, i.ID, c.askForOutcome(i.ID))
	case i.Kind == budget.Fetch && c.tracker.Asking(c.now, i.ID):
		c.tellMembers(i.ID, c.askForOutcome(i.ID))
	default:
		return false
	}
	return true
}

func (c *Core) tellMembers(id names.ID, m coolcore.Message) {
	for member := 1; member <= c.members; member++ {
		if member != c.Self && c.up[member] {
			c.out.tell(member, id, m)
		}
	}
}

// speakForParked lets the members that have parked an instance find each other,
// without any of them loading its value before there are t+1.
func (c *Core) speakForParked(a *absent, sender budget.Cause, m coolcore.Message) {
	if m.Kind == coolcore.KindAsk {
		c.out.tell(sender.Index, a.id, peermsg.Present)
	}
	// A probe must not set off a probe.
	probing := m.Kind == coolcore.KindPresent || m.Kind == coolcore.KindAsk && m.Want == 0
	if !probing && c.now >= a.probeAt {
		a.probeAt = c.now + c.Tuning.ProbeInterval
		c.inquiries.Add(sender, budget.Inquiry{ID: a.id, Kind: budget.Probe})
	}
}

// sweep is the walk through the unfinished instances on disk, which gives each a
// chance to go on: when a link comes up, and now and then.
type sweep struct {
	at      time.Duration // of the next page
	running bool
	began   time.Duration
	after   names.ID
	again   bool // a link has come up since it began
}

func (s *sweep) soon(now time.Duration) {
	if s.again = s.running; !s.running {
		s.at = min(s.at, now)
	}
}

// nextPage returns where the page that is due starts.
func (s *sweep) nextPage(now, pause time.Duration) (after names.ID) {
	if !s.running {
		s.running, s.began, s.after = true, now, names.ID{}
	}
	s.at = now + pause
	return s.after
}

func (s *sweep) end(now, rest time.Duration) {
	if !s.again {
		s.at = now + max(rest, 4*(now-s.began))
	}
	s.running, s.again = false, false
}

func (c *Core) sweepOn() {
	if c.now < c.sweep.at {
		return
	}
	cause, page := budget.Cause{Source: budget.Sweep}, c.Tuning.SweepPage
	after := c.sweep.nextPage(c.now, c.Tuning.SweepPause)
	if c.inquiries.Waiting(cause) > page {
		return
	}
	var records []*Record
	if c.quorum(c.reachable) {
		records, _ = c.Store.Unfinished(after, page) // the store has reported an error
	}
	for _, record := range records {
		c.sweep.after = record.ID
		if c.active.byID[record.ID] != nil {
			continue
		}
		a := &absent{id: record.ID, record: record}
		if (!c.canGoOn(a) || !c.admit(a, cause)) && record.State.Spoken() {
			c.inquiries.Add(cause, budget.Inquiry{ID: record.ID, Kind: budget.Probe})
		}
	}
	if len(records) < page {
		c.sweep.end(c.now, c.Tuning.SweepRest)
	}
}
