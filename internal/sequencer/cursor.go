package sequencer

import (
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
)

// cursor is a place in the log, with what is known of the round that follows it.
type cursor struct {
	core  *core.Core
	rules order.Rules
	state *order.State
	name  string // of the next round's instances

	loaded   bool            // the slices below show what the core has
	outcomes []order.Outcome // by member
	inputs   []coolcore.Input

	fetches   fetches
	fetchedTo uint64 // the last round that has been asked for
	largest   int    // of the latest rounds, in bytes
}

func (s *Sequencer) newCursor(state *order.State) *cursor {
	members := s.rules.Members
	return &cursor{
		core: s.core, rules: s.rules, state: state, name: names.Batch(state.Round+1, 1).Name, fetches: fetches{core: s.core}, largest: members * s.rules.BatchBytes,
		outcomes: make([]order.Outcome, members+1), inputs: make([]coolcore.Input, members+1),
	}
}

func (c *cursor) next() uint64 { return c.state.Round + 1 }

func (c *cursor) id(member int) names.ID { return names.ID{Name: c.name, Leader: member} }

func (c *cursor) ended(member int) bool { return c.outcomes[member].Outcome != coolcore.Pending }

// running yields the members whose instances of the next round are run.
func (c *cursor) running(yield func(member int) bool) {
	for member := 1; member <= c.rules.Members; member++ {
		if !c.state.IsExcluded(member) && !yield(member) {
			return
		}
	}
}

// load looks the next round up, once.
func (c *cursor) load(now time.Duration) error {
	if c.loaded {
		return nil
	}
	for member := range c.running {
		standing, err := c.core.Standing(now, c.id(member))
		if err != nil {
			return err
		}
		c.outcomes[member], c.inputs[member] = order.Outcome{Outcome: standing.Outcome, Value: standing.Value}, standing.Input
	}
	c.loaded = true
	return nil
}

// conclude takes an outcome, and reports whether it is news of the next round.
func (c *cursor) conclude(id names.ID, standing core.Standing) bool {
	if id.Name != c.name || c.ended(id.Leader) {
		return false
	}
	c.outcomes[id.Leader] = order.Outcome{Outcome: standing.Outcome, Value: standing.Value}
	return true
}

// heardOf reports whether a member's instance of the next round has its batch or its outcome.
func (c *cursor) heardOf(member int) bool {
	return c.inputs[member] == coolcore.InputGiven || c.ended(member)
}

func (c *cursor) complete() bool {
	for member := range c.running {
		if !c.ended(member) {
			return false
		}
	}
	return c.loaded
}

// advance orders the next round, which is complete.
func (c *cursor) advance(now time.Duration) order.Round {
	for _, e := range c.state.Excluded {
		// A node that was behind may have taken part. If this fails, the instance only stays unfinished.
		_ = c.core.Drop(now, c.id(e.Member))
	}
	round := c.state.Order(c.outcomes)
	c.largest, c.loaded = max(round.Bytes, c.largest-c.largest/4), false
	c.name = names.Batch(c.next(), 1).Name
	clear(c.outcomes)
	clear(c.inputs)
	c.fetches.end(func(id names.ID) bool { return id.Round() <= c.state.Round })
	return round
}

// fetch asks for the rounds up to last, as many at once as the senders' quotas can hold.
func (c *cursor) fetch(at time.Duration, last uint64) {
	limits := c.core.Limits
	window := min(limits.UnsolicitedBytes/4*c.core.Protocol.K()/max(c.largest, 1), limits.Instances/c.rules.Members)
	last = min(last, c.state.Round+uint64(max(window, 2)))
	want := func(round uint64) {
		for member := range c.running {
			c.fetches.add(at, names.Batch(round, member))
		}
	}
	want(c.next()) // again, as a member may have been readmitted since
	for c.fetchedTo = max(c.fetchedTo, c.next()); c.fetchedTo < last; c.fetchedTo++ {
		want(c.fetchedTo + 1)
	}
}

// fetches is the instances that the members are being asked for, for one purpose.
type fetches struct {
	core *core.Core
	ids  []names.ID
}

func (f *fetches) add(at time.Duration, id names.ID) {
	if !slices.Contains(f.ids, id) && f.core.Fetch(at, id) {
		f.ids = append(f.ids, id)
	}
}

func (f *fetches) end(over func(names.ID) bool) {
	f.ids = slices.DeleteFunc(f.ids, func(id names.ID) bool {
		if !over(id) {
			return false
		}
		f.core.Unfetch(id)
		return true
	})
}

func (f *fetches) endAll() { f.end(func(names.ID) bool { return true }) }
