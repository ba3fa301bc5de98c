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

	"google.golang.org/grpc/codes"

	"github.com/cool-bft/cool/internal/entry"
	coolv1 "github.com/cool-bft/cool/proto/cool/v1"
	"github.com/cool-bft/cool/test/clustertest"
)

func (f *fakeCluster) append(value string, options ...Option) Appended {
	f.t.Helper()
	got, err := f.client.Append(clustertest.Context(f.t), []byte(value), options...)
	if err != nil {
		f.t.Fatal(err)
	}
	return got
}

// startAppend returns a function that waits for the call's end.
func (f *fakeCluster) startAppend(ctx context.Context, value string, options ...Option) func() (Appended, error) {
	var got Appended
	var err error
	var call sync.WaitGroup
	call.Go(func() { got, err = f.client.Append(ctx, []byte(value), options...) })
	return func() (Appended, error) { call.Wait(); return got, err }
}

// eventually waits for a condition on the client's appends, which runs under their lock.
func (f *fakeCluster) eventually(condition func(*appends) bool) {
	f.t.Helper()
	a := f.client.appends
	clustertest.Eventually(f.t, func() error {
		a.mu.Lock()
		defer a.mu.Unlock()
		if !condition(a) {
			return errors.New("the condition does not hold")
		}
		return nil
	})
}

// connect opens the streams to so many members, and makes one the carrier.
func (f *fakeCluster) connect(live, carrier int) {
	f.t.Helper()
	f.client.appends.start.Do(f.client.appends.run)
	f.eventually(func(a *appends) bool {
		a.carriers.current = carrier
		return a.count(func(s *appendStream) bool { return s.live }) == live
	})
}

func (f *fakeCluster) waitDelay(text string) {
	f.t.Helper()
	clustertest.Eventually(f.t, func() error {
		if _, reason := f.client.AppendDelay(); !strings.Contains(reason, text) {
			return fmt.Errorf("the append waits for %q, want %q", reason, text)
		}
		return nil
	})
}

func wantAppendError(t *testing.T, err, kind error, mayBeLogged bool, texts ...string) {
	t.Helper()
	failure, ok := errors.AsType[*AppendError](err)
	if !ok || !errors.Is(err, kind) || failure.MayBeLogged != mayBeLogged {
		t.Fatalf("got %v, want %v with MayBeLogged %v", err, kind, mayBeLogged)
	}
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("%q lacks %q", err, text)
		}
	}
}

func TestConcurrentAppendsAreEachLoggedOnceDespiteFaults(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		f.client.appends.carriers.current = 1
		results := make([]Appended, 100)
		var calls sync.WaitGroup
		for i := range results {
			calls.Go(func() { results[i] = must(f.client.Append(clustertest.Context(t), fmt.Append(nil, i))) })
		}
		calls.Wait()
		logged := f.logged()
		for i, got := range results {
			if len(logged) != len(results) || got.Index > 100 || logged[got.Index-1] != fmt.Sprint(i) || !bytes.Equal(got.Result, resultAt(got.Index)) {
				t.Fatalf("append %d got %+v, and the log is %q", i, got, logged)
			}
		}
		f.script(func(m *fakeMember) {
			if m.appendCalls > 1 || m.abandons != nil {
				t.Errorf("member %d had %d streams and the abandons %v", m.local.ID, m.appendCalls, m.abandons)
			}
		})
	})
}

func TestAppendsShareRequestsThatFitTheLimit(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	gate := make(chan struct{})
	f.script(func(m *fakeMember) { m.intercept(func(context.Context, string) error { <-gate; return nil }) })
	var waits []func() (Appended, error)
	for i := range 200 {
		value := "small"
		if i%100 == 50 {
			value = string(randomBytes(byte(i), entry.MaxValue))
		}
		waits = append(waits, f.startAppend(clustertest.Context(t), value, ID(fmt.Sprintf("%0180d", i))))
	}
	f.eventually(func(a *appends) bool { return len(a.open) == len(waits) })
	close(gate)
	for _, wait := range waits {
		must(wait())
	}
	f.script(func(m *fakeMember) {
		if m.batches > 20 || m.appendCalls > 1 {
			t.Errorf("member %d got %d requests on %d streams", m.local.ID, m.batches, m.appendCalls)
		}
	})
}

