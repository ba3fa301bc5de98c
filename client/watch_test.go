package client

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cool-bft/cool/test/clustertest"
)

func (f *fakeCluster) watch(token string) *Watcher {
	w := must(f.client.Watch(clustertest.Context(f.t), token))
	f.t.Cleanup(w.Close)
	return w
}

// log appends outcomes to the logs of members, each in an order of its own.
func (f *fakeCluster) log(members []*fakeMember, claims []claim) {
	f.change(func() {
		for _, m := range members {
			for _, i := range rand.New(rand.NewPCG(1, uint64(m.local.ID))).Perm(len(claims)) {
				m.log = append(m.log, claims[i])
			}
		}
	})
}

// wantNext requires the next outcomes to be the given ones, once each, in any order.
func wantNext(t *testing.T, w *Watcher, want []claim) {
	t.Helper()
	var got []Entry
	for range want {
		got = append(got, must(w.Next()))
	}
	slices.SortFunc(got, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) })
	wantEntries(t, got, want)
}

// readUntil reads a watch, which must report nothing, until a condition holds.
func readUntil(t *testing.T, w *Watcher, condition func() bool) {
	t.Helper()
	for !condition() {
		if !w.wait() {
			t.Fatal("the watch ended")
		}
		if c, ok := w.confirm(); ok {
			t.Fatalf("it reported %+v", c)
		}
	}
}

func TestWatchNeedsNothingOfFaultyMembers(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		old, fresh, forged := outcomes("old", 10), outcomes("x", 2*pageSize), outcomes("forged", 10)
		f.log(f.honest(), old)
		w := f.watch(FromNow)
		f.log(f.members[:f.client.cluster.Faults], slices.Repeat(forged, 3))
		f.log(f.honest(), fresh)
		wantNext(t, w, fresh)
		wantNext(t, f.watch(FromStart), slices.Concat(old, fresh))
	})
}

func TestAResumedWatchSkipsNothing(t *testing.T) {
	f, want := newFakes(t, 4, dead), outcomes("x", 60)
	token := f.watch(FromNow).Token()
	f.log(f.honest(), want)
	seen := map[string]bool{}
	for steps := 1; len(seen) < len(want); steps++ {
		w := f.watch(token)
		for range steps {
			if seen[must(w.Next()).Name] = true; len(seen) == len(want) {
				break
			}
		}
		token = w.Token()
		w.Close()
	}
}

func TestAResumedWatchDoesNotRepeatItsLastOutcome(t *testing.T) {
	f, all := newFakes(t, 4), outcomes("x", 2)
	w := f.watch(FromStart)
	f.log(f.members[:2], all[:1])
	wantNext(t, w, all[:1])
	f.log(f.members[2:], all[:1])
	f.log(f.members[2:], all[1:])
	wantNext(t, f.watch(w.Token()), all[1:])

	token := []byte(w.Token())
	token[len(token)/2] ^= 1
	wantError(t, errorOf(f.client.Watch(t.Context(), string(token))), ErrInvalid, "damaged")
	wantError(t, errorOf(newFakes(t, 4).client.Watch(t.Context(), w.Token())), ErrInvalid, "from cluster")
}

func TestWatchOutlastsRestartsAndNewLogs(t *testing.T) {
	f, all := newFakes(t, 4), outcomes("x", 20)
	w := f.watch(FromNow)
	f.log(f.members, all[:10])
	wantNext(t, w, all[:10])
	for _, m := range f.members {
		m.server.Stop()
	}
	f.change(func() { f.members[0].log, f.members[0].epoch = nil, 2 })
	f.log(f.members[:1], all)
	f.log(f.members[1:2], all[10:])
	f.members[0].start()
	f.members[1].start()
	wantNext(t, w, all[10:])
}

func TestAFloodOfInventionsIsNotKept(t *testing.T) {
	f, want := newFakes(t, 4), outcomes("x", 5)
	w := f.watch(FromStart)
	f.log(f.members[:1], outcomes("forged", 2*maxUnconfirmed))
	readUntil(t, w, w.feeds[0].full)
	f.log(f.members[1:], want)
	wantNext(t, w, want)
	if len(w.tallies) != maxUnconfirmed || len(w.feeds[0].unread) > pageSize {
		t.Errorf("%d outcomes are kept, and %d unread", len(w.tallies), len(w.feeds[0].unread))
	}
}

func TestOldOutcomesOfALaggardAreForgottenAndNewOnesKept(t *testing.T) {
	t.Parallel()
	f, old, fresh := newFakes(t, 4, dead), outcomes("old", 20), outcomes("x", 1)
	for _, c := range slices.Concat(old, fresh) {
		f.decided(c.id.Name, c.size)
	}
	f.log(f.members[2:], old)
	w := f.watch(FromNow)
	f.log(f.members[1:2], old)
	readUntil(t, w, func() bool { return len(w.tallies) == len(old) })
	readUntil(t, w, func() bool { return len(w.tallies) == 0 })

	// The others have logged this one, but the watch has not read that far.
	f.log(f.members[1:2], fresh)
	readUntil(t, w, func() bool { return len(w.tallies) == 1 })
	f.log(f.members[2:], fresh)
	w.conclude(f.client.audit(t.Context(), fresh))
	if len(w.tallies) != 1 {
		t.Fatal("an audit dropped an outcome that was never reported")
	}
	wantNext(t, w, fresh)
}

func TestAMemberThatJoinedLateCannotMakeAnOutcomeOld(t *testing.T) {
	f, fresh := newFakes(t, 4, honest, honest, honest, dead), outcomes("x", 1)
	token := f.watch(FromNow).Token()
	f.decided(fresh[0].id.Name, 0)
	f.log([]*fakeMember{f.members[0], f.members[3]}, fresh)
	f.members[2].hold("Watch") // slow, while node 2 claims the outcome and hides it
	f.members[3].start()
	w := f.watch(token)
	readUntil(t, w, func() bool { return len(w.tallies) == 1 && w.feeds[1].next.epoch == 1 && w.feeds[3].start != unknown })
	w.conclude(f.client.audit(t.Context(), fresh))
	if len(w.tallies) != 1 {
		t.Fatal("an audit dropped an outcome that was never reported")
	}
}

func TestFeedsThatWaitForEachOtherAreUnblocked(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, dead)
	a, b, c := outcomes("a", maxUnconfirmed), outcomes("b", maxUnconfirmed), outcomes("c", maxUnconfirmed)
	f.change(func() {
		f.members[1].log, f.members[2].log, f.members[3].log = slices.Concat(a, b, c), slices.Concat(b, c, a), slices.Concat(c, a, b)
	})
	f.decided("a000001", 1)
	wantNext(t, f.watch(FromStart), a[1:2])
}
