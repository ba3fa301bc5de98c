package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/entry"
	"github.com/cool-bft/cool/internal/words"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
)

// keptAnswers is how many different answers of one member a query remembers.
const keptAnswers = 8

// Answer is the state machine's answer to a query.
type Answer struct {
	// Index is one that the log had reached when the call returned, and is at least that of
	// every append acknowledged before it began. On a busy log, Result may come from another
	// index of which the same is true.
	Index  uint64
	Result []byte
}

// QueryError is the error that the state machine of t+1 members returned for a query.
type QueryError struct {
	Message string // safe to print
}

func (e *QueryError) Error() string { return "the state machine refused the query: " + e.Message }

// Query asks the state machine without adding to the log. The read is linearizable: it sees
// every append that was acknowledged before the call began. It needs all but t members.
//
// The state machine's own error is a [QueryError]. If the nodes have no state machine that
// answers queries, the error matches [ErrRefused].
func (c *Client) Query(ctx context.Context, query []byte) (Answer, error) {
	if len(query) > entry.MaxValue {
		return Answer{}, errorf(ErrTooLarge, "the query has %d bytes and the limit is %s; ask for less at a time",
			len(query), config.FormatSize(entry.MaxValue))
	}
	// The copy is never nil, which would ask only for the index.
	answer, _, err := c.query(ctx, append([]byte{}, query...), forever)
	return answer, err
}

// LastIndex returns the index of the log's last entry, or 0 if it is empty. Like
// [Client.Query] it is linearizable, and needs all but t members, but no state machine.
func (c *Client) LastIndex(ctx context.Context) (uint64, error) {
	answer, _, err := c.query(ctx, nil, forever)
	return answer.Index, err
}

// query also returns what it has heard. It gives silent members so long to say anything.
func (c *Client) query(ctx context.Context, query []byte, silence time.Duration) (Answer, *reading, error) {
	ctx, cancel := c.begin(ctx)
	defer cancel()
	r := &reading{client: c, members: map[int]*queried{}, problems: map[int]error{}}
	responses := make(chan answer[*coolv1.QueryResponse], len(c.members))
	request := &coolv1.QueryRequest{Query: query}
	for _, n := range c.members {
		c.spawn(func() { keepAsking(ctx, n, request, responses) })
	}
	var outage, silent conditionTimer
	for {
		silent.set(silence != forever && len(r.members) < c.quorum(), silence)
		select {
		case a := <-responses:
			r.record(a)
		case <-outage.fired:
			return Answer{}, r, r.lack()
		case <-silent.fired:
			return Answer{}, r, r.lack()
		case <-ctx.Done():
			return Answer{}, r, interrupted(ctx, r.lack())
		}
		if accepted, index, ok := r.accepted(); ok && accepted.Error != nil {
			return Answer{}, r, &QueryError{words.Untrusted(accepted.GetError())}
		} else if ok {
			return Answer{Index: index, Result: accepted.GetResult()}, r, nil
		}
		if r.failing(func(err error) bool { return severityOf(err) == final }) > c.cluster.Faults {
			return Answer{}, r, r.lack()
		}
		limit := outageLimit
		if len(r.members) < c.quorum() {
			limit = patience
		}
		outage.set(r.failing(func(err error) bool { return severityOf(err) != busy }) > c.cluster.Faults, limit)
	}
}

// keepAsking passes on a member's responses and failures, through any number of streams.
func keepAsking(ctx context.Context, n *node, request *coolv1.QueryRequest, to chan<- answer[*coolv1.QueryResponse]) {
	for failures := 0; ; failures++ {
		stream, err := n.log.Query(ctx, request)
		for err == nil {
			var response *coolv1.QueryResponse
			if response, err = stream.Recv(); err == nil && !send(ctx, to, answer[*coolv1.QueryResponse]{node: n, value: response}) {
				return
			}
		}
		if ctx.Err() != nil {
			return
		}
		err = logFailure(err)
		if !send(ctx, to, answer[*coolv1.QueryResponse]{node: n, err: err}) || severityOf(err) == final || !n.pause(ctx, failures) {
			return
		}
	}
}

// errNoLog passes, since the node may be upgraded at any moment.
var errNoLog = &nodeError{"its release has no log; upgrade it", down}

// logFailure is failure for a call to the log's service.
func logFailure(err error) error {
	if status.Code(err) == codes.Unimplemented {
		return errNoLog
	}
	return failure(err)
}

