package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

var sizes = []int{0, 1, smallValue, smallValue + 1, 3*chunkSize + 5}

func bothSizes(t *testing.T, test func(t *testing.T, value []byte)) {
	for name, size := range map[string]int{"small": 100, "large": 3 << 20} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, randomBytes(1, size))
		})
	}
}

func wantResult(t *testing.T, want Result) func(Result, error) {
	return func(got Result, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(got.Value, want.Value) {
			t.Fatalf("got a value of %d bytes that are not the %d wanted", len(got.Value), len(want.Value))
		}
		got.Value, want.Value = nil, nil
		if diff := cmp.Diff(want, got); diff != "" {
			t.Fatalf("(-want +got):\n%s", diff)
		}
	}
}

func wantError(t *testing.T, err, kind error, phrases ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want an error that matches %q", err, kind)
	}
	for _, phrase := range phrases {
		if !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q does not say %q", err, phrase)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

// hold blocks a member's calls of one method until the returned function is called.
func (m *fakeMember) hold(method string) (release func()) {
	released := make(chan struct{})
	m.intercept(func(ctx context.Context, called string) error {
		if called == method {
			select {
			case <-released:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	})
	return sync.OnceFunc(func() { close(released) })
}

func TestProposeNeedsNothingOfFaultyMembers(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		ctx := clustertest.Context(t)
		for _, size := range sizes {
			name, value := fmt.Sprint(size), randomBytes(1, size)
			wantResult(t, Result{Outcome: Value, Size: size, Same: true})(f.client.Propose(ctx, name, value))
			wantResult(t, Result{Outcome: Value, Size: size})(f.client.Propose(ctx, name, append(value, '\n')))
		}
		for _, m := range f.members {
			if m.gets.Load() > 0 {
				t.Errorf("node %d was asked for a value, though receipts say enough", m.local.ID)
			}
		}
	})
}

func TestChosenMembersDoNotVouchForTheOutcome(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4, lying), clustertest.Context(t)
		other := bytes.Clone(value)
		other[len(other)-1]++
		f.decide(names.ID{Name: "x"}, value)
		for _, chosen := range []int{1, 2} {
			wantResult(t, Result{Outcome: Value, Size: len(value), Same: true})(f.client.Propose(ctx, "x", value, Nodes(chosen)))
			wantResult(t, Result{Outcome: Value, Size: len(value)})(f.client.Propose(ctx, "x", other, Nodes(chosen)))
		}
		if n := f.members[2].streams.Load() + f.members[3].streams.Load(); n > 0 {
			t.Errorf("members that were not chosen had %d streams", n)
		}
	})
}

func TestBusyMembersAreSentTheValueAgain(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f := newFakes(t, 4)
		for _, m := range f.members[1:] {
			m.refusals.Store(3)
		}
		wantResult(t, Result{Outcome: Value, Size: len(value), Same: true})(f.client.Propose(clustertest.Context(t), "x", value))
		f.wait(func() bool { return f.holders(names.ID{Name: "x"}) == 4 })
	})
}

func TestAProposalOutlivesItsStreams(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f := newFakes(t, 4)
		f.members[2].hold("Propose")
		f.members[3].hold("Propose")
		done := make(chan error)
		go func() { done <- errorOf(f.client.Propose(clustertest.Context(t), "x", value)) }()
		f.wait(func() bool { return f.holders(names.ID{Name: "x"}) == 2 })
		for _, m := range f.members {
			m.server.Stop()
		}
		for _, m := range f.members {
			m.before.Store(nil)
			m.start()
		}
		if err := <-done; err != nil {
			t.Fatal(err)
		}
	})
}

func TestASlowMemberGetsTheValueAsItWasProposed(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, id := newFakes(t, 4), names.ID{Name: "x"}
		release := f.members[0].hold("Propose")
		reused := bytes.Clone(value)
		wantResult(t, Result{Outcome: Value, Size: len(value), Same: true})(f.client.Propose(clustertest.Context(t), "x", reused))
		clear(reused)
		release()
		f.wait(func() bool { return f.members[0].inputs[id] != nil })
		if !bytes.Equal(f.members[0].inputs[id], value) {
			t.Error("the member got what the caller wrote after Propose had returned")
		}
	})
}

func TestCloseWaitsForAMemberThatIsStillComing(t *testing.T) {
	f, id := newFakes(t, 4), names.ID{Name: "x"}
	release := f.members[0].hold("Propose")
	must(f.client.Propose(clustertest.Context(t), "x", randomBytes(1, 3<<20)))
	submission := f.client.background.snapshot()[0]
	submission.update(func() { submission.movedAt = submission.movedAt.Add(closeLimit) }) // so that a busy machine is no stall
	context.AfterFunc(f.client.calls, release)
	if err := f.client.Close(); err != nil {
		t.Fatal(err)
	}
	f.change(func() {
		if f.members[0].inputs[id] == nil {
			t.Error("Close returned before the member had the value")
		}
	})
}

