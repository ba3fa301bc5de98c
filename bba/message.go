package bba

import (
	"errors"
	"fmt"
)

// Bit is a binary value that may be absent.
type Bit uint8

// The states of a Bit. Neither occurs only in the king's second step.
const (
	Unknown Bit = iota
	Zero
	One
	Neither
)

// BitOf returns One for true and Zero for false.
func BitOf(b bool) Bit {
	if b {
		return One
	}
	return Zero
}

func (b Bit) binary() bool { return b == Zero || b == One }

func (b Bit) String() string {
	switch b {
	case Zero:
		return "0"
	case One:
		return "1"
	case Neither:
		return "neither"
	default:
		return "?"
	}
}

// Kind says what a Message means.
type Kind uint8

// The kinds of message.
const (
	Estimate Kind = iota + 1 // EST: the sender supports Bit in Round
	Aux                      // AUX: the sender's one accepted bit of Round
	King                     // the sender's Bit in Step of the king of Round
	Decided                  // the sender has decided Bit
	Firm                     // the sender is firm, as in [State.Firm]; Bit is One
)

// MaxRound is the highest round that a message may name. Every other round
// doubles a wait, so honest members never come near it.
const MaxRound = 1 << 20

// Message is what one member sends to another.
type Message struct {
	Kind  Kind
	Round int // unused by Decided and Firm
	Step  int // used by King alone
	Bit   Bit
}

// ErrFaulty marks a message that no honest member could have sent.
var ErrFaulty = errors.New("no honest member sends this")

// Check reports whether an honest member of a committee of the given size could
// ever send m. The error wraps [ErrFaulty].
func (m Message) Check(members int) error {
	switch {
	case m.Kind < Estimate || m.Kind > Firm:
		return fmt.Errorf("%w: one-bit message of kind %d", ErrFaulty, m.Kind)
	case !m.Bit.binary() && (m.Kind != King || m.Bit != Neither):
		return fmt.Errorf("%w: a bit that is not 0 or 1", ErrFaulty)
	case m.Kind == Firm && m.Bit != One:
		return fmt.Errorf("%w: FIRM for 0", ErrFaulty)
	case m.Kind < Decided && (m.Round < 1 || m.Round > MaxRound):
		return fmt.Errorf("%w: round %d", ErrFaulty, m.Round)
	case m.Kind == King && (!hasKing(m.Round) || m.Step < 1 || m.Step > KingSteps(members)):
		return fmt.Errorf("%w: king's step %d in round %d", ErrFaulty, m.Step, m.Round)
	}
	return nil
}

// Send is a message for the members First to Last, except its sender.
type Send struct {
	First, Last int
	Message     Message
	Bits        int // what it costs for each receiver
}
