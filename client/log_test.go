package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func (f *fakeCluster) read(options LogOptions) (values []string, _ error) {
	for e, err := range f.client.Log(clustertest.Context(f.t), options) {
		if err != nil {
			return values, err
		}
		if want := max(options.From, 1) + uint64(len(values)); e.Index != want || e.ID != fmt.Sprint("id", want) {
			f.t.Fatalf("got %+v, want index %d", e, want)
		}
		values = append(values, string(e.Value))
	}
	return values, nil
}

func TestTheLogIsReadWholeDespiteFaults(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		f.fill(100)
		for _, c := range []struct {
			options LogOptions
			want    []string
		}{
			{LogOptions{}, numbered(100)},
			{LogOptions{From: 91, Limit: math.MaxUint64}, numbered(100)[90:]},
			{LogOptions{From: 5, Limit: 6, Follow: true}, numbered(10)[4:]},
			{LogOptions{From: 101}, nil},
		} {
			if got, err := f.read(c.options); err != nil || !slices.Equal(got, c.want) {
				t.Errorf("%+v: got %q and %v", c.options, got, err)
			}
		}
		for _, from := range []uint64{102, math.MaxUint64} {
			if _, err := f.read(LogOptions{From: from}); !errors.Is(err, ErrPastEnd) || !strings.Contains(err.Error(), "last index is 100") {
				t.Errorf("got %v", err)
			}
		}
	})
}

func TestAReadTurnsToOtherMembersOnlyWhenItMust(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.fill(100)
	for _, silent := range []bool{false, true} {
		if silent {
			f.script(func(m *fakeMember) { m.behind = 50 }, 1)
		}
		r := &logReader{client: f.client, need: 2, last: 100, pages: make(chan logPage)}
		var cancel context.CancelFunc
		r.ctx, cancel = context.WithCancel(clustertest.Context(t))
		r.start(1, f.client.members, []int{1, 2, 3})
		if len(r.sources) != 2 {
			t.Errorf("it begins with %d members", len(r.sources))
		}
		for !r.ended {
			must(r.read())
		}
		if cancel(); silent && len(r.sources) != 4 {
			t.Errorf("it ends with %d members", len(r.sources))
		}
	}
}

func TestAFollowerGoesOnThroughRestarts(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, lying)
	next, stop := iter.Pull2(f.client.Log(clustertest.Context(t), LogOptions{Follow: true}))
	defer stop()
	for index := 1; index <= 90; index++ {
		if index%30 == 1 {
			f.fill(30)
		}
		if index%40 == 0 {
			for _, m := range f.members {
				m.server.Stop()
				m.start()
			}
		}
		if e, err, _ := next(); err != nil || e.Index != uint64(index) || string(e.Value) != fmt.Sprint(index) {
			t.Fatalf("got %+v and %v, want entry %d", e, err, index)
		}
	}
}

func TestOneNodesCopyIsReadAsItIs(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, lying, dead)
	f.fill(10)
	f.script(func(m *fakeMember) { m.behind = 4 }, 3)
	if got, err := f.read(LogOptions{Node: 1, From: 4, Limit: 2}); err != nil || !slices.Equal(got, []string{"4", "forged"}) {
		t.Errorf("got %q and %v", got, err)
	}
	if got, err := f.read(LogOptions{Node: 3}); err != nil || !slices.Equal(got, numbered(6)) {
		t.Errorf("got %q and %v", got, err)
	}
	for node, want := range map[int]error{2: ErrUnavailable, 5: ErrInvalid, -1: ErrInvalid} {
		if _, err := f.read(LogOptions{Node: node}); !errors.Is(err, want) {
			t.Errorf("node %d: got %v, want %v", node, err, want)
		}
	}
}

func TestWithoutAQuorumTheLogIsReadAsFarAsEnoughMembersHaveIt(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead, dead)
	f.fill(10)
	f.script(func(m *fakeMember) { m.behind = 2 }, 3)
	var unsure error
	if got, err := f.read(LogOptions{Unsure: func(reason error) { unsure = reason }}); err != nil || !slices.Equal(got, numbered(8)) || unsure == nil {
		t.Errorf("got %q, %v and the warning %v", got, err, unsure)
	}
}

func TestReadingAClusterWithoutTheLogNamesItsNodes(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.script(func(m *fakeMember) { m.intercept(withoutLog) }, 1, 2, 3)
	if _, err := f.read(LogOptions{}); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "nodes 1-3: its release has no log") {
		t.Errorf("got %v", err)
	}
}