func TestABadAppendIsRefusedBeforeAnythingIsSent(t *testing.T) {
	t.Parallel()
	c, ctx := newFakes(t, 4, dead, dead, dead, dead).client, clustertest.Context(t)
	for _, option := range []Option{ID(""), ID("a\n"), ID("\xff"), ID("a~after~b"), ID(strings.Repeat("a", 181)), Nodes(), Nodes(5), Wait(), Window(1, 1)} {
		if _, err := c.Append(ctx, nil, option); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: got %v", option.name, err)
		}
	}
	if _, err := c.Append(ctx, make([]byte, entry.MaxValue+1)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
	c.cluster.MaxValue = 10
	if _, err := c.Append(ctx, make([]byte, 11)); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "max_value") {
		t.Errorf("got %v", err)
	}
	if _, err := c.NewAppender(Window(0, 1)); !errors.Is(err, ErrInvalid) || c.appends.lastTag != 0 {
		t.Errorf("got %v after %d entries", err, c.appends.lastTag)
	}
}

func TestOnlyWritableAndChosenMembersGetTheValue(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.script(func(m *fakeMember) { m.readOnly = true }, 1, 4)
	f.connect(4, 1)
	f.halt(true)
	for i, options := range [][]Option{{ID("a")}, {ID("a"), Nodes(3, 4)}} {
		wait := f.startAppend(clustertest.Context(t), fmt.Sprint(i), options...)
		digest := entry.DigestOf("a", fmt.Append(nil, i))
		for _, m := range f.members {
			var got *coolv1.Submission
			f.wait(func() bool { return len(m.submissions) > i })
			f.change(func() { got = m.submissions[i] })
			whole := m.local.ID == 3 || m.local.ID == 2 && i == 0
			if (got.GetId() == "a") != whole || bytes.Equal(got.GetDigest(), digest[:]) == whole || int(got.GetCarrier()) != 2+i {
				t.Errorf("member %d got %v", m.local.ID, got)
			}
		}
		f.halt(false)
		must(wait())
		f.halt(true)
	}
	_, err := f.client.Append(clustertest.Context(t), nil, Nodes(1, 4))
	wantAppendError(t, err, ErrRefused, false, "nodes 1, 4 let this key read only", "nothing was appended")
}

func TestSinceIsAMembersOwnWordOrThatOfEnoughAndSurvivesARetry(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, lying)
	f.fill(50)
	f.script(func(m *fakeMember) { m.behind = 10 * (m.local.ID - 2) }, 3, 4)
	f.connect(4, 2)
	f.halt(true)
	wait := f.startAppend(clustertest.Context(t), "a")
	f.wait(func() bool {
		return !slices.ContainsFunc(f.members, func(m *fakeMember) bool { return m.submissions == nil })
	})
	last := f.members[3]
	last.server.Stop()
	f.script(func(m *fakeMember) { m.behind = 0 })
	f.change(func() { f.ordered.entries = append(f.ordered.entries, new(coolv1.LogEntry)) })
	last.start()
	f.wait(func() bool { return len(last.submissions) == 2 })
	f.halt(false)
	if got := must(wait()); got.Index != 52 {
		t.Errorf("got %+v", got)
	}
	f.script(func(m *fakeMember) {
		for _, s := range m.submissions {
			if want := map[bool]uint64{true: 1 << 60, false: 50}[m.local.ID == 1]; s.GetSince() != want {
				t.Errorf("member %d got since %d, want %d", m.local.ID, s.GetSince(), want)
			}
		}
	})
}

func TestTheCarrierStaysWhileItWorks(t *testing.T) {
	lastCarrier := func(f *fakeCluster) (carrier int) {
		f.append("a")
		f.eventually(func(a *appends) bool { carrier = a.carriers.current; return true })
		return carrier
	}
	for name, c := range map[string]struct {
		spoil func(*fakeCluster)
		moves bool
	}{
		"healthy": {func(*fakeCluster) {}, false},
		"slandered": {func(f *fakeCluster) {
			f.members[0].alter = func(r *coolv1.AppendReceipt) bool { r.Member = 1; return true }
		}, false},
		"excluded": {func(f *fakeCluster) { f.ordered.excluded = []uint32{2} }, true},
		"censoring": {func(f *fakeCluster) {
			f.members[1].censors, f.members[1].alter = true, func(r *coolv1.AppendReceipt) bool { r.Member = 2; return true }
		}, true},
		"refusing": {func(f *fakeCluster) {
			f.members[1].censors, f.members[1].answer = true, refusalOf(codes.ResourceExhausted, "full")
			for _, m := range f.members {
				m.alter = func(r *coolv1.AppendReceipt) bool { r.Member = 0; return true }
			}
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFakes(t, 4)
			f.connect(4, 2)
			f.change(func() { c.spoil(f) })
			for range 20 {
				lastCarrier(f)
			}
			clustertest.Eventually(t, func() error {
				if carrier := lastCarrier(f); (carrier != 2) != c.moves {
					return fmt.Errorf("the carrier is %d", carrier)
				}
				return nil
			})
		})
	}
}

