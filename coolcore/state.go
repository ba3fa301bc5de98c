package coolcore

import (
	"fmt"

	"github.com/cool-bft/cool/bba"
)

// Outcome is how an instance ended.
type Outcome uint8

// The outcomes.
const (
	Pending     Outcome = iota
	Value               // a value was decided; it may be empty
	NoAgreement         // the inputs differed too much; the paper's φ
)

func (o Outcome) String() string {
	switch o {
	case Value:
		return "value"
	case NoAgreement:
		return "no_agreement"
	default:
		return "pending"
	}
}

// Input says whether a member is waiting for its input, has one, or has given up waiting.
type Input uint8

// The states of an input. A member leaves InputAwaited at most once.
const (
	InputAwaited Input = iota
	InputGiven
	InputNone
)

// Phase is a heading under which protocol bits are counted.
type Phase uint8

// The phases, and their number.
const (
	PhaseBroadcast Phase = iota
	Phase1Symbols
	Phase1Match
	Phase1Success
	Phase2
	Phase3
	PhaseBinary
	Phase4
	PhaseLearners

	Phases = int(PhaseLearners) + 1
)

var phaseNames = [Phases]string{
	"broadcast", "phase1_symbols", "phase1_match", "phase1_success",
	"phase2", "phase3", "binary", "phase4", "learners",
}

func (p Phase) String() string {
	if int(p) >= Phases {
		return fmt.Sprintf("phase %d", uint8(p))
	}
	return phaseNames[p]
}

// PhaseSet has bit p set for each Phase p in it.
type PhaseSet uint16

// Timeouts counts the waits that a timer ended.
type Timeouts struct {
	Input int // the wait for an input
	Round int // Phases 1 to 3 and the vote
	King  int // the king's steps
}

// State is all that a node persists of an instance, apart from the value.
type State struct {
	// What the node is bound by.
	Input    Input
	Expected bool       // a client has asked for the instance to end
	Success  [3]bba.Bit // s_1 to s_3
	Binary   bba.State
	Outcome  Outcome

	// Its record, which no decision rests on.
	InputSize int
	Bits      [Phases]uint64 // protocol bits sent
	Told      []PhaseSet     // by node − 1: the phases counted, so that repeats are not
	Links     []bba.Bit      // by member − 1: whether the two members' symbols matched
	Corrected []int          // members whose symbols were wrong when the value was decoded
	Timeouts  Timeouts
}

// Spoken reports whether the node has said anything that binds it.
func (s State) Spoken() bool {
	return s.Input != InputAwaited || len(s.Binary.Rounds) > 0 || s.Binary.Decided != bba.Unknown
}

// Holder reports whether the node's input survived Phase 3.
func (s State) Holder() bool { return s.Success[2] == bba.One }

// Stage is the part of the protocol that a node is waiting in.
type Stage uint8

// The stages, in order. A node can skip some.
const (
	StageInput Stage = iota
	StagePhase1
	StagePhase2
	StagePhase3
	StageBinary
	StagePhase4
	StageOver
)

func (s Stage) String() string {
	return [...]string{"input", "phase1", "phase2", "phase3", "binary", "phase4", "over"}[min(s, StageOver)]
}

// Stage returns how far the node has come.
func (s State) Stage() Stage {
	switch {
	case s.Outcome != Pending:
		return StageOver
	case s.Binary.Decided != bba.Unknown:
		return StagePhase4
	case s.Input == InputAwaited:
		return StageInput
	}
	stage := StagePhase1
	for _, bit := range s.Success {
		if bit != bba.Unknown {
			stage++
		}
	}
	return stage
}
