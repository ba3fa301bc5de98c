package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/names"
)

// These tests have the daemon's own prices and limits. In their virtual time only
// the engine's budgets can delay anything.

// wantPromptValue has member 4 start the others' clocks, and requires a unanimous
// proposal to be decided without any wait.
func (c *cluster) wantPromptValue(id names.ID) {
	c.t.Helper()
	for _, to := range []int{2, 3} {
		c.inject(4, to, id, coolcore.Message{Kind: coolcore.KindNoInput})
	}
	began := time.Now()
	c.proposeAt(span(1, 3), id, []byte("v"))
	c.wantValue(span(1, 3), id, []byte("v"))
	if took := time.Since(began); took > 10*time.Millisecond {
		c.t.Errorf("%v took %v", id, took)
	}
}

// during runs each flood in a goroutine while test runs.
func (c *cluster) during(floods int, flood func(ctx context.Context, number int), test func()) {
	ctx, stop := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for number := range floods {
		running.Go(func() { flood(ctx, number) })
	}
	test()
}

func TestAskingAboutParkedNamesDelaysNoProposal(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(4)
		parked := []names.ID{{Name: "a", Leader: 4}, {Name: "b", Leader: 4}}
		for _, id := range parked {
			c.inject(4, 1, id, payload(coolcore.KindValue, []byte("x")))
		}
		time.Sleep(2 * time.Minute)
		if load := c.load(1); load.Active != 0 || load.Unfinished != len(parked) {
			t.Fatalf("nothing is parked: %+v", load)
		}
		// With its quota full, each request pushes out the last one, and all memory of it.
		filler := names.ID{Name: "filler", Leader: 4}
		c.inject(4, 1, filler, payload(coolcore.KindValue, []byte("x")))
		c.inject(4, 1, filler, payload(coolcore.KindShare, make([]byte, 32<<20)))
		c.inject(4, 1, filler, payload(coolcore.KindRepair, make([]byte, 32<<20-1500)))
		c.during(1, func(ctx context.Context, _ int) {
			for i := 0; ctx.Err() == nil; i++ {
				c.inject(4, 1, parked[i%2], coolcore.Message{Kind: coolcore.KindAsk, Want: coolcore.WantShare})
			}
		}, func() {
			for i := range 6 {
				time.Sleep(2 * time.Second)
				c.wantPromptValue(name(i))
			}
		})
	})
}

func TestAReadersUnknownNamesDelayNoProposal(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(4)
		c.during(256, func(ctx context.Context, number int) {
			time.Sleep(time.Duration(number) * 50 * time.Microsecond)
			for ctx.Err() == nil {
				call, cancel := context.WithTimeout(ctx, 15*time.Millisecond)
				_, _ = c.engine(1).Get(call, Query{ID: names.ID{Name: fmt.Sprint("unknown-", number)}})
				cancel()
			}
		}, func() {
			for i := range 4 {
				time.Sleep(2 * time.Second)
				c.wantPromptValue(name(i))
			}
		})
	})
}

func TestAReaderThatWaitsShutsOutOnlyItself(t *testing.T) {
	run(t, setup{limits: config.Limits{Instances: 1}}, func(c *cluster) {
		c.during(16, func(ctx context.Context, _ int) {
			_, _ = c.engine(1).Get(ctx, Query{ID: name(0), Client: 1, Wait: true})
		}, func() {
			synctest.Wait()
			if _, err := c.engine(1).Get(c.t.Context(), Query{ID: name(0), Client: 1}); !errors.Is(err, ErrBusy) {
				t.Errorf("its 17th read gives %v", err)
			}
			if _, err := c.engine(1).Get(c.t.Context(), Query{ID: name(0), Client: 2}); err != nil {
				t.Errorf("another's read gives %v", err)
			}
			if err := c.proposeOnce(1, name(1), nil).Err; err != nil {
				t.Errorf("a proposal gives %v", err)
			}
		})
	})
}

func TestALeadersLargeBroadcastsPushOutNoOtherMessage(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(4)
		c.propose(1, name(0), []byte("v"))
		time.Sleep(17 * time.Second)
		for _, junk := range []string{"a", "b"} { // member 1 sends their symbols on
			c.inject(4, 1, names.ID{Name: junk, Leader: 4}, payload(coolcore.KindValue, make([]byte, 64<<20)))
		}
		time.Sleep(5 * time.Second)
		if report, _ := c.engine(3).Inspect(c.t.Context(), name(0)); !slices.Contains(report.Heard, 1) {
			t.Error("member 3 has lost member 1's offer")
		}
		c.wantPromptValue(name(0))
	})
}

// One member's word must not end a name, or a faulty member could use up any.
func TestANameEndsOnlyOnceTPlusOneMembersHaveAnInputOrHaveClosedIt(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.propose(1, name(0), []byte("v"))
		for node := 1; node <= 2; node++ {
			time.Sleep(10 * time.Minute)
			if result, err := c.engine(1).Get(c.t.Context(), Query{ID: name(0)}); err != nil || result.Outcome != coolcore.Pending {
				t.Fatalf("closed at %d members, it is %v (error %v)", node-1, result.Outcome, err)
			}
			if err := c.engine(node).Expect(c.t.Context(), name(0)); err != nil {
				t.Fatal(err)
			}
		}
		c.wantOneOutcome(name(0))
	})
}

// Until then it could help a faulty member to decide the name again.
func TestAMemberThatLostItsDiskIsCaughtUpOnlyOnceItHasEveryMembersOutcomes(t *testing.T) {
	run(t, setup{}, func(c *cluster) {
		c.crash(3)
		c.proposeAt([]int{1, 2, 4}, name(0), []byte("first"))
		c.wantValue([]int{1, 2, 4}, name(0), []byte("first"))
		c.partition(func(from, to int) bool { return from == 1 || to == 1 })
		c.crash(2)
		c.wipe(2)
		c.start(2, 3)
		time.Sleep(time.Minute)
		if peers := c.load(2).Peers; peers[1].CaughtUp || peers[4].CaughtUp || !peers[3].CaughtUp {
			t.Errorf("without the outcome, member 2 has %+v", peers)
		}
		c.partition(nil)
		c.wantValue([]int{2}, name(0), []byte("first"))
		time.Sleep(time.Second)
		if peers := c.load(2).Peers; !peers[1].CaughtUp || !peers[4].CaughtUp {
			t.Errorf("with the outcome, member 2 has %+v", peers)
		}
		if r := c.propose(2, name(0), []byte("second")); r.Outcome != coolcore.Value || r.Same {
			t.Errorf("a second value gets %+v", r)
		}
	})
}
