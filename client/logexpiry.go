package client

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// deletedError is a node's word that its copy of the log begins after the entry that is wanted.
type deletedError struct{ first uint64 }

func (e deletedError) Error() string {
	return fmt.Sprintf("it has deleted the entries before %d", e.first)
}

// checkExpiry fails a read whose next entry enough nodes have deleted. While enough others
// may still have it, they get some time to give it, which a silent one cannot draw out.
func (r *logReader) checkExpiry() error {
	index, deleted, possible := r.next.Load(), 0, len(r.nodes)
	for _, s := range r.sources {
		switch {
		case s.first > index:
			deleted++
			possible--
		case s.problem != nil && s.first == 0 && len(s.entries) == 0:
			possible--
		}
	}
	if deleted >= r.need && possible < r.need {
		return r.expired()
	}
	r.expiring.set(deleted >= r.need, r.client.hedging.expiring)
	return nil
}

// expired finds out where the log now begins. It takes the (t+1)-th highest of the members'
// first indexes. An honest member has deleted that far, so liars cannot raise it further.
// All but t members have the entries from there, so liars cannot stop a read that goes on
// from it, as they could with a lower one that rests on their own word.
func (r *logReader) expired() error {
	enough := len(r.nodes) - (r.need - 1)
	p := gather(r.ctx, r.client, r.nodes, askExtent, func(p *poll[extent]) time.Duration {
		switch {
		case p.expected() == 0:
			return 0
		case len(p.got) >= enough:
			return p.afterGrace(enough)
		}
		return answerLimit
	})
	firsts := map[int]uint64{}
	for _, s := range r.sources {
		firsts[s.node.id] = s.first
	}
	for id, e := range p.got {
		firsts[id] = max(firsts[id], e.first)
	}
	sorted := slices.Sorted(maps.Values(firsts))
	return &ExpiredError{Index: r.next.Load(), First: sorted[len(sorted)-r.need], Node: r.chosen}
}
