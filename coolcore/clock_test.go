package coolcore_test

import (
	"testing"
	"time"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func TestAgreeingMembersDoNotWaitForADeadOne(t *testing.T) {
	c := newCluster(t, protocol(t, 7, 2, coolcore.Lean), 0, 2, 5)
	c.propose([]byte("v"))
	c.settle()
	c.want(coolcore.Value, []byte("v"))
}

func TestATamperedInputWaitsForTheLastOperator(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0)
	c.propose([]byte("good"), 1, 2)
	c.propose([]byte("tampered"), 3)
	if wake := c.settle(); wake != inputWait {
		t.Fatalf("the next timer is at %v, want the input wait", wake)
	}
	c.now = inputWait - 1
	c.settle()
	c.propose([]byte("good"), 4)
	c.settle()
	c.want(coolcore.Value, []byte("good"))
}

func TestPhase1TimesOutTwoDeltaAfterTheInputWait(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 4)
	c.propose([]byte("a"), 1, 2)
	c.propose([]byte("b"), 3)
	c.now = c.settle()
	if c.now = c.settle(); c.now != inputWait+2*delta {
		t.Fatalf("the step's deadline is %v, want %v", c.now, inputWait+2*delta)
	}
	c.want(coolcore.Pending, nil)
	c.settle()
	c.want(coolcore.NoAgreement, nil)
}

// Member 1 has heard 1 from member 2 and 0 from member 4 in one step, and member 3 is late for it.
func awaitingMemberThree(t *testing.T, step int, heardAt time.Duration) (*coolcore.Instance, time.Duration) {
	c, value := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 2, 3, 4), []byte("v")
	c.propose(value)
	for from := 2; from <= 4; from++ {
		c.send(from, 1, symbol(c.p, coolcore.KindOffer, value, 1))
	}
	c.settle()
	for s := 1; s <= step; s++ {
		for from := 2; from <= 4; from++ {
			m := coolcore.Message{Kind: coolcore.KindMatch, Bit: bba.BitOf(s < step || from == 2)}
			if s > 1 {
				m = success(s-1, m.Bit)
			}
			if s < step || from != 3 {
				c.send(from, 1, m)
			}
		}
	}
	return c.nodes[1], c.nodes[1].Advance(heardAt).WakeAt
}

func TestEachStepHasADeadlineThatNoDeclarationShortens(t *testing.T) {
	for step := 1; step <= 4; step++ {
		in, _ := awaitingMemberThree(t, step, 0)
		deadline := inputWait + time.Duration(step+1)*delta
		if wake := in.Advance(deadline - 1).WakeAt; wake != deadline || in.State().Timeouts.Round != 0 || !in.CanSetAside() {
			t.Errorf("step %d wakes at %v with %+v, want it open until %v", step, wake, in.State().Timeouts, deadline)
		}
		if in.Advance(deadline); in.State().Timeouts.Round != 1 {
			t.Errorf("step %d is still open at %v", step, deadline)
		}
	}
}

func TestLateVerdictsStillLeaveDeltaForTheRest(t *testing.T) {
	for step := 1; step <= 4; step++ {
		if in, wake := awaitingMemberThree(t, step, time.Hour); wake != time.Hour+delta || in.CanSetAside() {
			t.Errorf("step %d wakes at %v, and can be set aside: %v", step, wake, in.CanSetAside())
		}
	}
}

func TestNoTimerEndsAStepBeforeMMinusTVerdicts(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 4)
	c.lose = func(l letter) bool { return l.from == 3 || l.To == 3 }
	c.propose([]byte("v"))
	c.run()
	c.now, c.lose = c.now+time.Hour, nil
	for i := 1; i <= 2; i++ {
		c.nodes[i].Sync(3)
		c.nodes[3].Sync(i)
	}
	c.settle()
	c.want(coolcore.Value, []byte("v"))
}

func TestTMembersCannotCloseAName(t *testing.T) {
	c := newCluster(t, protocol(t, 7, 2, coolcore.Lean), 0, 7)
	c.propose([]byte("early"), 1)
	for i := range c.honest {
		c.send(7, i, coolcore.Message{Kind: coolcore.KindNoInput})
		c.send(i%6+1, i, coolcore.Message{Kind: coolcore.KindAsk})
	}
	if wake := c.settle(); wake != coolcore.Never {
		t.Fatalf("a timer runs until %v", wake)
	}
	for _, in := range c.honest {
		in.Expect()
	}
	c.run()
	c.want(coolcore.NoAgreement, nil)
}

func TestAMemberWithoutAnInputWaitsOnlyDeltaAfterTheDecision(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c := newCluster(t, protocol(t, 4, 1, profile), 0)
		c.propose([]byte("v"), 1, 2, 3)
		if c.now = c.settle(); c.now != delta {
			t.Fatalf("the next timer is at %v, want %v", c.now, delta)
		}
		c.settle()
		c.want(coolcore.Value, []byte("v"))
		if c.nodes[4].Propose([]byte("too late")) {
			t.Error("an input was taken after the outcome")
		}
	})
}

func TestAFinishedInstanceLingersForASilentMemberOnlyIfItIsReachable(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 4)
	c.nodes[2] = c.p.Start(coolcore.Seat{Self: 2, Reachable: func(node int) bool { return node != 4 }})
	c.propose([]byte("v"))
	c.settle()
	if d := c.nodes[1].Advance(0); !c.nodes[1].Finished() || d.Done || d.WakeAt != 2*delta {
		t.Errorf("member 1 has %+v, want it finished and lingering for 2Δ", d)
	}
	if !c.nodes[1].Advance(2*delta).Done || !c.nodes[2].Advance(0).Done {
		t.Error("members 1 and 2 are not both done")
	}
}

func TestFaultyMembersCannotInflateDelta(t *testing.T) {
	config := protocol(t, 4, 1, coolcore.Lean).Config()
	config.MinBandwidth = 3000
	p, err := coolcore.New(config)
	if err != nil {
		t.Fatal(err)
	}
	in := p.Start(coolcore.Seat{Self: 1})
	for i, want := range []time.Duration{delta, delta + time.Second} {
		offer := coolcore.Message{Kind: coolcore.KindOffer, Payload: coolcore.NewPayload(make([]byte, 9000-8000*i))}
		if _, err := in.Receive(i+2, offer); err != nil || in.RoundTime() != want {
			t.Errorf("after %d offers Δ is %v (error %v), want %v", i+1, in.RoundTime(), err, want)
		}
	}
}

func TestSilenceIsNotSuccess(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0)
	c.lose = func(l letter) bool { return l.Message.Kind == coolcore.KindSuccess }
	c.propose([]byte("v"))
	c.run()
	if got := c.nodes[1].State().Success; got != [3]bba.Bit{bba.One} {
		t.Errorf("the success bits are %v, want only s1", got)
	}
}

func TestTheWaitForInputsCanOutliveTheInstanceInMemory(t *testing.T) {
	p, seat := protocol(t, 4, 1, coolcore.Lean), coolcore.Seat{Self: 1}
	in := p.Start(seat)
	if _, waiting := in.WaitingSince(); waiting {
		t.Fatal("it waits before anything has happened")
	}
	in.Expect()
	in.Advance(time.Second)
	since, _ := in.WaitingSince()
	in = p.Resume(seat, in.State().Clone(), nil)
	in.KeepWaiting(since)
	if got := in.Advance(inputWait / 2).WakeAt; got != time.Second+inputWait {
		t.Errorf("the wait ends at %v, want %v", got, time.Second+inputWait)
	}
}