// reading is the members' words on one query.
type reading struct {
	client   *Client
	members  map[int]*queried // those that have been heard
	problems map[int]error
	bound    uint64 // the (m−t)-th smallest horizon, once so many are known
}

type queried struct {
	horizon uint64
	answers []*coolv1.QueryResponse // oldest first
}

func (r *reading) record(a answer[*coolv1.QueryResponse]) {
	id := a.node.id
	if a.err != nil {
		r.problems[id] = clearer(r.problems[id], a.err)
		return
	}
	delete(r.problems, id)
	if r.members[id] == nil {
		r.members[id] = &queried{horizon: a.value.GetHorizon()}
		var horizons []uint64
		for _, m := range r.members {
			horizons = append(horizons, m.horizon)
		}
		if slices.Sort(horizons); len(horizons) >= r.client.quorum() {
			r.bound = horizons[r.client.quorum()-1]
		}
	}
	if a.value.GetAnswered() {
		r.members[id].keep(a.value, r.bound)
	}
}

// keep remembers the latest answers, and the earliest that count, which a member that lags
// will come to.
func (m *queried) keep(fresh *coolv1.QueryResponse, bound uint64) {
	switch last := len(m.answers) - 1; {
	case last >= 0 && sameAnswer(m.answers[last], fresh):
		m.answers = m.answers[:last]
	case len(m.answers) < keptAnswers:
	case m.answers[0].GetRound() < bound:
		m.answers = slices.Delete(m.answers, 0, 1)
	default:
		m.answers = slices.Delete(m.answers, keptAnswers/2, keptAnswers/2+1)
	}
	m.answers = append(m.answers, fresh)
}

func sameAnswer(a, b *coolv1.QueryResponse) bool {
	if a.Error != nil || b.Error != nil {
		return a.Error != nil && b.Error != nil && a.GetError() == b.GetError()
	}
	return bytes.Equal(a.GetResult(), b.GetResult())
}

// accepted returns an answer that t+1 members gave at rounds from the bound on.
func (r *reading) accepted() (_ *coolv1.QueryResponse, index uint64, ok bool) {
	if index, ok = r.index(); !ok {
		return nil, 0, false
	}
	for _, m := range r.members {
		for _, candidate := range m.answers {
			support := 0
			for _, other := range r.members {
				if slices.ContainsFunc(other.answers, func(a *coolv1.QueryResponse) bool { return a.GetRound() >= r.bound && sameAnswer(a, candidate) }) {
					support++
				}
			}
			if support >= r.client.witnesses() {
				return candidate, index, true
			}
		}
	}
	return nil, 0, false
}

// index returns one that lies between those of two honest answers that count. The members
// of a busy log may never give the very same.
func (r *reading) index() (uint64, bool) {
	var indexes []uint64
	for _, m := range r.members {
		if last := len(m.answers) - 1; last >= 0 && m.answers[last].GetRound() >= r.bound {
			indexes = append(indexes, m.answers[last].GetIndex())
		}
	}
	t := r.client.cluster.Faults
	if len(r.members) < r.client.quorum() || len(indexes) <= t {
		return 0, false
	}
	slices.Sort(indexes)
	return indexes[t], indexes[t] <= indexes[len(indexes)-1-t]
}

func (r *reading) failing(test func(error) bool) (count int) {
	for _, problem := range r.problems {
		if test(problem) {
			count++
		}
	}
	return count
}

// lack explains why there is no answer.
func (r *reading) lack() error {
	c, problems := r.client, maps.Clone(r.problems)
	for _, n := range c.members {
		if problems[n.id] == nil && r.members[n.id] == nil {
			problems[n.id] = errSilent
		}
	}
	if len(problems) > c.cluster.Faults {
		if r.failing(func(err error) bool { return severityOf(err) == final }) > c.cluster.Faults {
			maps.DeleteFunc(problems, func(_ int, err error) bool { return severityOf(err) != final })
		}
		return c.noQuorum(c.quorum(), problems)
	}
	for id, m := range r.members {
		if last := len(m.answers) - 1; problems[id] == nil && (last < 0 || m.answers[last].GetRound() < r.bound) {
			problems[id] = errors.New("no answer from that round yet")
		}
	}
	text := fmt.Sprintf("waiting for %d members to give one answer after round %d of the log", c.witnesses(), r.bound)
	if len(problems) > 0 {
		text += " (" + listed(problems) + ")"
	}
	return errorf(ErrUnavailable, "%s", text)
}
