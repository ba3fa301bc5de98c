package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/rpc"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Get returns the outcome of name, with the value if one was decided. It needs only
// t+1 honest members, unless all crashed within milliseconds of deciding, when it needs
// all but t. An outcome that is [Pending] is not an error.
//
// It takes the options [Leader], [Wait], [Nodes] and [Progress].
func (c *Client) Get(ctx context.Context, name string, options ...Option) (Result, error) {
	id, s, err := c.instance("Get", name, options, "Leader", "Wait", "Nodes", "Progress")
	if err != nil {
		return Result{}, err
	}
	ctx, cancel := c.begin(ctx)
	defer cancel()
	if s.nodes != nil {
		chosen, err := c.choose(s.nodes)
		if err != nil {
			return Result{}, err
		}
		if len(chosen) > 1 {
			return Result{}, errorf(ErrInvalid, "Get reads one chosen node, not %d", len(chosen))
		}
		return c.getFrom(ctx, chosen[0], id, s)
	}
	if s.wait {
		if problems := c.reach(ctx, c.members, c.witnesses()); problems != nil {
			return Result{}, failed(ctx, c.noQuorum(c.witnesses(), problems))
		}
	}
	return c.get(ctx, id, s)
}

// reply is a member's verdict, with the value if that is small.
type reply struct {
	verdict
	value string
}

func decided(r reply) (reply, bool) { return r, r.outcome != Pending }

// hear gathers the members' replies. While too few say pending to rule out an
// outcome, and some are slow, it asks again: the others may have learned it by then.
func (c *Client) hear(ctx context.Context, id names.ID, wait bool) *poll[reply] {
	request := &coolv1.GetRequest{Instance: instanceOf(id), Wait: wait, Part: coolv1.Part_PART_SMALL_VALUE}
	length := func(size int) int {
		if size > smallValue {
			return 0
		}
		return size
	}
	for began := time.Now(); ; {
		p := gather(ctx, c, c.members, func(ctx context.Context, n *node) (reply, error) {
			v, data, err := n.read(ctx, request, length, nil)
			return reply{v, string(data)}, err
		}, func(p *poll[reply]) time.Duration { return c.untilOutcome(p, wait) })
		_, alike := mostCommon(p.got, decided)
		pending := countPending(p)
		doubt := alike < c.witnesses() && c.witnesses() <= pending && pending < c.quorum() && p.expected() > 0
		if !doubt || ctx.Err() != nil || time.Since(began) >= answerLimit {
			return p
		}
	}
}

func (c *Client) get(ctx context.Context, id names.ID, s settings) (Result, error) {
	p := c.hear(ctx, id, s.wait)
	best, count := mostCommon(p.got, decided)
	switch {
	case count >= c.witnesses() && best.size > smallValue:
		value, err := c.download(ctx, id, best.verdict, slices.Collect(maps.Keys(p.got)), s)
		if err != nil {
			return Result{}, err
		}
		return Result{Outcome: Value, Size: len(value), Value: value}, nil
	case count >= c.witnesses():
		result := best.result()
		if result.Outcome == Value {
			result.Value = []byte(best.value)
		}
		return result, nil
	case s.wait && ctx.Err() != nil:
		return Result{}, interrupted(ctx, ErrPending)
	case !s.wait && len(p.got) >= c.witnesses() && countPending(p) > 0:
		return Result{}, nil
	}
	return Result{}, failed(ctx, c.noWitnesses(len(p.got), p.missing()))
}

// noWitnesses explains why no t+1 members said the same, when so many answered.
func (c *Client) noWitnesses(answered int, problems map[int]error) error {
	if answered < c.witnesses() {
		return c.noQuorum(c.witnesses(), problems)
	}
	what := fmt.Sprintf("no %d members give the same answer, so some are faulty", c.witnesses())
	if len(problems) == 0 {
		return errorf(ErrUnavailable, "%s; check that all have the same cluster.toml", what)
	}
	return shortfall(what, problems)
}

func countPending(p *poll[reply]) (count int) {
	for _, t := range p.got {
		if t.outcome == Pending {
			count++
		}
	}
	return count
}

