package coolcore_test

// These tests follow the claims of the paper, in its order.

import (
	"slices"
	"testing"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func eachProfile(t *testing.T, test func(*testing.T, coolcore.Profile)) {
	for _, profile := range profiles {
		t.Run(profile.String(), func(t *testing.T) { test(t, profile) })
	}
}

func TestResilienceIsThreeTPlusOne(t *testing.T) {
	for faults := range 85 {
		c := protocol(t, 3*faults+1, faults, coolcore.Lean).Config()
		c.Nodes--
		if _, err := coolcore.New(c); err == nil {
			t.Errorf("n = %d was accepted with t = %d", c.Nodes, faults)
		}
	}
}

func TestValidityAgainstMembersThatContradictEverything(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c := newCluster(t, protocol(t, 16, 5, profile), 0, span(1, 5)...)
		for i := range c.honest {
			for _, liar := range span(1, 5) {
				c.send(liar, i, symbol(c.p, coolcore.KindOffer, []byte("forged"), i))
				c.send(liar, i, success(3, bba.Zero))
				c.send(liar, i, coolcore.Message{Kind: coolcore.KindEstimate, Round: 1, Bit: bba.Zero})
				c.send(liar, i, coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero})
			}
		}
		c.propose([]byte("honest"))
		c.run()
		c.want(coolcore.Value, []byte("honest"))
	})
}

func TestPhase1LinksAreSymmetricAndJoinEqualInputs(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c := newCluster(t, protocol(t, 7, 2, profile), 0)
		// With k = 2 these share the symbol of member 1, and still must not match.
		c.propose([]byte("same-one"), 1, 2, 3, 4, 5)
		c.propose([]byte("same-two"), 6, 7)
		c.run()
		for i, in := range c.honest {
			for j, link := range in.State().Links {
				if want := bba.BitOf((i <= 5) == (j+1 <= 5)); link != want {
					t.Errorf("the link %d-%d is %v, want %v", i, j+1, link, want)
				}
			}
		}
	})
}

func TestPhase1NeedsMMinusTLinks(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		for alike, want := range map[int][]int{4: nil, 5: span(1, 5)} {
			c := newCluster(t, protocol(t, 7, 2, profile), 0)
			c.propose([]byte("many"), span(1, alike)...)
			c.propose([]byte("few"))
			c.run()
			if got := c.succeeded(1); !slices.Equal(got, want) {
				t.Errorf("with %d equal inputs, members %v passed, want %v", alike, got, want)
			}
		}
	})
}

func TestPhase2MasksMembersThatFailedPhase1(t *testing.T) {
	c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 4)
	c.propose([]byte("a"), 1, 2)
	c.propose([]byte("b"), 3)
	c.flatter(4, 1, []byte("a"))
	c.run()
	if first, second := c.succeeded(1), c.succeeded(2); !slices.Equal(first, []int{1}) || second != nil {
		t.Errorf("members %v passed Phase 1 and %v Phase 2, want member 1 and then none", first, second)
	}
	c.want(coolcore.NoAgreement, nil)
}

func TestAnEvenSplitGivesPhiWithoutATimer(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c := newCluster(t, protocol(t, 4, 1, profile), 0)
		c.propose([]byte("left"), 1, 2)
		c.propose([]byte("right"), 3, 4)
		c.settle()
		c.want(coolcore.NoAgreement, nil)
	})
}

func TestPhase4GivesTheValueToTheOthersDespiteWrongSymbols(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		value, liars := pattern(100<<10), []int{1, 2}
		c := newCluster(t, protocol(t, 7, 2, profile), 0, liars...)
		c.propose(value, 3, 4, 5)
		c.propose([]byte("odd"), 6)
		for _, liar := range liars {
			for i := 3; i <= 5; i++ {
				c.flatter(liar, i, value)
			}
			for i := 6; i <= 7; i++ {
				forged := make([]byte, len(value))
				c.flatter(liar, i, forged)
				c.send(liar, i, symbol(c.p, coolcore.KindShare, forged, liar))
			}
		}
		c.run()
		c.want(coolcore.Value, value)
		if got := c.nodes[7].State().Corrected; !slices.Equal(got, liars) {
			t.Errorf("member 7 corrected %v, want %v", got, liars)
		}
	})
}

func TestBitsGrowLinearlyInNForSmallT(t *testing.T) {
	value := pattern(999)
	for _, n := range []int{7, 40, 400} {
		c := newCluster(t, protocol(t, n, 1, coolcore.Lean), 0)
		c.propose(value)
		c.run()
		c.want(coolcore.Value, value)
		const members, symbolBits = 4, 4000
		if got, want := c.bits[coolcore.PhaseLearners], uint64((n-members)*members*symbolBits); got != want {
			t.Errorf("n = %d: %d bits went to learners, want %d", n, got, want)
		}
		if got := c.bits[coolcore.Phase1Symbols]; got != members*(members-1)*symbolBits {
			t.Errorf("n = %d: the committee exchanged %d bits", n, got)
		}
	}
}

func TestBroadcastFromAnHonestLeaderAddsNTimesL(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		for _, value := range [][]byte{{}, pattern(500)} {
			c := newCluster(t, protocol(t, 7, 2, profile), 3, 1, 7)
			if c.nodes[2].Propose([]byte("not the leader's")) {
				t.Error("a follower took an input from a client")
			}
			c.propose(value, 3)
			c.settle()
			c.want(coolcore.Value, value)
			if got, want := c.bits[coolcore.PhaseBroadcast], uint64(6*8*len(value)); got != want {
				t.Errorf("the leader sent %d bits, want %d", got, want)
			}
		}
	})
}

func TestBroadcastFromAFaultyLeaderHasOneOutcome(t *testing.T) {
	for name, told := range map[string]map[int]string{
		"equivocates":  {2: "a", 3: "a", 4: "b"},
		"reaches some": {2: "a", 3: "a"},
		"silent":       {},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 1, 1)
			for i, value := range told {
				c.send(1, i, coolcore.Message{Kind: coolcore.KindValue, Payload: coolcore.NewPayload([]byte(value))})
			}
			if len(told) == 0 {
				for _, in := range c.honest {
					in.Expect()
				}
			}
			c.run()
			c.want(coolcore.NoAgreement, nil)
		})
	}
}
