package client

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/test/clustertest"
)

// deleteAt makes members say that their values have expired.
func (f *fakeCluster) deleteAt(ids ...int) {
	f.script(func(m *fakeMember) { m.deleted = slices.Contains(ids, m.local.ID) })
}

// deleteBefore makes a member delete its values just before it answers a call.
func (m *fakeMember) deleteBefore(method string) {
	m.intercept(func(_ context.Context, called string) error {
		m.cluster.change(func() { m.deleted = m.deleted || called == method })
		return nil
	})
}

// expect sets the client's timers for an answer. One that is the value must not depend on
// speed, and an expiry need not wait long for the silent.
func (f *fakeCluster) expect(outcome Outcome) {
	f.client.hedging = hedging{late: time.Millisecond, stall: 5 * time.Millisecond, expiring: 5 * time.Millisecond}
	if f.client.bandwidth = 1 << 30; outcome == Value {
		f.client.hedging.expiring = time.Hour
	}
}

func TestEveryMixOfValueAndExpiryHasAnAnswer(t *testing.T) {
	for _, n := range []int{4, 7} {
		for _, bad := range []behaviour{lying, hanging} {
			t.Run(fmt.Sprint(n, bad), func(t *testing.T) {
				t.Parallel()
				faulty := (n - 1) / 3
				f := newFakes(t, n, slices.Repeat([]behaviour{bad}, faulty)...)
				var deleted []int
				for holders := n - faulty; holders >= 0; holders-- {
					f.deleteAt(deleted...)
					for _, size := range []int{0, 5, smallValue + 1} {
						want := f.decided(fmt.Sprint(size), size)
						if holders <= faulty {
							want.Outcome, want.Value = Expired, nil
						}
						f.expect(want.Outcome)
						wantResult(t, want)(f.client.Get(clustertest.Context(t), fmt.Sprint(size)))
						wantResult(t, want)(f.client.Get(clustertest.Context(t), fmt.Sprint(size), Wait()))
					}
					deleted = append(deleted, faulty+holders)
				}
			})
		}
	}
}

func TestAValueThatTPlusOneMembersKeepIsReturned(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4), clustertest.Context(t)
		f.decide(names.ID{Name: "x"}, value)
		f.deleteAt(1, 2)
		f.expect(Value)
		// The members that have it answer last.
		for _, m := range f.members[2:] {
			m.intercept(func(_ context.Context, method string) error {
				for strings.HasPrefix(method, "Get") && f.members[0].gets.Load()*f.members[1].gets.Load() == 0 {
					time.Sleep(time.Millisecond)
				}
				return nil
			})
		}
		wantResult(t, Result{Outcome: Value, Size: len(value), Value: value})(f.client.Get(ctx, "x"))
		f.members[2].hold("Propose")
		f.members[3].hold("Propose")
		wantResult(t, Result{Outcome: Value, Size: len(value), Same: true})(f.client.Propose(ctx, "x", value))
	})
}

func TestAValueMayExpireDuringItsDownload(t *testing.T) {
	for _, method := range []string{"Get PART_SYMBOL", "Get PART_UNSPECIFIED"} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			f := newFakes(t, 4, hanging)
			size := f.decided("x", smallValue+1).Size
			f.expect(Expired)
			f.members[1].deleteBefore("Get PART_SYMBOL")
			f.members[2].deleteBefore(method)
			wantResult(t, Result{Outcome: Expired, Size: size})(f.client.Get(clustertest.Context(t), "x"))
		})
	}
}

func TestALiarThatServesASymbolCannotHoldUpAnExpiry(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4)
	size := f.decided("x", smallValue+1).Size
	f.expect(Expired)
	f.members[0].hold("Get PART_UNSPECIFIED")
	f.members[2].deleteBefore("Get PART_SYMBOL")
	f.members[3].deleteBefore("Get PART_SYMBOL")
	wantResult(t, Result{Outcome: Expired, Size: size})(f.client.Get(clustertest.Context(t), "x"))
}

