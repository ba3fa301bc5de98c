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
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// Get returns the outcome of name, with the value if one was decided. An outcome that is
// [Pending] or [Expired] is not an error.
//
// Get normally needs only t+1 honest members. It needs a quorum if all members crashed within
// milliseconds of deciding, and may need one while the members are deleting the value. It
// returns such a value as long as t+1 members still have it.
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

// hearing is what the members' replies add up to.
type hearing struct {
	best    reply // the commonest outcome; a value that t+1 members give goes before its expiry
	alike   int   // the members that give it
	kept    int   // the most members that give one value
	pending int
	// split says that t+1 members vouch for a decided value, of whom too few have it and too
	// few have deleted it.
	split bool
}

func (c *Client) weigh(replies map[int]reply) (h hearing) {
	said := votes{}
	for _, r := range replies {
		said[r.verdict]++
	}
	h.pending = said[verdict{}]
	h.best, h.kept = mostCommon(replies, func(r reply) (reply, bool) { return r, r.outcome == Value })
	if h.alike = h.kept; h.alike < c.witnesses() {
		h.best, h.alike = mostCommon(replies, func(r reply) (reply, bool) { return r, r.outcome != Pending })
	}
	for v, count := range said {
		h.split = h.split || h.alike < c.witnesses() && v.outcome == Expired && count+said[v.decision()] >= c.witnesses()
	}
	return h
}

// hear gathers the members' replies. While too few say pending to rule out an
// outcome, and some are slow, it asks again: the others may have learned it by then.
// It also does while they are split over an expiry, since the rest will soon delete too.
func (c *Client) hear(ctx context.Context, id names.ID, wait bool) *poll[reply] {
	request := &coolv1.GetRequest{Instance: instanceOf(id), Wait: wait, Part: coolv1.Part_PART_SMALL_VALUE}
	length := func(size int) int {
		if size > smallValue {
			return 0
		}
		return size
	}
	for began, round := time.Now(), 0; ; round++ {
		p := gather(ctx, c, c.members, func(ctx context.Context, n *node) (reply, error) {
			v, data, err := n.read(ctx, request, length, nil)
			return reply{v, string(data)}, err
		}, func(p *poll[reply]) time.Duration { return c.untilOutcome(p, wait, round) })
		h, early := c.weigh(p.got), time.Since(began) < answerLimit
		again := early && h.alike < c.witnesses() && c.witnesses() <= h.pending && h.pending < c.quorum() && p.expected() > 0
		if h.split {
			again = (early || wait || p.expected() > 0) && c.members[0].pause(ctx, round)
		}
		if !again || ctx.Err() != nil {
			return p
		}
	}
}

func (c *Client) get(ctx context.Context, id names.ID, s settings) (Result, error) {
	p := c.hear(ctx, id, s.wait)
	switch h := c.weigh(p.got); {
	case h.alike >= c.witnesses() && h.best.outcome == Value && h.best.size > smallValue:
		return c.download(ctx, id, h.best.verdict, p.got, s)
	case h.alike >= c.witnesses():
		result := h.best.result()
		if result.Outcome == Value {
			result.Value = []byte(h.best.value)
		}
		return result, nil
	case h.split:
		maps.DeleteFunc(p.got, func(_ int, r reply) bool { return r.outcome != Expired })
		return Result{}, failed(ctx, c.partlyExpired(slices.Sorted(maps.Keys(p.got)), p.missing()))
	case s.wait && ctx.Err() != nil:
		return Result{}, interrupted(ctx, ErrPending)
	case !s.wait && len(p.got) >= c.witnesses() && h.pending > 0:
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

// partlyExpired explains why there is neither a value nor its expiry, although one was decided.
func (c *Client) partlyExpired(deleted []int, problems map[int]error) error {
	what := fmt.Sprintf("a value was decided, but no %d members give it, and too few say that it has expired (%s)", c.witnesses(), words.Nodes(deleted))
	return errorf(ErrUnavailable, "%v", shortfall(what, problems))
}

// untilOutcome says how long to wait for more replies, in so many rounds after the first.
func (c *Client) untilOutcome(p *poll[reply], wait bool, round int) time.Duration {
	h := c.weigh(p.got)
	alike, pending := h.alike, h.pending
	switch {
	case alike >= c.witnesses() && h.best.outcome == Expired && h.kept+p.expected() >= c.witnesses():
		return p.arrivals[len(p.got)-1] + c.hedging.expiring // the others may still have the value
	case alike >= c.witnesses():
		return 0
	case h.split && p.expected() == 0:
		return 0
	case h.split:
		return patience << min(round, 16) // to ask again starts the slow ones afresh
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