// untilOutcome says how long to wait for more replies.
func (c *Client) untilOutcome(p *poll[reply], wait bool) time.Duration {
	_, alike := mostCommon(p.got, decided)
	pending := countPending(p)
	switch {
	case alike >= c.witnesses():
		return 0
	case wait && alike+p.admitting() < c.witnesses():
		return 0
	case wait:
		return forever // through restarts and partitions
	case pending >= c.quorum(), pending >= c.witnesses() && p.expected() == 0:
		return 0
	case pending >= c.witnesses() && len(p.got) >= c.quorum():
		return p.afterGrace(len(p.got))
	case pending >= c.witnesses():
		return answerLimit
	case p.expected() == 0:
		return patience
	}
	return p.waitLimit(c.witnesses())
}

// getFrom returns one node's word.
func (c *Client) getFrom(ctx context.Context, n *node, id names.ID, s settings) (Result, error) {
	const what = "the chosen node gave no answer"
	if problems := c.reach(ctx, []*node{n}, 1); problems != nil {
		return Result{}, failed(ctx, shortfall(what, problems))
	}
	var done, total atomic.Int64
	request := &coolv1.GetRequest{Instance: instanceOf(id), Wait: s.wait}
	p := newPoll[Result](c)
	p.ask(ctx, n, func(ctx context.Context, n *node) (Result, error) {
		v, data, err := n.read(ctx, request, func(size int) int { total.Store(int64(size)); return size },
			func(received int) { done.Store(int64(received)) })
		return Result{Outcome: v.outcome, Size: v.size, Value: data}, err
	})
	var gone conditionTimer
	for ticks := s.progressTicks(smallValue + 1); len(p.waiting) > 0; {
		select {
		case a := <-p.answers:
			if p.record(a); a.err == nil {
				return a.value, nil
			}
			gone.set(!s.wait && p.expected() == 0, patience)
		case <-ticks:
			if total.Load() > smallValue {
				s.progress(int(done.Load()), int(total.Load()))
			}
		case <-gone.fired:
			return Result{}, shortfall(what, p.missing())
		case <-ctx.Done():
			if s.wait && total.Load() == 0 {
				return Result{}, interrupted(ctx, ErrPending)
			}
			return Result{}, interrupted(ctx, shortfall(what, p.missing()))
		}
	}
	return Result{}, shortfall(what, p.missing())
}

// read returns a node's verdict and the part that request asks for, whose length
// follows from the size of the value. It tells progress, if any, of each piece.
func (n *node) read(ctx context.Context, request *coolv1.GetRequest,
	length func(size int) int, progress func(received int),
) (verdict, []byte, error) {
	var data []byte
	v, err := n.stream(ctx, request, length, func(piece *rpc.Bulk, total int) {
		// The buffer grows with what has really come, whatever size was claimed.
		if need := len(data) + piece.Len(); data == nil || need > cap(data) {
			data = append(make([]byte, 0, min(total, 16*need)), data...)
		}
		if data = piece.AppendTo(data); progress != nil {
			progress(len(data))
		}
	})
	return v, data, err
}

// stream hands the pieces of a part to take. They are never more than its length.
func (n *node) stream(ctx context.Context, request *coolv1.GetRequest,
	length func(size int) int, take func(piece *rpc.Bulk, total int),
) (verdict, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := n.api.Get(ctx, request)
	if err != nil {
		return verdict{}, err
	}
	var response coolv1.GetResponse
	piece := rpc.Bulk{Message: &response}
	defer piece.Free()
	if err := stream.RecvMsg(&piece); err != nil {
		return verdict{}, err
	}
	v, err := verdictOf(response.GetOutcome(), response.GetSize())
	if v.outcome == Pending && request.GetWait() {
		return v, errNonsense
	}
	if err != nil || v.outcome != Value {
		return v, err
	}
	total := length(v.size)
	for left := total - piece.Len(); left >= 0; left -= piece.Len() {
		if take(&piece, total); left == 0 {
			return v, nil
		}
		// A part that ends early and without an error was cut by other settings than ours.
		if err := stream.RecvMsg(&piece); errors.Is(err, io.EOF) || err == nil && piece.Len() == 0 {
			break
		} else if err != nil {
			return v, err
		}
	}
	return v, errNonsense
}