func TestResultsNeedTheSupportOfEnoughMembers(t *testing.T) {
	large := randomBytes(1, entry.MaxResult)
	for name, c := range map[string]struct {
		alter func(member int, r *coolv1.AppendReceipt) bool
		want  []byte // or nil if it is lost
	}{
		"lost":      {func(_ int, r *coolv1.AppendReceipt) bool { r.Result, r.ResultLost = nil, true; return true }, nil},
		"different": {func(id int, r *coolv1.AppendReceipt) bool { r.Result = []byte{byte(id)}; return true }, nil},
		"two agree": {func(id int, r *coolv1.AppendReceipt) bool { r.Result = []byte{byte(min(id, 3))}; return true }, []byte{3}},
		"large":     {func(_ int, r *coolv1.AppendReceipt) bool { r.Result = large; return true }, large},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFakes(t, 4)
			f.script(func(m *fakeMember) { m.alter = func(r *coolv1.AppendReceipt) bool { return c.alter(m.local.ID, r) } })
			if got := f.append("a"); got.Index != 1 || got.ResultLost != (c.want == nil) || !bytes.Equal(got.Result, c.want) {
				t.Errorf("got index %d, lost %v and %d bytes", got.Index, got.ResultLost, len(got.Result))
			}
		})
	}
}

func TestOneMembersResultsTakeBoundedMemory(t *testing.T) {
	t.Parallel()
	f, large := newFakes(t, 4), randomBytes(1, entry.MaxResult)
	f.script(func(m *fakeMember) {
		m.behind, m.alter = 100*(m.local.ID-1), func(r *coolv1.AppendReceipt) bool { r.Result = large; return true }
	})
	var waits []func() (Appended, error)
	for range 12 {
		waits = append(waits, f.startAppend(clustertest.Context(t), "a"))
	}
	f.eventually(func(a *appends) bool {
		count := 0
		for _, e := range a.open {
			if e.copies[0].state == answered {
				count++
			}
		}
		return count == len(waits) && a.streams[0].resultBytes == maxResultBytes
	})
	f.script(func(m *fakeMember) { m.behind = 0 }, 2)
	for _, wait := range waits {
		if !bytes.Equal(must(wait()).Result, large) {
			t.Error("a result is wrong")
		}
	}
	f.eventually(func(a *appends) bool { return a.streams[0].resultBytes == 0 })
}

func TestWhatWaitsForAFrozenMemberIsBounded(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, hanging)
	f.connect(3, 2)
	frozen := f.client.appends.streams[0]
	f.eventually(func(*appends) bool { frozen.live = true; return true }) // as if its sender were stuck
	for range 300 {
		f.append("a")
	}
	f.eventually(func(*appends) bool {
		if len(frozen.queue) > 100 || slices.ContainsFunc(frozen.queue, func(e *openEntry) bool { return e.value != nil }) {
			t.Errorf("%d entries wait, or their values do", len(frozen.queue))
		}
		return true
	})
}

