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
// is safe: a member keeps its first input. If the name's value has been deleted, the outcome
// is [Expired], and nobody can tell any more whether it was this one.
//
// Propose copies value once, so the caller may reuse it as soon as Propose returns.
// The copy goes on to members that still lack it, even if ctx has ended, since an
// input that only some members have can end in no agreement. An error that may leave
// it so is a [PartialError].
//
// A name that is not in Unicode form NFC is refused, unless it is in use already.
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
	if err := c.checkUsable(ctx, id); err != nil {
		return Result{}, err
	}
	// An input that reached only some members could use up the name.
	if s.nodes == nil || !s.noWait {
		if problems := c.reach(ctx, c.members, c.quorum()); problems != nil {
			return c.withoutQuorum(ctx, id, value, targets, problems)
		}
	}
	sub := c.newSubmission(id, value, targets, s)
	defer sub.release()
	if s.nodes == nil {
		return c.awaitReceipts(ctx, sub, s)
	}
	return c.awaitChosen(ctx, sub, s)
}

// withoutQuorum answers a proposal that cannot be decided now. It may be a repeat or a
// late input, whose outcome t+1 members can still give.
func (c *Client) withoutQuorum(ctx context.Context, id names.ID, value []byte, targets []*node, problems map[int]error) (Result, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	inReach := func(nodes []*node) []*node {
		return slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return problems[n.id] != nil })
	}
	if c.vouched(c.glance(ctx, id, inReach(c.members), patience)).outcome != Pending {
		// The name can no longer be used up, so a late input may go on record.
		if targets = inReach(targets); len(targets) > 0 && id.Leader == 0 {
			chosen := settings{nodes: []int{}}
			sub := c.newSubmission(id, value, targets, chosen)
			defer sub.release()
			if result, err := c.awaitChosen(ctx, sub, chosen); err == nil {
				return result, nil
			}
		}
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
			return Result{}, interrupted(ctx, sub.unfinished(ErrPending))
		}
		t := sub.tally()
		switch {
		case t.result.Outcome != Pending, s.noWait && t.answered >= c.quorum():
			return c.withOutcome(ctx, sub, sub.describe(t.result, false))
		case t.refused > c.cluster.Faults:
			refusals := sub.problems(false)
			maps.DeleteFunc(refusals, func(_ int, problem error) bool { return severityOf(problem) != final })
			return Result{}, shortfall(sub.refusedBy(len(refusals)), refusals)
		}
		outage.set(t.refused+t.down > c.cluster.Faults, outageLimit)
	}
}

func (sub *submission) refusedBy(count int) string {
	if count == len(sub.deliveries) {
		return "every member refused the value"
	}
	return "too many members refused the value, though others may have stored it"
}

func (c *Client) lostQuorum(sub *submission) error {
	return sub.unfinished(c.noQuorum(c.quorum(), sub.problems(true)))
}

// unfinished makes err a [PartialError] if the call may leave the value with only some of
// the members that it was for.
func (sub *submission) unfinished(err error) error {
	t := sub.tally()
	if len(sub.deliveries) == 1 || t.answered+t.refused == len(sub.deliveries) {
		return err
	}
	return &PartialError{Err: err, Deadline: sub.began.Add(sub.client.cluster.InputWait)}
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
