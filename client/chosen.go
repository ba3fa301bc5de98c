package client

import (
	"context"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/names"
)

// awaitChosen follows a submission to chosen members or to a leader. They may be too few
// to vouch for the outcome, which is then read from all.
func (c *Client) awaitChosen(ctx context.Context, sub *submission, s settings) (Result, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	var (
		stuck     conditionTimer
		stalled   <-chan time.Time
		overdue   <-chan time.Time
		read      chan answer[Result]
		outcome   Result
		ticks     = s.progressTicks(len(sub.value))
		delivered bool
	)
	if !s.noWait {
		read = make(chan answer[Result], 1)
		c.spawn(func() {
			result, err := c.get(ctx, sub.id, settings{wait: true})
			read <- answer[Result]{value: compared(result, sub.value), err: err}
		})
	}
	for {
		gaveUp := false
		select {
		case <-sub.changed:
		case <-ticks:
			s.progress(sub.sentTo(1), len(sub.value))
		case <-stuck.fired:
			gaveUp = true
		case <-stalled:
			gaveUp = time.Since(sub.stallsAt()) >= answerLimit
		case <-overdue:
			gaveUp = true
		case <-ctx.Done():
			gaveUp = true
		case a := <-read:
			if outcome, gaveUp = a.value, ctx.Err() != nil; a.err != nil && !gaveUp {
				return Result{}, a.err
			}
			overdue = time.After(lingerLimit) // a faulty member can seem to move for ever
		}
		t := sub.tally()
		if t.answered > 0 && !delivered && sub.id.Leader != 0 {
			c.expectBroadcast(ctx, sub.id, s.noWait)
		}
		delivered = t.answered > 0
		over := gaveUp || t.answered+t.refused == len(sub.deliveries)
		noneLeft := t.answered+t.refused+t.down == len(sub.deliveries)
		switch ended := outcome.Outcome != Pending; {
		case t.result.Outcome != Pending, over && delivered && s.noWait:
			return c.withOutcome(ctx, sub, sub.describe(t.result, over))
		case ended && delivered:
			return outcome, nil
		// A known outcome waits for one receipt, so that a late input is put on record.
		case ended && t.refused < len(sub.deliveries) && (over || noneLeft):
			outcome.Missed = sub.problems(true)
			return outcome, nil
		case over && !delivered:
			return Result{}, failed(ctx, sub.unfinished(shortfall(sub.notDelivered(), sub.problems(true))))
		case ctx.Err() != nil:
			return Result{}, interrupted(ctx, sub.unfinished(ErrPending))
		case ended, s.noWait && delivered:
			stalled = time.After(time.Until(sub.stallsAt()) + answerLimit)
		}
		stuck.set(noneLeft && (s.noWait || !delivered), patience)
	}
}

// expectBroadcast makes a broadcast end even if its leader now falls silent. It is
// no more than an attempt, since the client's key may be only a reader's elsewhere.
func (c *Client) expectBroadcast(ctx context.Context, id names.ID, wait bool) {
	others := slices.Delete(slices.Clone(c.members), id.Leader-1, id.Leader)
	if wait {
		c.expect(ctx, id, others, false)
	} else {
		c.spawn(func() { c.expect(ctx, id, others, false) })
	}
}