func TestAMemberThatNeverReadsCostsBoundedMemory(t *testing.T) {
	f, ctx := newFakes(t, 4, hanging), clustertest.Context(t)
	c, small, large := f.client, randomBytes(1, 1<<10), randomBytes(2, smallValue+1)
	const callers, each = 16, (maxLingering + 2000) / 16
	var wg sync.WaitGroup
	for caller := range callers {
		wg.Go(func() {
			for i := range each {
				if r, err := c.Propose(ctx, fmt.Sprint(caller, "/", i), small); err != nil || !r.Same {
					t.Errorf("got %+v, %v", r, err)
					return
				}
			}
		})
	}
	wg.Wait()
	batcher := c.members[0].batcher
	batcher.mu.Lock()
	open, queued, abandoned := len(batcher.open), batcher.queue.Len(), len(batcher.abandoned)
	batcher.mu.Unlock()
	if open == 0 || open > maxLingering || queued > open || abandoned > maxLingering {
		t.Errorf("the hung member's batcher has %d open, %d queued and %d abandoned", open, queued, abandoned)
	}
	for _, m := range f.members {
		if streams := m.streams.Load(); streams != 1 {
			t.Errorf("node %d had %d streams, want one for all small proposals", m.local.ID, streams)
		}
	}

	for i := range maxLingeringLarge + 10 {
		must(c.Propose(ctx, fmt.Sprint("large/", i), large))
	}
	if kept := len(c.background.snapshot()); kept > maxLingeringLarge {
		t.Errorf("%d uploads go on", kept)
	}
}

func TestQueuedProposalsShareARequest(t *testing.T) {
	f := newFakes(t, 4)
	c, batcher := f.client, f.client.members[0].batcher
	batcher.start.Do(func() {}) // nothing is sent yet
	for i := range 100 {
		defer c.newSubmission(names.ID{Name: fmt.Sprint(i)}, []byte("v"), c.members[:1], settings{}).withdraw()
	}
	c.spawn(batcher.run)
	f.wait(func() bool { return len(f.members[0].inputs) == 100 })
	if requests := f.members[0].requests.Load(); requests != 1 {
		t.Errorf("they took %d requests", requests)
	}
}

func TestNoWait(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4, honest, dead, dead, dead), clustertest.Context(t)
		r := must(f.client.Propose(ctx, "x", value, Nodes(1), NoWait()))
		if r.Outcome != Pending || !slices.Equal(r.Stored, []int{1}) || r.Kept != nil {
			t.Errorf("got %+v", r)
		}
		r = must(f.client.Propose(ctx, "x", []byte("other"), Nodes(2, 1), NoWait()))
		if r.Stored != nil || !slices.Equal(r.Kept, []int{1}) || r.Missed[2] == nil {
			t.Errorf("got %+v", r)
		}
		// No receipt is owed any more, so the member is told to forget the tags.
		clustertest.Eventually(t, func() error {
			if f.members[0].abandoned.Load() == 0 {
				return errors.New("nothing was abandoned")
			}
			return nil
		})
	})
}

func TestWithoutAQuorumNothingIsSent(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4, dead, dead), clustertest.Context(t)
	wantError(t, errorOf(f.client.Propose(ctx, "x", nil)), ErrUnavailable, "no quorum", "nodes 1, 2: connection refused", "coold")
	if streams := f.members[2].streams.Load() + f.members[3].streams.Load(); streams > 0 {
		t.Errorf("%d streams were opened", streams)
	}
	f.decide(names.ID{Name: "old"}, []byte("v"))
	wantResult(t, Result{Outcome: Value, Size: 1, Same: true})(f.client.Propose(ctx, "old", []byte("v")))
}

func TestNoWaitGivesUpOnAChosenMemberThatHangs(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4, honest, hanging), clustertest.Context(t)
	r := must(f.client.Propose(ctx, "x", []byte("v"), Nodes(1, 2), NoWait()))
	if !slices.Equal(r.Stored, []int{1}) || r.Missed[2] == nil || ctx.Err() != nil {
		t.Errorf("got %+v, and the context has %v", r, ctx.Err())
	}
}

func TestAHangingMemberDoesNotHoldUpAnIndependentLeader(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4, honest, hanging), clustertest.Context(t)
	for _, m := range f.members[2:] {
		m.intercept(func(context.Context, string) error { return status.Error(codes.PermissionDenied, "read only") })
	}
	if r := must(f.client.Broadcast(ctx, 1, "x", []byte("v"), NoWait())); !slices.Equal(r.Stored, []int{1}) || ctx.Err() != nil {
		t.Errorf("got %+v, and the context has %v", r, ctx.Err())
	}
}

