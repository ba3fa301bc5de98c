package client

import (
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

func collect(entries iter.Seq2[Entry, error]) (all []Entry, err error) {
	for entry, err := range entries {
		if err != nil {
			return all, err
		}
		all = append(all, entry)
	}
	return all, nil
}

// outcomes makes claims in the order of their names.
func outcomes(prefix string, count int) (claims []claim) {
	for i := range count {
		claims = append(claims, claim{names.ID{Name: fmt.Sprintf("%s%06d", prefix, i)}, verdict{Value, i}})
	}
	return claims
}

func wantEntries(t *testing.T, got []Entry, want []claim) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d entries, want %d", len(got), len(want))
	}
	for i, c := range want {
		if e := got[i]; e.Name != c.id.Name || e.Outcome != c.outcome || e.Size != c.size {
			t.Fatalf("entry %d is %+v, want %+v", i, e, c)
		}
	}
}

func TestListNeedsNothingOfFaultyMembers(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		ctx, want := clustertest.Context(t), outcomes("x", 2*pageSize+1)
		f.change(func() {
			for _, m := range f.honest() {
				m.entries = want
			}
		})
		wantEntries(t, must(collect(f.client.List(ctx))), want)
		wantEntries(t, must(collect(f.client.List(ctx, After(want[1500].id.Name, 0)))), want[1501:])
	})
}

func TestListSaysWhoHoldsWhatIsPending(t *testing.T) {
	f, ctx := newFakes(t, 4, dead), clustertest.Context(t)
	own := outcomes("a", pageSize+5) // so that node 2's pages end elsewhere
	var want []Entry
	for i := range own {
		own[i].verdict = verdict{}
		want = append(want, Entry{Name: own[i].id.Name, Holders: []int{2}})
	}
	b, c := names.ID{Name: "b"}, names.ID{Name: "b", Leader: 1}
	f.change(func() {
		f.members[1].entries = slices.Concat(own, []claim{{b, verdict{Value, 7}}, {c, verdict{NoAgreement, 0}}})
		f.members[2].entries = []claim{{id: b}, {c, verdict{NoAgreement, 0}}}
	})
	all := slices.Concat(want, []Entry{{Name: "b", Holders: []int{2, 3}}, {Name: "b", Leader: 1, Outcome: NoAgreement}})
	if diff := cmp.Diff(all, must(collect(f.client.List(ctx)))); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	if diff := cmp.Diff(append(want, Entry{Name: "b", Holders: []int{3}}), must(collect(f.client.List(ctx, PendingOnly())))); diff != "" {
		t.Errorf("pending only (-want +got):\n%s", diff)
	}
}

func TestListNeedsTPlusOneMembers(t *testing.T) {
	t.Parallel()
	f, ctx, want := newFakes(t, 4, dead, dead), clustertest.Context(t), outcomes("x", 3)
	f.change(func() { f.members[2].entries, f.members[3].entries = want, want })
	wantEntries(t, must(collect(f.client.List(ctx))), want)
	f.members[2].server.Stop()
	wantError(t, errorOf(collect(f.client.List(ctx))), ErrUnavailable, "no quorum")
}
