package client

import (
	"context"
	"time"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// A member that lags shows a watch outcomes that the others showed before it began,
// or long ago. They will never be confirmed, and would fill the member's feed and hold
// its cursor back. An audit finds them, so that they can be forgotten safely.

const (
	auditPause    = 500 * time.Millisecond // also how old an unreported outcome must be
	maxAuditPause = 30 * time.Second       // which a liar's inventions lead to
	auditSettle   = 50 * time.Millisecond  // for the feeds to reach the heads
	auditSize     = 256                    // outcomes of one member
)

type auditor struct {
	pause   time.Duration
	due     <-chan time.Time // nil while an audit runs
	results chan audit
	last    *audit // not yet acted on
}

type audit struct {
	suspects []claim
	findings map[int]finding
}

// finding is a member's word that some suspects are in its log, before head.
type finding struct {
	logged map[claim]bool
	head   cursor
}

func (w *Watcher) nextAudit() {
	a := &w.auditor
	if a.last != nil {
		fruitful := w.conclude(*a.last)
		if a.last = nil; !fruitful {
			a.pause = min(2*a.pause, maxAuditPause)
			a.due = time.After(a.pause)
			return
		}
	}
	suspects := w.suspects()
	if len(suspects) == 0 {
		a.pause, a.due = auditPause, time.After(auditPause)
		return
	}
	a.due = nil
	w.client.spawn(func() { a.results <- w.client.audit(w.ctx, suspects) })
}

// suspects returns each member's oldest unreported outcomes.
func (w *Watcher) suspects() (suspects []claim) {
	chosen := map[claim]bool{}
	for _, f := range w.feeds {
		for e, count := f.unconfirmed.Front(), 0; e != nil && count < auditSize; e, count = e.Next(), count+1 {
			if s := e.Value.(loggedOutcome); time.Since(s.seen) >= auditPause && !chosen[s.claim] {
				chosen[s.claim] = true
				suspects = append(suspects, s.claim)
			}
		}
	}
	return suspects
}

func (c *Client) audit(ctx context.Context, suspects []claim) audit {
	p := gather(ctx, c, c.members, func(ctx context.Context, n *node) (finding, error) {
		logged := map[claim]bool{}
		for _, suspect := range suspects {
			record, err := n.api.Inspect(ctx, &coolv1.InspectRequest{Instance: instanceOf(suspect.id)})
			if err != nil {
				return finding{}, err
			}
			v, _ := verdictOf(record.GetOutcome(), record.GetSize()) // nonsense confirms nothing
			logged[suspect] = v.decision() == suspect.verdict
		}
		head, err := askHead(ctx, n)
		return finding{logged, head}, err
	}, func(p *poll[finding]) time.Duration {
		switch {
		case p.expected() == 0:
			return 0
		case len(p.got) >= c.quorum():
			return p.afterGrace(c.quorum())
		}
		return p.waitLimit(c.witnesses())
	})
	return audit{suspects, p.got}
}

// conclude acts on an audit, and reports whether that settled anything.
//
// If a quorum's feeds are past an outcome, t+1 honest ones are. Unless the outcome
// came before the watch, they have shown it, and it has been reported.
//
// If more than t feeds are full, they may all be waiting for each other. An outcome
// that t+1 members vouch for is then reported, at the risk of repeating it.
func (w *Watcher) conclude(a audit) (fruitful bool) {
	full := 0
	for _, f := range w.feeds {
		if f.full() {
			full++
		}
	}
	for _, suspect := range a.suspects {
		tally := w.tallies[suspect]
		vouchers, past := 0, len(tally)
		for id, found := range a.findings {
			if !found.logged[suspect] {
				continue
			}
			vouchers++
			if tally[id] == nil && w.feeds[id-1].readUpTo(found.head) {
				past++
			}
		}
		switch {
		case tally == nil:
		case past >= w.client.quorum():
			w.forget(suspect)
			fruitful = true
		case vouchers >= w.client.witnesses() && full >= w.client.witnesses():
			w.ready = append(w.ready, suspect)
			fruitful = true
		}
	}
	return fruitful
}

// readUpTo reports whether the feed has shown all from the watch's start to head.
func (f *feed) readUpTo(head cursor) bool {
	return f.start == inTime && f.next.epoch == head.epoch && f.next.position >= head.position
}