func TestTMembersCannotMakeAValueExpire(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, honest, honest, dead, dead)
	size := f.decided("x", 5).Size
	f.deleteAt(1)
	ctx, cancel := context.WithCancel(clustertest.Context(t))
	f.members[1].intercept(func(context.Context, string) error {
		if f.members[1].gets.Load() == 4 {
			cancel()
		}
		return nil
	})
	wantError(t, errorOf(f.client.Get(ctx, "x", Wait())), context.Canceled)
	if r := must(f.client.Inspect(clustertest.Context(t), "x")); r.Outcome != Value || r.Size != size || r.Records[0].Outcome != Expired {
		t.Errorf("got %+v", r)
	}
	wantResult(t, Result{Outcome: Expired, Size: size})(f.client.Get(clustertest.Context(t), "x", Nodes(1)))
}

func TestMembersThatAreSplitAreAskedAgain(t *testing.T) {
	t.Parallel()
	f := newFakes(t, 4, hanging)
	size := f.decided("x", 5).Size
	f.expect(Expired)
	f.deleteAt(2, 3)
	f.members[2].lags.Store(true)
	wantResult(t, Result{Outcome: Expired, Size: size})(f.client.Get(clustertest.Context(t), "x"))
}

func TestAProposalForAnExpiredNameIsToldSo(t *testing.T) {
	bothSizes(t, func(t *testing.T, value []byte) {
		f, ctx := newFakes(t, 4, lying), clustertest.Context(t)
		f.decide(names.ID{Name: "x"}, value)
		f.decide(names.ID{Name: "x", Leader: 2}, value)
		f.deleteAt(2, 3, 4)
		for name, call := range map[string]func() (Result, error){
			"all":             func() (Result, error) { return f.client.Propose(ctx, "x", value) },
			"all, no wait":    func() (Result, error) { return f.client.Propose(ctx, "x", value, NoWait()) },
			"one":             func() (Result, error) { return f.client.Propose(ctx, "x", value, Nodes(2)) },
			"one, no wait":    func() (Result, error) { return f.client.Propose(ctx, "x", value, Nodes(2), NoWait()) },
			"leader":          func() (Result, error) { return f.client.Broadcast(ctx, 2, "x", value) },
			"leader, no wait": func() (Result, error) { return f.client.Broadcast(ctx, 2, "x", value, NoWait()) },
		} {
			if r, err := call(); err != nil || r.Outcome != Expired || r.Size != len(value) || r.Same || len(r.Stored) > 0 {
				t.Errorf("%s: got %+v and %v", name, r, err)
			}
		}
	})
}

func TestAListShowsAnExpiryThatTPlusOneMembersGive(t *testing.T) {
	t.Parallel()
	f, entry := newFakes(t, 4, dead), func(name string, o Outcome) claim { return claim{names.ID{Name: name}, verdict{o, 7}} }
	f.change(func() {
		f.members[1].entries = []claim{entry("a", Expired), entry("b", Expired), entry("c", Expired), entry("d", Expired)}
		f.members[2].entries = []claim{entry("a", Expired), entry("b", Value), entry("c", Value), entry("d", Pending)}
		f.members[3].entries = []claim{entry("a", Value), entry("b", Value), entry("c", Pending), entry("d", Pending)}
	})
	wantEntries(t, must(collect(f.client.List(clustertest.Context(t)))),
		[]claim{entry("a", Expired), entry("b", Value), entry("c", Value), {id: names.ID{Name: "d"}}})
}

func TestAnAuditTakesAnExpiredRecordForItsOutcome(t *testing.T) {
	t.Parallel()
	f, suspect := newFakes(t, 4), claim{names.ID{Name: "x"}, verdict{Value, 5}}
	f.decided("x", 5)
	f.deleteAt(1, 2, 3, 4)
	findings := f.client.audit(clustertest.Context(t), []claim{suspect}).findings
	if _, logged := mostCommon(findings, func(f finding) (bool, bool) { return true, f.logged[suspect] }); logged < 3 {
		t.Errorf("got %+v", findings)
	}
}
