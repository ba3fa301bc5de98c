package bba

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const span = time.Second

func member(members, self int, saved State) *Agreement {
	return New(Config{Members: members, Faults: (members - 1) / 3, Self: self, Span: span}, saved)
}

func hear(t *testing.T, a *Agreement, m Message, senders ...int) {
	t.Helper()
	for _, from := range senders {
		if _, err := a.Receive(from, m); err != nil {
			t.Fatal(err)
		}
	}
}

func wantSent(t *testing.T, d Duties, want ...Message) {
	t.Helper()
	var got []Message
	for _, s := range d.Send {
		got = append(got, s.Message)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("sent %v, want %v", got, want)
	}
}

// play runs the members that are not nil until they are quiet, and returns the time.
func play(t *testing.T, members []*Agreement) (now time.Duration) {
	for {
		wake, busy := Never, false
		for i, a := range members {
			if a == nil {
				continue
			}
			duties := a.Advance(now)
			wake, busy = min(wake, duties.WakeAt), busy || len(duties.Send) > 0
			for _, s := range duties.Send {
				for j := s.First; j <= s.Last; j++ {
					if j != i && members[j] != nil {
						hear(t, members[j], s.Message, i)
					}
				}
			}
		}
		if !busy && wake == Never {
			return now
		}
		if !busy {
			now = wake
		}
	}
}

func TestUnanimousVotesNeedNoTimerAndNoKing(t *testing.T) {
	for vote, round := range map[Bit]int{One: 1, Zero: 2} {
		for _, size := range []int{1, 4, 6, 31} {
			members := make([]*Agreement, size+1)
			for i := 1 + (size-1)/3; i <= size; i++ {
				members[i] = member(size, i, State{})
				members[i].Vote(vote)
			}
			now, last := play(t, members), members[size]
			if now != 0 || last.Decision() != vote || last.Round() != round || !last.Stopped() {
				t.Errorf("%d members voting %v: decided %v in round %d at %v", size, vote, last.Decision(), last.Round(), now)
			}
		}
	}
}

func TestTheKingUnitesMembersAtEveryDepth(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{4, 7, 16, 17, 34, 70} {
		members := make([]*Agreement, size+1)
		for i := 1 + (size-1)/3; i <= size; i++ { // the first kings are dead
			a := member(size, i, State{})
			a.round, a.king = 3, newKing(size, i, BitOf(rng.IntN(2) == 0))
			a.inbox.open(3).estimates = tally{Zero: size, One: size}
			members[i] = a
		}
		if now := play(t, members); now > time.Duration(KingSteps(size))*span {
			t.Errorf("%d members took %v", size, now)
		}
		last := members[size]
		for _, a := range members[1+(size-1)/3:] {
			if a.state.in(3).Aux != last.state.in(3).Aux || a.Decision() != last.Decision() || !a.Stopped() {
				t.Fatalf("%d members: one has %+v and another %+v", size, a.state, last.state)
			}
		}
	}
}

func TestKingDeadlinesCountFromEnteringTheRoundAndDouble(t *testing.T) {
	for round, step := range map[int]time.Duration{3: span, 5: 2 * span} {
		a := member(4, 4, State{})
		hear(t, a, Message{Kind: Estimate, Round: round, Bit: One}, 1, 2)
		a.Advance(time.Hour)
		hear(t, a, Message{King, round, 1, One}, 1, 2, 3)
		if got, want := a.Advance(time.Hour+1).WakeAt, time.Hour+2*step; got != want {
			t.Errorf("round %d: step 2 ends at %v, want %v", round, got, want)
		}
	}
}

func TestThresholds(t *testing.T) {
	a := member(7, 1, State{})
	estimate, aux, decided := Message{Estimate, 1, 0, One}, Message{Aux, 1, 0, One}, Message{Kind: Decided, Bit: One}
	for _, step := range []struct {
		m       Message
		senders []int
		want    []Message
	}{
		{estimate, []int{2, 3, 3}, nil},
		{estimate, []int{4}, []Message{estimate}},
		{estimate, []int{5}, []Message{aux}},
		{Message{Aux, 1, 0, Zero}, []int{7}, nil}, // not accepted, so not counted
		{aux, []int{2, 3, 4}, nil},
		{aux, []int{5}, []Message{decided}},
		{decided, []int{2, 3, 4}, nil},
		{Message{Estimate, 2, 0, One}, []int{6}, []Message{{Estimate, 2, 0, One}}},
	} {
		hear(t, a, step.m, step.senders...)
		duties := a.Advance(0)
		wantSent(t, duties, step.want...)
		if duties.Persist != (step.want != nil) || a.Stopped() {
			t.Fatalf("after %v: persist %v, stopped %v", step.m, duties.Persist, a.Stopped())
		}
	}
	if hear(t, a, decided, 5); !a.Stopped() {
		t.Error("not stopped after 2t+1 decisions")
	}
}

func TestARestartKeepsTheAux(t *testing.T) {
	a := member(4, 1, State{})
	hear(t, a, Message{Estimate, 1, 0, Zero}, 2, 3)
	a.Advance(0)
	a = member(4, 1, a.State())
	hear(t, a, Message{Estimate, 1, 0, One}, 2, 3, 4)
	wantSent(t, a.Advance(0), Message{Estimate, 1, 0, One})
	if got := a.Repeat(2); !slices.Contains(got, Message{Aux, 1, 0, Zero}) {
		t.Errorf("it repeats %v", got)
	}
}

func TestAFloodOfRoundsTakesBoundedMemoryAndHidesNoHonestRound(t *testing.T) {
	a, rng := member(7, 1, State{}), rand.New(rand.NewPCG(3, 4))
	hear(t, a, Message{Estimate, 40, 0, Zero}, 2, 3)
	for range 50_000 {
		m := Message{Kind(1 + rng.IntN(3)), 3 + 2*rng.IntN(MaxRound/2-1), 1 + rng.IntN(KingSteps(7)), One}
		hear(t, a, m, 6+rng.IntN(2))
		wantSent(t, a.Advance(0))
	}
	if got, most := len(a.inbox.rounds), 1+nearRounds+2*3; got > most {
		t.Errorf("%d rounds are kept, want at most %d", got, most)
	}
	hear(t, a, Message{Estimate, 40, 0, Zero}, 4, 5)
	if a.Advance(0); a.Round() != 40 {
		t.Errorf("it is in round %d, want 40", a.Round())
	}
}

func TestMessagesThatNoHonestMemberSendsAreRefused(t *testing.T) {
	a := member(4, 1, State{})
	hear(t, a, Message{Aux, 1, 0, One}, 2)
	hear(t, a, Message{Decided, 0, 0, One}, 2)
	for _, m := range []Message{
		{}, {Estimate, 0, 0, One}, {Estimate, MaxRound + 1, 0, One}, {Estimate, 1, 0, Neither}, {Aux, 1, 0, Zero},
		{King, 2, 1, One}, {King, 3, 0, One}, {King, 3, KingSteps(4) + 1, One}, {Decided, 0, 0, Zero},
	} {
		if news, err := a.Receive(2, m); news || !errors.Is(err, ErrFaulty) {
			t.Errorf("%v: Receive returned %v, %v", m, news, err)
		}
	}
}
