package client

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

// decided has the cluster decide a value, and returns what Get should give.
func (f *fakeCluster) decided(name string, size int) Result {
	value := randomBytes(1, size)
	f.decide(names.ID{Name: name}, value)
	return Result{Outcome: Value, Size: size, Value: value}
}

func TestGetNeedsNothingOfFaultyMembers(t *testing.T) {
	withFaults(t, func(t *testing.T, f *fakeCluster) {
		ctx := clustertest.Context(t)
		f.client.hedging.stall = time.Hour
		wantResult(t, Result{Outcome: Pending})(f.client.Get(ctx, "unused"))
		for _, size := range sizes {
			want := f.decided(fmt.Sprint(size), size)
			wantResult(t, want)(f.client.Get(ctx, fmt.Sprint(size)))
			wantResult(t, want)(f.client.Get(ctx, fmt.Sprint(size), Wait()))
		}
	})
}

func TestGetOutlastsAMemberThatVouchesAndThenWithholds(t *testing.T) {
	f := newFakes(t, 4)
	f.client.hedging.stall = time.Hour
	f.members[0].hold("Get PART_SYMBOL")
	f.members[2].hold("Get PART_SMALL_VALUE") // so that node 1 is among the first asked
	f.members[3].hold("Get PART_SMALL_VALUE")
	wantResult(t, f.decided("x", 1<<20))(f.client.Get(clustertest.Context(t), "x"))
}

func TestGetAsksAgainWhileAnOutcomeIsSpreading(t *testing.T) {
	f := newFakes(t, 4, hanging)
	want := f.decided("x", 5)
	f.members[2].lags.Store(true)
	f.members[3].lags.Store(true)
	wantResult(t, want)(f.client.Get(clustertest.Context(t), "x"))
}

func TestGetDownloadsTheFewestSymbols(t *testing.T) {
	f := newFakes(t, 10)
	c := f.client
	c.hedging = hedging{late: time.Hour, stall: time.Hour}
	wantResult(t, f.decided("x", 1<<20))(c.Get(clustertest.Context(t), "x"))
	served := 0
	for _, m := range f.members {
		served += int(m.served.Load())
	}
	if want := (c.cluster.Pieces + c.cluster.Faults) * c.code.SymbolSize(1<<20); served != want {
		t.Errorf("%d bytes were served, want %d", served, want)
	}
}

func TestGetNeedsOnlyTPlusOneHonestMembers(t *testing.T) {
	for _, others := range [][]behaviour{
		{dead, dead, dead, dead}, {lying, lying, dead, dead}, {hanging, hanging, hanging, lying},
	} {
		t.Run(fmt.Sprint(others), func(t *testing.T) {
			f := newFakes(t, 7, others...)
			f.client.hedging.stall = 10 * time.Millisecond
			for _, size := range append(sizes, 2*chunkSize) {
				wantResult(t, f.decided(fmt.Sprint(size), size))(f.client.Get(clustertest.Context(t), fmt.Sprint(size)))
			}
		})
	}
}

func TestGetNeverBelievesTMembers(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f := newFakes(t, 4, lying, honest, dead, dead)
		f.decided("x", len(value))
		wantError(t, errorOf(f.client.Get(clustertest.Context(t), "x")), ErrUnavailable, "no 2 members give the same", "nodes 3, 4")
	})
}

func TestAMemberCountsOnceForABlock(t *testing.T) {
	f := newFakes(t, 4, lying)
	want := f.decided("x", chunkSize+1)
	b, instance := newComparison(want.Size, 2), instanceOf(names.ID{Name: "x"})
	liar := b.reader(instance)
	must(liar(t.Context(), f.client.members[0]))
	must(liar(t.Context(), f.client.members[0]))
	must(b.reader(instance)(t.Context(), f.client.members[1]))
	must(b.reader(instance)(t.Context(), f.client.members[2]))
	if b.done() != want.Size || !slices.Equal(b.value, want.Value) {
		t.Error("the comparison did not end with the honest members' value")
	}
}

