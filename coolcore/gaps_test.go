package coolcore_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/cool-bft/cool/bba"
	"github.com/cool-bft/cool/coolcore"
)

func TestNeedLetsTheCallerCompareWithoutACopy(t *testing.T) {
	p, value := protocol(t, 4, 1, coolcore.Paper), pattern(100<<10)
	in := p.Start(coolcore.Seat{Self: 1})
	if need := in.Need(2, coolcore.KindOffer); !need.Wanted || need.Expected.Len() != 0 {
		t.Fatal("without an input, an offer should be wanted and unknown")
	}
	in.Propose(value)
	for kind, point := range map[coolcore.Kind]int{coolcore.KindOffer: 1, coolcore.KindOwn: 2} {
		expected := in.Need(2, kind).Expected
		if !bytes.Equal(expected.Bytes(), p.Code().Symbol(value, point)) {
			t.Fatalf("the expected %v is not symbol %d", kind, point)
		}
		if news, err := in.Receive(2, coolcore.Message{Kind: kind, Payload: expected}); !news || err != nil {
			t.Fatalf("Receive returned %v, %v", news, err)
		}
		if in.Need(2, kind).Wanted {
			t.Errorf("a second %v is wanted", kind)
		}
	}
	in.Mismatch(2, coolcore.KindOffer) // too late to count
	in.Mismatch(3, coolcore.KindOffer)
	in.Advance(0)
	if links := in.State().Links; links[1] != bba.One || links[2] != bba.Zero || links[3] != bba.Unknown {
		t.Errorf("the links are %v", links)
	}
}

func TestDroppedPayloadsAreAskedForAgain(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c := newCluster(t, protocol(t, 8, 1, profile), 0, 1)
		value, dropped := []byte("the value"), map[int]bool{}
		c.propose(value, 2, 3)
		c.propose([]byte("an odd one"), 4)
		c.flatter(1, 2, value)
		c.flatter(1, 3, value)
		c.lose = func(l letter) bool {
			switch kind := l.Message.Kind; {
			case l.To == 4 && (kind == coolcore.KindOffer || kind == coolcore.KindOwn):
				c.nodes[4].Mismatch(l.from, kind)
			case l.To == 8 && !dropped[l.from]:
				dropped[l.from] = true
				c.send(l.from, 8, coolcore.Message{Kind: coolcore.KindPresent})
			default:
				return false
			}
			return true
		}
		c.run()
		c.want(coolcore.Value, value)
	})
}

func TestALearnerBelievesNoSingleMember(t *testing.T) {
	c := newCluster(t, protocol(t, 7, 1, coolcore.Lean), 0, 1, 2, 3, 4, 5, 6)
	none := coolcore.Message{Kind: coolcore.KindDecided, Bit: bba.Zero}
	c.send(1, 7, none)
	c.send(1, 7, symbol(c.p, coolcore.KindShare, []byte("forged"), 1))
	c.send(2, 7, symbol(c.p, coolcore.KindShare, []byte("forged"), 2)) // as if the two values collided there
	c.run()
	c.want(coolcore.Pending, nil)
	c.send(3, 7, none)
	c.run()
	c.want(coolcore.NoAgreement, nil)
}

func TestFinishedMembersAnswerOneThatMissedEverything(t *testing.T) {
	eachProfile(t, func(t *testing.T, profile coolcore.Profile) {
		c, value := newCluster(t, protocol(t, 4, 1, profile), 0, 1, 2, 3), []byte("decided long ago")
		in := c.nodes[4]
		in.Sync(1)
		in.Sync(2) // member 3 is dead, so in the lean profile member 4 needs its own symbol too
		for now := c.now; now != coolcore.Never; {
			duties := in.Advance(now)
			asked := false
			for _, e := range duties.Send {
				want, request := e.Message.Request()
				if !request || e.To == 3 {
					continue
				}
				asked = true
				for _, m := range c.p.Answer(e.To, 4, want, coolcore.Value, value) {
					if _, echo := m.Request(); echo {
						t.Fatalf("the answer %v is itself a request", m.Kind)
					}
					c.send(e.To, 4, m)
				}
			}
			if !asked {
				now = duties.WakeAt
			}
		}
		c.want(coolcore.Value, value)
	})
}

func TestARestartKeepsTheInputAndCountsNoBitTwice(t *testing.T) {
	c, value := newCluster(t, protocol(t, 4, 1, coolcore.Lean), 0, 4), pattern(99)
	c.lose = func(letter) bool { return true }
	c.propose(value)
	c.settle()
	c.lose = nil
	for i, in := range c.honest {
		saved, _ := in.Value()
		c.nodes[i] = c.p.Resume(coolcore.Seat{Self: i}, in.State().Clone(), saved)
		if c.nodes[i].Propose([]byte("another")) {
			t.Fatal("a second input was taken")
		}
		for j := 1; j <= 4; j++ {
			c.nodes[i].Sync(j)
		}
	}
	c.settle()
	c.want(coolcore.Value, value)
	if got := c.bits[coolcore.Phase1Symbols]; got != 3*3*400 {
		t.Errorf("%d bits of symbols were counted, want %d", got, 3*3*400)
	}
}

func TestMessagesThatNoHonestNodeSendsAreRefused(t *testing.T) {
	type message = coolcore.Message
	in := protocol(t, 8, 1, coolcore.Lean).Start(coolcore.Seat{Self: 1, Leader: 2})
	one := coolcore.NewPayload([]byte{1})
	for _, m := range []message{{Kind: coolcore.KindNoInput}, success(3, bba.One)} {
		if _, err := in.Receive(3, m); err != nil {
			t.Fatal(err)
		}
	}
	for name, bad := range map[string]struct {
		from int
		m    message
	}{
		"from itself":           {1, success(1, bba.One)},
		"from outside":          {9, message{Kind: coolcore.KindAsk}},
		"from a learner":        {5, success(1, bba.One)},
		"unknown kind":          {2, message{Kind: 99}},
		"phase 4":               {2, success(4, bba.One)},
		"neither":               {2, success(1, bba.Neither)},
		"empty symbol":          {2, message{Kind: coolcore.KindOffer}},
		"huge symbol":           {2, message{Kind: coolcore.KindShare, Payload: coolcore.NewPayload(make([]byte, 1<<20))}},
		"other profile":         {2, message{Kind: coolcore.KindOwn, Payload: one}},
		"value from a follower": {4, message{Kind: coolcore.KindValue, Payload: one}},
		"symbol after no input": {3, message{Kind: coolcore.KindOffer, Payload: one}},
		"second s3":             {3, success(3, bba.Zero)},
	} {
		if news, err := in.Receive(bad.from, bad.m); news || !errors.Is(err, coolcore.ErrFaulty) {
			t.Errorf("%s: Receive returned %v, %v", name, news, err)
		}
	}
}