func TestRefusalsForGoodEndAProposal(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4, dead), clustertest.Context(t)
		for _, m := range f.members[1:] {
			m.intercept(func(_ context.Context, method string) error {
				if method == "Propose" {
					return status.Error(codes.PermissionDenied, "read \x1b[1monly")
				}
				return nil
			})
		}
		wantError(t, errorOf(f.client.Propose(ctx, "x", value)), ErrRefused, `read \x1b[1monly`)
		wantError(t, errorOf(f.client.Propose(ctx, "x", value, Nodes(2))), ErrRefused, "node 2")
	})
}

func TestBroadcast(t *testing.T) {
	t.Parallel()
	f, ctx, id := newFakes(t, 4, dead), clustertest.Context(t), names.ID{Name: "x", Leader: 2}
	wantError(t, errorOf(f.client.Broadcast(ctx, 1, "x", []byte("v"))), ErrUnavailable, "leader", "node 1")

	go func() {
		if f.await(ctx, func() bool { return f.members[2].expected[id] && f.members[3].expected[id] }) == nil {
			f.change(func() { f.values[id] = f.members[1].inputs[id] })
		}
	}()
	wantResult(t, Result{Outcome: Value, Size: 1, Same: true})(f.client.Broadcast(ctx, 2, "x", []byte("v")))
	f.change(func() {
		if f.holders(id) != 1 || len(f.members[2].expected) != 1 {
			t.Errorf("%d members have the value, and node 3 expects %v", f.holders(id), f.members[2].expected)
		}
	})
}

func TestAWaitEndsWithItsContextOrTheClient(t *testing.T) {
	f := newFakes(t, 4)
	wait := func(ctx context.Context, name string, end func()) error {
		done := make(chan error)
		go func() { done <- errorOf(f.client.Propose(ctx, name, nil)) }()
		f.wait(func() bool { return f.holders(names.ID{Name: name}) == 2 })
		end()
		return <-done
	}
	f.members[0].hold("Propose")
	f.members[1].hold("Propose")
	ctx, cancel := context.WithCancel(t.Context())
	err := wait(ctx, "x", cancel)
	wantError(t, err, ErrPending)
	wantError(t, err, context.Canceled)
	wantError(t, wait(t.Context(), "y", func() { _ = f.client.Close() }), ErrClosed)

	ctx = t.Context()
	wantError(t, errorOf(f.client.Propose(ctx, "z", nil)), ErrClosed)
	wantError(t, errorOf(f.client.Get(ctx, "z")), ErrClosed)
	wantError(t, errorOf(f.client.Expect(ctx, "z")), ErrClosed)
	wantError(t, errorOf(f.client.Inspect(ctx, "z")), ErrClosed)
	wantError(t, errorOf(f.client.Status(ctx)), ErrClosed)
	wantError(t, errorOf(f.client.Watch(ctx, FromNow)), ErrClosed)
	wantError(t, errorOf(collect(f.client.List(ctx))), ErrClosed)
}

func TestBadArgumentsAreRefusedBeforeAnythingIsSent(t *testing.T) {
	c, ctx := newFakes(t, 4, dead, dead, dead, dead).client, t.Context()
	for phrase, err := range map[string]error{
		"name":         errorOf(c.Propose(ctx, "", nil)),
		"no node 5":    errorOf(c.Propose(ctx, "x", nil, Nodes(5))),
		"was chosen":   errorOf(c.Propose(ctx, "x", nil, Nodes())),
		`"Wait"`:       errorOf(c.Propose(ctx, "x", nil, Wait())),
		`""`:           errorOf(c.Propose(ctx, "x", nil, Option{})),
		"node 0":       errorOf(c.Broadcast(ctx, 0, "x", nil)),
		"node -1":      errorOf(c.Get(ctx, "x", Leader(-1))),
		"one chosen":   errorOf(c.Get(ctx, "x", Nodes(1, 2))),
		"node 9":       errorOf(collect(c.List(ctx, After("x", 9)))),
		"watch token":  errorOf(c.Watch(ctx, "w2.AAAA")),
		"token is dam": errorOf(c.Watch(ctx, "w1.AAAAAAAA")),
	} {
		wantError(t, err, ErrInvalid, phrase)
	}
	wantError(t, errorOf(c.Propose(ctx, "x", make([]byte, 4<<20+1))), ErrTooLarge, "4MiB", "max_value")
}

func TestANewClientWaitsForNoAnswerThatIsBehindTransfers(t *testing.T) {
	f := newFakes(t, 4)
	for _, m := range f.members {
		m.before.Store(new(func(ctx context.Context, method string) error {
			if strings.HasSuffix(method, "Status") {
				<-ctx.Done()
			}
			return ctx.Err()
		}))
	}
	if result, err := f.open().Propose(clustertest.Context(t), "x", []byte("v")); err != nil || !result.Same {
		t.Errorf("got %+v and %v", result, err)
	}
}
