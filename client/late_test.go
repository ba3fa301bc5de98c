package client

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

// The scripted members confirm that they have stored an input even for a decided name, as
// one does that has been away.
func TestNoWaitComparesALateInputWithTheOutcome(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4), clustertest.Context(t)
		tampered := bytes.Clone(value)
		tampered[len(tampered)-1]++
		for name, late := range map[string][]byte{"same": value, "tampered": tampered, "shorter": value[1:]} {
			f.decide(names.ID{Name: name}, value)
			r := must(f.client.Propose(ctx, name, late, Nodes(4), NoWait()))
			if r.Outcome != Value || r.Size != len(value) || r.Same != (name == "same") {
				t.Errorf("%s: got %+v", name, r)
			}
		}
	})
}

func TestNoWaitFailsIfALateInputCannotBeCompared(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.decide(names.ID{Name: "x"}, []byte("decided"))
	for _, m := range f.members {
		m.intercept(func(_ context.Context, method string) error {
			if strings.HasPrefix(method, "Get") {
				return status.Error(codes.DataLoss, "damaged")
			}
			return nil
		})
	}
	if r, err := f.client.Propose(clustertest.Context(t), "x", []byte("another"), Nodes(4), NoWait()); err == nil || !strings.Contains(err.Error(), "decided already") {
		t.Errorf("got %+v and %v", r, err)
	}
}

func TestAKnownOutcomeWaitsUntilTheChosenMemberHasTheInput(t *testing.T) {
	t.Parallel()
	f, id, value := newFakes(t, 4), names.ID{Name: "x"}, randomBytes(1, 1<<20)
	f.decide(id, []byte("decided"))
	release, ticks, began := f.members[3].hold("Propose"), 0, time.Now()
	wantResult(t, Result{Outcome: Value, Size: 7})(f.client.Propose(clustertest.Context(t), "x", value, Nodes(4), Progress(func(int, int) {
		// Any two members give the outcome, and the others may then never see the question.
		if f.members[0].gets.Load()+f.members[1].gets.Load()+f.members[2].gets.Load()+f.members[3].gets.Load() >= 2 {
			if ticks++; ticks == 3 {
				release()
			}
		}
	})))
	f.change(func() {
		// On a busy machine the member may stand still for so long that it is rightly given up.
		if f.members[3].inputs[id] == nil && time.Since(began) < grace(0) {
			t.Error("Propose returned before the member had the input")
		}
	})
}

func TestAKnownOutcomeDoesNotNeedTheChosenMember(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead)
	f.decide(names.ID{Name: "x"}, []byte("v"))
	if r := must(f.client.Propose(clustertest.Context(t), "x", []byte("v"), Nodes(1))); !r.Same || r.Missed[1] == nil {
		t.Errorf("got %+v", r)
	}
}

func TestALateInputGoesOnRecordWithoutAQuorum(t *testing.T) {
	t.Parallel()
	f, id := newFakes(t, 4, dead, dead), names.ID{Name: "x"}
	f.decide(id, []byte("decided"))
	wantResult(t, Result{Outcome: Value, Size: 7})(f.client.Propose(clustertest.Context(t), "x", []byte("tampered"), Nodes(4)))
	f.change(func() {
		if f.members[3].inputs[id] == nil {
			t.Error("the member was not given the input")
		}
	})
}

func TestOneMembersWordOnALateInputIsNoOutcome(t *testing.T) {
	t.Parallel()
	f, id := newFakes(t, 4, lying), names.ID{Name: "x"}
	sub := &submission{client: f.client, id: id, value: []byte("v"), noWait: true}
	sub.deliveries = []delivery{{node: f.client.members[0], answered: true, last: receipt{verdict: verdict{Value, 1}}}}
	r := must(f.client.withOutcome(clustertest.Context(t), sub, sub.describe(Result{}, true)))
	if r.Outcome != Pending || !slices.Equal(r.Disputed, []int{1}) || len(r.Kept) > 0 {
		t.Errorf("got %+v", r)
	}
}

func TestAProposalThatEndsHalfwaySaysByWhenToRepeatIt(t *testing.T) {
	for name, options := range map[string][]Option{
		"all": nil, "no wait": {NoWait()}, "chosen": {Nodes(1, 2, 3)},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFakes(t, 4)
			for _, m := range f.members[2:] {
				m.intercept(func(_ context.Context, method string) error {
					if method == "Propose" {
						return status.Error(codes.ResourceExhausted, "busy")
					}
					return nil
				})
			}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			before, done := time.Now(), make(chan error)
			go func() { done <- errorOf(f.client.Propose(ctx, "x", []byte("v"), options...)) }()
			f.wait(func() bool { return f.holders(names.ID{Name: "x"}) == 2 })
			after := time.Now()
			cancel()
			err := <-done
			wantError(t, err, context.Canceled, "repeat the proposal by ")
			partial, ok := errors.AsType[*PartialError](err)
			if wait := f.client.cluster.InputWait; !ok || partial.Deadline.Before(before.Add(wait)) || partial.Deadline.After(after.Add(wait)) {
				t.Errorf("got %v, want a deadline %v after the start", err, wait)
			}
		})
	}
}
