package client

import (
	"context"
	"fmt"
	"slices"
)

// withOutcome adds the outcome to the result of a call that does not wait, if the value
// came after it. The receipts cannot show that: they may be fewer than t+1, and a
// member that has been away stores an input for a name that the others have decided.
func (c *Client) withOutcome(ctx context.Context, sub *submission, r Result) (Result, error) {
	ended, disputed := sub.claims()
	switch {
	case r.Outcome == Expired:
		return c.withValueIfKept(ctx, sub, r), nil
	case r.Outcome != Pending, len(r.Stored) >= c.quorum() && len(ended) == 0:
		return r, nil
	case sub.id.Leader != 0 && len(ended) == 0:
		return r, nil // a broadcast has no input but its leader's
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	limit := patience
	if len(ended) > 0 && len(ended) == len(r.Stored)+len(r.Kept) {
		limit = answerLimit // nothing was stored, so the outcome is the whole answer
	}
	switch v := c.vouched(c.glance(ctx, sub.id, c.members, limit)); {
	case v.outcome == Pending, v.outcome == NoAgreement && len(r.Kept) == 0:
	case v.outcome == Expired:
		r.Outcome, r.Size = v.outcome, v.size
		r = c.withValueIfKept(ctx, sub, r)
	case v.outcome == NoAgreement, v.size != len(sub.value):
		r.Outcome, r.Size = v.outcome, v.size
	default:
		decided, err := c.get(ctx, sub.id, settings{})
		if err != nil {
			return Result{}, fmt.Errorf("a value has been decided already, and could not be read to compare it: %w", err)
		}
		r.Outcome, r.Size, r.Same = decided.Outcome, decided.Size, compared(decided, sub.value).Same
	}
	if r.Outcome == Pending {
		r.Disputed = disputed
		r.Kept = slices.DeleteFunc(r.Kept, func(id int) bool { return slices.Contains(disputed, id) })
	}
	return r, nil
}

// withValueIfKept compares the proposal with a value that t+1 members have deleted, if t+1
// others still have it. A repeat would otherwise lose its answer to the quickest members.
func (c *Client) withValueIfKept(ctx context.Context, sub *submission, r Result) Result {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	if kept, err := c.get(ctx, sub.id, settings{}); err == nil && kept.Outcome == Value {
		r.Outcome, r.Same = Value, compared(kept, sub.value).Same
	}
	return r
}

// claims returns the members whose receipts give an outcome, and those among them
// that give another value or an expired one.
func (sub *submission) claims() (ended, disputed []int) {
	sub.mu.Lock()
	defer sub.mu.Unlock()
	for i := range sub.deliveries {
		if d := &sub.deliveries[i]; d.last.outcome != Pending {
			if ended = append(ended, d.node.id); d.last.decision().outcome == Value && !d.last.same {
				disputed = append(disputed, d.node.id)
			}
		}
	}
	return ended, disputed
}
