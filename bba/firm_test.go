package bba

import (
	"errors"
	"slices"
	"testing"
)

var (
	estimateOne  = Message{Kind: Estimate, Round: 1, Bit: One}
	estimateZero = Message{Kind: Estimate, Round: 1, Bit: Zero}
)

func TestFirmFromAllDecidesAndTheRoundGoesOn(t *testing.T) {
	a := member(4, 1, State{})
	a.AllowFirm(true)
	a.Vote(One)
	wantSent(t, a.Advance(0), estimateOne, firmMessage)
	hear(t, a, firmMessage, 2, 3)
	wantSent(t, a.Advance(0))
	hear(t, a, firmMessage, 4)
	wantSent(t, a.Advance(0), Message{Kind: Decided, Bit: One})
	hear(t, a, estimateOne, 2, 3)
	wantSent(t, a.Advance(0), Message{Kind: Aux, Round: 1, Bit: One})
	if !a.State().Fast {
		t.Error("the state does not say how it decided")
	}
}

func TestFirmIsSaidOnlyWhenAllowedAndNeverAfterZero(t *testing.T) {
	a := member(4, 1, State{})
	a.Vote(One)
	hear(t, a, firmMessage, 2, 3, 4)
	wantSent(t, a.Advance(0), estimateOne)

	a = member(4, 1, State{})
	a.AllowFirm(true)
	a.Vote(Zero)
	hear(t, a, estimateOne, 2, 3)
	wantSent(t, a.Advance(0), estimateZero, estimateOne, Message{Kind: Aux, Round: 1, Bit: One})
}

func TestARestartedMemberIsStillFirm(t *testing.T) {
	a := member(4, 1, State{Rounds: []Said{{Round: 1, One: true}}})
	a.AllowFirm(true)
	a.Vote(Zero)
	duties := a.Advance(0)
	if wantSent(t, duties, firmMessage); duties.Persist || duties.Send[0].Bits != 0 {
		t.Errorf("a repeat has the duties %+v", duties)
	}
	if a.AllowFirm(false); slices.Contains(a.Repeat(2), firmMessage) {
		t.Error("it repeats FIRM to a member that may not know it")
	}
}

func TestFirmForZeroIsAFault(t *testing.T) {
	if err := (Message{Kind: Firm, Bit: Zero}).Check(4); !errors.Is(err, ErrFaulty) {
		t.Error(err)
	}
}