func TestRefusalsAreRetriedOrExplained(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4), clustertest.Context(t)
	f.connect(4, 1)
	f.script(func(m *fakeMember) { m.answer = refusalOf(codes.ResourceExhausted, "the queue is full\x1b") })
	_, err := f.client.Append(ctx, nil)
	wantAppendError(t, err, ErrBusy, false, `nodes 1-4: the queue is full\x1b`, "nothing was appended")

	f.script(func(m *fakeMember) { m.answer = refusalOf(codes.InvalidArgument, "too large here") })
	_, err = f.client.Append(ctx, nil)
	wantAppendError(t, err, ErrRefused, false, "too large here")

	f.script(func(m *fakeMember) {
		m.answer = func(*coolv1.Submission) *coolv1.AppendReceipt { return &coolv1.AppendReceipt{TooOld: true} }
	})
	_, err = f.client.Append(ctx, nil, ID("old"))
	wantAppendError(t, err, ErrTooOld, true, `read the log from index 1 and look for the id "old"`)

	// One member takes it, so the others' refusals do not end the call.
	f.script(func(m *fakeMember) { m.answer, m.submissions = refusalOf(codes.ResourceExhausted, "full"), nil })
	f.script(func(m *fakeMember) { m.answer = nil }, 4)
	wait := f.startAppend(ctx, "a", ID("retried"))
	f.wait(func() bool { return len(f.members[0].submissions) > 2 })
	f.script(func(m *fakeMember) { m.answer = nil })
	if got := must(wait()); got.Index != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyTheOldestRefusedEntriesAreSentAgainAtOnce(t *testing.T) {
	s := &appendStream{appends: new(appends)}
	value := make([]byte, retryBytes/2)
	for tag := uint64(5); tag > 0; tag-- {
		s.retries = append(s.retries, &openEntry{tag: tag, value: value})
	}
	s.retryRounds = 100 // so the next pause is long
	s.requeue()
	s.appends.mu.Lock()
	defer s.appends.mu.Unlock()
	if len(s.queue) != 2 || s.queue[0].tag != 1 || s.queue[1].tag != 2 || !s.retrying {
		t.Errorf("%d entries are queued, and the timer for the others is set: %v", len(s.queue), s.retrying)
	}
}

func TestACallerThatGivesUpLearnsWhatIsKnownAndMembersAreTold(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead)
	f.fill(3)
	f.halt(true)
	ctx, cancel := context.WithCancel(clustertest.Context(t))
	wait := f.startAppend(ctx, "a", ID("mine"))
	f.wait(func() bool { return f.members[1].submissions != nil })
	f.waitDelay("node 1: connection refused")
	cancel()
	_, err := wait()
	wantAppendError(t, err, ErrPending, true, "nodes 2-4: in reach", "node 1: connection refused", `from index 4 and look for the id "mine"`)
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	f.wait(func() bool { return slices.Equal(f.members[1].abandons, []uint64{1}) })

	wait = f.startAppend(clustertest.Context(t), "b")
	f.wait(func() bool { return len(f.members[1].submissions) == 2 })
	must(0, f.client.Close())
	_, err = wait()
	wantAppendError(t, err, ErrClosed, true)
	_, err = f.client.Append(clustertest.Context(t), nil)
	wantAppendError(t, err, ErrClosed, false)
}

func TestAMemberThatHasMissedAnEntryIsToldToStopWaiting(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.script(func(m *fakeMember) {
		m.answer = func(*coolv1.Submission) *coolv1.AppendReceipt { return &coolv1.AppendReceipt{TooOld: true} }
	}, 4)
	for seen := false; !seen; { // an entry can be done before the member's stream is up
		must(f.client.Append(clustertest.Context(t), nil, Nodes(1)))
		f.change(func() { seen = len(f.members[3].submissions) > 0 })
	}
	f.wait(func() bool { return slices.Contains(f.members[3].abandons, f.members[3].submissions[0].GetTag()) })
}

func TestAnAppendWaitsForAnUpgrade(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	f.script(func(m *fakeMember) { m.intercept(withoutLog) }, 2, 4)
	ctx, cancel := context.WithCancel(clustertest.Context(t))
	impatient, patient := f.startAppend(ctx, "a"), f.startAppend(clustertest.Context(t), "b")
	f.eventually(func(a *appends) bool { return len(a.open) == 2 })
	f.waitDelay("waiting for nodes 2, 4 to be upgraded")
	cancel()
	_, err := impatient()
	wantAppendError(t, err, ErrUnavailable, false, "nodes 2, 4 to be upgraded")
	f.members[1].before.Store(nil)
	if must(patient()); !slices.Equal(f.logged(), []string{"b"}) {
		t.Errorf("the log is %q", f.logged())
	}
}

func TestAnAppendWithoutMembersFailsByItself(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead, dead, dead)
	_, err := f.client.Append(clustertest.Context(t), nil)
	wantAppendError(t, err, ErrUnavailable, false, "nodes 1-3: connection refused")
}