func TestGetFromOneNodeIsItsWord(t *testing.T) {
	t.Parallel()
	f, ctx := newFakes(t, 4, lying, honest, dead, dead), clustertest.Context(t)
	wantResult(t, Result{Outcome: Value, Size: 6, Value: []byte("forged")})(f.client.Get(ctx, "x", Nodes(1)))
	wantResult(t, Result{Outcome: Pending})(f.client.Get(ctx, "x", Nodes(2)))
	wantResult(t, f.decided("x", 1<<20))(f.client.Get(ctx, "x", Nodes(2)))
	wantError(t, errorOf(f.client.Get(ctx, "x", Nodes(3), Wait())), ErrUnavailable, "node 3")
}

func TestAnotherClusterAtTheAddressesIsNamedOnce(t *testing.T) {
	t.Parallel()
	f, other := newFakes(t, 4, dead, dead, dead, dead), newFakes(t, 4)
	file := config.ClientFile{Dial: map[int]string{}}
	for _, n := range other.client.nodes {
		file.Dial[n.id] = n.address
	}
	if err := file.Save(filepath.Join(f.dir, config.ClientFileName)); err != nil {
		t.Fatal(err)
	}
	wantError(t, errorOf(f.open().Get(clustertest.Context(t), "x")), ErrUnavailable, "nodes 1-4: another key answers")
}

func TestProgressIsReportedUntilTheValueHasCome(t *testing.T) {
	f := newFakes(t, 4)
	f.client.hedging.stall = time.Hour
	releases := []func(){f.members[0].hold("Get PART_SYMBOL"), f.members[1].hold("Get PART_SYMBOL"), f.members[2].hold("Get PART_SYMBOL")}
	want := f.decided("x", 1<<20)
	wantResult(t, want)(f.client.Get(clustertest.Context(t), "x", Progress(func(done, total int) {
		if done < 0 || done > total || total != want.Size {
			t.Errorf("%d of %d", done, total)
		}
		for _, release := range releases {
			release()
		}
	})))
}

func TestAWaitingGetOutlastsARestartOfAllMembers(t *testing.T) {
	f := newFakes(t, 4)
	asked := make(chan struct{}, 1)
	f.members[0].intercept(func(_ context.Context, method string) error {
		if strings.HasPrefix(method, "Get") {
			signal(asked)
		}
		return nil
	})
	done := make(chan answer[Result])
	go func() {
		r, err := f.client.Get(clustertest.Context(t), "x", Wait())
		done <- answer[Result]{value: r, err: err}
	}()
	<-asked
	for _, m := range f.members {
		m.server.Stop()
	}
	want := f.decided("x", 10)
	for _, m := range f.members {
		m.start()
	}
	a := <-done
	wantResult(t, want)(a.value, a.err)
}

func TestInspectStatusAndExpectStaySane(t *testing.T) {
	for _, bad := range []behaviour{lying, hanging, dead} {
		t.Run(string(bad), func(t *testing.T) {
			t.Parallel()
			f, ctx := newFakes(t, 4, bad), clustertest.Context(t)
			f.decided("x", 5)
			r := must(f.client.Inspect(ctx, "x"))
			if r.Outcome != Value || r.Size != 5 || r.SymbolBits != 24 || r.Bits["phase2"] != 9 || len(r.Bits) != 9 ||
				r.Complete || r.Records[0].Err == nil || r.Records[1].Err != nil {
				t.Errorf("got %+v", r)
			}
			statuses := must(f.client.Status(ctx))
			if s := statuses[0]; (s.Err == nil) != (bad == lying) || len(s.Version) > 500 || strings.Contains(s.Version, "\x1b") || !statuses[1].Ready {
				t.Errorf("got %+v", statuses)
			}
			if told := must(f.client.Expect(ctx, "y")); len(told) < 3 || bad != lying && told[0] == 1 {
				t.Errorf("told %v", told)
			}
		})
	}
}
