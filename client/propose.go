package client

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

// outageLimit is how long a proposal that was sent outlasts the loss of its quorum.
const outageLimit = 10 * time.Second

// Propose gives value to every member as its input for name, and returns the
// outcome. [Result.Same] says whether this value was decided. Repeating a proposal
// is safe: a member keeps its first input.
//
// Propose copies value once, so the caller may reuse it as soon as Propose returns.
// The copy goes on to members that still lack it, even if ctx has ended, since an
// input that only some members have can end in no agreement.
//
// It takes the options [Nodes], [NoWait] and [Progress].
func (c *Client) Propose(ctx context.Context, name string, value []byte, options ...Option) (Result, error) {
	id, s, err := c.instance("Propose", name, options, "Nodes", "NoWait", "Progress")
	if err != nil {
		return Result{}, err
	}
	if s.nodes == nil {
		return c.submit(ctx, id, value, c.members, s)
	}
	targets, err := c.choose(s.nodes)
	if err != nil {
		return Result{}, err
	}
	if last := targets[len(targets)-1].id; last > len(c.members) {
		return Result{}, errorf(ErrInvalid, "node %d is a learner and takes no input; choose from 1 to %d", last, len(c.members))
	}
	return c.submit(ctx, id, value, targets, s)
}

// Broadcast gives value to one member, the leader, which sends it to the others.
// If the leader is honest, its value is the outcome. Each leader has names of its
// own: read the outcome with the option [Leader]. If the leader cannot be reached,
// the name stays unused.
//
// It is otherwise like [Client.Propose], and takes [NoWait] and [Progress].
func (c *Client) Broadcast(ctx context.Context, leader int, name string, value []byte, options ...Option) (Result, error) {
	s, err := settingsOf("Broadcast", options, "NoWait", "Progress")
	if err != nil {
		return Result{}, err
	}
	if leader == 0 {
		return Result{}, c.notLeader(leader)
	}
	id, err := c.identify(name, leader)
	if err != nil {
		return Result{}, err
	}
	s.nodes = []int{leader}
	return c.submit(ctx, id, value, c.members[leader-1:leader], s)
}

func (c *Client) submit(ctx context.Context, id names.ID, value []byte, targets []*node, s settings) (Result, error) {
	switch {
	case len(value) > c.cluster.MaxValue:
		return Result{}, errorf(ErrTooLarge, "the value has %d bytes and the limit is %s; raise limits.max_value on every node",
			len(value), config.FormatSize(c.cluster.MaxValue))
	case c.calls.Err() != nil:
		return Result{}, ErrClosed
	case ctx.Err() != nil:
		return Result{}, ctx.Err()
	}
	// An input that reached only some members could use up the name.
	if s.nodes == nil || !s.noWait {
		if problems := c.reach(ctx, c.members, c.quorum()); problems != nil {
			return c.withoutQuorum(ctx, id, value, problems)
		}
	}
	sub := c.newSubmission(id, value, targets, s)
	defer sub.release()
	if s.nodes == nil {
		return c.awaitReceipts(ctx, sub, s)
	}
	return c.awaitChosen(ctx, sub, s)
}

// withoutQuorum answers a proposal that cannot be sent. It may be a repeat, whose
// outcome t+1 members can still give.
func (c *Client) withoutQuorum(ctx context.Context, id names.ID, value []byte, problems map[int]error) (Result, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	up := slices.DeleteFunc(slices.Clone(c.members), func(n *node) bool { return problems[n.id] != nil })
	// Unlike Get, Inspect does not make a member look for an outcome that it lacks.
	records := gather(ctx, c, up, c.askRecord(id), func(*poll[Record]) time.Duration { return patience })
	if c.vouched(records.got).outcome != Pending {
		if result, err := c.get(ctx, id, settings{}); err == nil && result.Outcome != Pending {
			return compared(result, value), nil
		}
	}
	return Result{}, failed(ctx, fmt.Errorf("%w; nothing was sent", c.noQuorum(c.quorum(), problems)))
}

func compared(r Result, proposed []byte) Result {
	r.Same, r.Value = r.Outcome == Value && bytes.Equal(r.Value, proposed), nil
	return r
}

// awaitReceipts follows a submission to all members, whose receipts give the outcome.
func (c *Client) awaitReceipts(ctx context.Context, sub *submission, s settings) (Result, error) {
	var outage conditionTimer
	ticks := s.progressTicks(len(sub.value))
	for {
		select {
		case <-sub.changed:
		case <-ticks:
			s.progress(sub.sentTo(c.quorum()), len(sub.value))
		case <-outage.fired:
			return Result{}, c.lostQuorum(sub)
		case <-c.calls.Done():
			return Result{}, ErrClosed
		case <-ctx.Done():
			if outage.fired != nil || s.noWait {
				return Result{}, interrupted(ctx, c.lostQuorum(sub))
			}
			return Result{}, interrupted(ctx, ErrPending)
		}
		t := sub.tally()
		switch {
		case t.result.Outcome != Pending, s.noWait && t.answered >= c.quorum():
			return sub.describe(t.result, false), nil
		case t.refused > c.cluster.Faults:
			refusals := sub.problems(false)
			maps.DeleteFunc(refusals, func(_ int, problem error) bool { return severityOf(problem) != final })
			return Result{}, shortfall("too many members refused the value, though others may have stored it", refusals)
		}
		outage.set(t.refused+t.down > c.cluster.Faults, outageLimit)
	}
}

func (c *Client) lostQuorum(sub *submission) error {
	return fmt.Errorf("%w; some members may have the value, so repeat the proposal", c.noQuorum(c.quorum(), sub.problems(true)))
}

// awaitChosen follows a submission to chosen members or to a leader. They may be too few
// to vouch for the outcome, which is then read from all.
func (c *Client) awaitChosen(ctx context.Context, sub *submission, s settings) (Result, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	var (
		stuck     conditionTimer
		stalled   <-chan time.Time
		read      chan answer[Result]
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
		case <-ctx.Done():
			gaveUp = true
		case a := <-read:
			if gaveUp = ctx.Err() != nil; !gaveUp {
				return a.value, a.err
			}
		}
		t := sub.tally()
		if t.answered > 0 && !delivered && sub.id.Leader != 0 {
			c.expectBroadcast(ctx, sub.id, s.noWait)
		}
		delivered = t.answered > 0
		over := gaveUp || t.answered+t.refused == len(sub.deliveries)
		switch {
		case t.result.Outcome != Pending, over && delivered && s.noWait:
			return sub.describe(t.result, over), nil
		case over && !delivered:
			return Result{}, failed(ctx, shortfall(sub.notDelivered(), sub.problems(true)))
		case ctx.Err() != nil:
			return Result{}, interrupted(ctx, ErrPending)
		}
		stuck.set(t.answered+t.refused+t.down == len(sub.deliveries) && (s.noWait || !delivered), patience)
		if s.noWait && delivered {
			stalled = time.After(time.Until(sub.stallsAt()) + answerLimit)
		}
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

// conditionTimer fires when a condition has held for some time without a break.
type conditionTimer struct{ fired <-chan time.Time }

func (a *conditionTimer) set(condition bool, after time.Duration) {
	if !condition {
		a.fired = nil
	} else if a.fired == nil {
		a.fired = time.After(after)
	}
}