func TestAQuerySeesAllThatWasAcknowledgedDespiteFaults(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		ctx := clustertest.Context(t)
		for _, query := range []string{"q", ""} {
			index := f.append("a").Index
			if got, err := f.client.Query(ctx, []byte(query)); err != nil || got.Index != index || string(got.Result) != fmt.Sprint(query, " at ", index) {
				t.Errorf("got %+v and %v", got, err)
			}
			if got, err := f.client.LastIndex(ctx); got != index || err != nil {
				t.Errorf("got %d and %v", got, err)
			}
		}
	})
}

func answerAt(horizon, round uint64, result string) *coolv1.QueryResponse {
	return &coolv1.QueryResponse{Horizon: horizon, Answered: true, Round: round, Index: 10 * round, Result: []byte(result)}
}

func TestTheRuleOfAQuery(t *testing.T) {
	type step struct {
		member int
		*coolv1.QueryResponse
	}
	flood := []step{{2, answerAt(5, 5, "first")}, {3, &coolv1.QueryResponse{Horizon: 5}}}
	for round := range uint64(100) {
		flood = append(flood, step{2, answerAt(5, 6+round, fmt.Sprint(round))}, step{1, answerAt(0, 1<<50, fmt.Sprint("forged", round))})
	}
	// Each is accepted at its last step, and no sooner.
	for name, c := range map[string]struct {
		steps  []step
		result string
		index  uint64
	}{
		"a quorum's horizons are needed": {[]step{{1, answerAt(5, 5, "a")}, {2, answerAt(5, 5, "a")}, {3, &coolv1.QueryResponse{Horizon: 4}}}, "a", 50},
		"a liar and a laggard agree on the past": {[]step{
			{1, answerAt(0, 9, "old")}, {2, answerAt(3, 3, "old")}, {3, answerAt(5, 5, "new")}, {2, answerAt(3, 5, "new")},
		}, "new", 50},
		"a liar's horizon gives way":   {[]step{{1, answerAt(99, 99, "x")}, {2, answerAt(5, 5, "a")}, {3, answerAt(5, 5, "a")}, {4, &coolv1.QueryResponse{Horizon: 5}}}, "a", 50},
		"the rounds may differ":        {[]step{{1, answerAt(5, 5, "a")}, {2, answerAt(5, 7, "a")}, {3, answerAt(5, 6, "b")}}, "a", 60},
		"a liar's index is not taken":  {[]step{{1, &coolv1.QueryResponse{Answered: true, Round: 5}}, {2, answerAt(5, 5, "")}, {3, &coolv1.QueryResponse{Horizon: 5}}, {4, answerAt(5, 5, "")}}, "", 50},
		"a laggard meets an early one": {append(flood, step{3, answerAt(5, 5, "first")}), "first", 1050},
	} {
		nodes := []*node{{id: 1}, {id: 2}, {id: 3}, {id: 4}}
		r := &reading{client: &Client{cluster: Cluster{Members: 4, Faults: 1}, members: nodes}, members: map[int]*queried{}}
		for i, s := range c.steps {
			r.record(answer[*coolv1.QueryResponse]{node: nodes[s.member-1], value: s.QueryResponse})
			got, index, ok := r.accepted()
			if ok != (i == len(c.steps)-1) || ok && (string(got.GetResult()) != c.result || index != c.index) || len(r.members[s.member].answers) > keptAnswers {
				t.Errorf("%s: step %d gave %v at %d", name, i, got, index)
			}
		}
	}
}

func TestAQuerysErrorsAreTheStateMachinesOrTheNodes(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4, lying), clustertest.Context(t)
	f.script(func(m *fakeMember) {
		m.query = func() []*coolv1.QueryResponse {
			return []*coolv1.QueryResponse{{Answered: true, Error: new("no such key\x1b")}}
		}
	}, 2, 3, 4)
	_, err := f.client.Query(ctx, nil)
	if refused, ok := errors.AsType[*QueryError](err); !ok || refused.Message != `no such key\x1b` {
		t.Errorf("got %v", err)
	}
	f.script(func(m *fakeMember) {
		m.intercept(func(context.Context, string) error { return status.Error(codes.FailedPrecondition, "no state machine") })
	}, 2, 3, 4)
	if _, err := f.client.Query(ctx, nil); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "no state machine") {
		t.Errorf("got %v", err)
	}
}
