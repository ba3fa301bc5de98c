package sim

// Path is a part of the protocol that few runs reach.
type Path uint8

// The rare paths, and their number.
const (
	SplitVotes Path = iota
	KingTop
	KingHalf
	KingQuarter
	KingTimeout
	SecondKing
	ThirdKing
	LateInput
	InputTimeout
	RoundTimeout
	FailedPhase1
	FailedPhase2
	FailedPhase3
	Decoded
	DecodedWithErrors
	DecodedBeforeS3
	LearnerCorrected
	RepairSent
	Answered
	AnsweredWithSymbol
	CaughtUp
	RescuedBySweep
	Healed
	RestartedMidway
	Parked
	RetiredEarly
	MismatchDropped
	PayloadDropped
	FaultRefused
	StayedPending

	Paths = int(StayedPending) + 1
)

var pathNames = [Paths]string{
	SplitVotes:         "honest votes are split",
	KingTop:            "the king runs in the whole committee",
	KingHalf:           "the king runs in a half",
	KingQuarter:        "the king runs in a quarter",
	KingTimeout:        "a deadline ends a king's step",
	SecondKing:         "round 5 is reached",
	ThirdKing:          "round 7 is reached",
	LateInput:          "an input comes more than a round timeout late",
	InputTimeout:       "a member declares no input",
	RoundTimeout:       "a timeout ends a phase or the vote",
	FailedPhase1:       "a member with an input fails Phase 1",
	FailedPhase2:       "a member passes Phase 1 and fails Phase 2",
	FailedPhase3:       "a member passes Phase 2 and fails Phase 3",
	Decoded:            "a member decodes the value",
	DecodedWithErrors:  "a member corrects wrong symbols",
	DecodedBeforeS3:    "a member decodes before its s3",
	LearnerCorrected:   "a learner corrects wrong symbols",
	RepairSent:         "a member is sent its own symbol",
	Answered:           "a finished instance answers",
	AnsweredWithSymbol: "a finished instance answers with a symbol",
	CaughtUp:           "a node asks about an instance that it missed",
	RescuedBySweep:     "a sweep finds a node behind",
	Healed:             "a partition heals before the outcome",
	RestartedMidway:    "a node restarts in mid-instance",
	Parked:             "an instance is parked",
	RetiredEarly:       "an instance is dropped without lingering",
	MismatchDropped:    "a mismatching symbol is not kept",
	PayloadDropped:     "a payload is dropped unread",
	FaultRefused:       "a faulty message is refused",
	StayedPending:      "an instance rightly stays pending",
}

func (p Path) String() string { return pathNames[p] }

// PathSet has bit p set for each Path p in it.
type PathSet uint64

// Has reports whether p is in the set.
func (s PathSet) Has(p Path) bool { return s&(1<<p) != 0 }

func (w *world) reach(p Path) { w.result.Paths |= 1 << p }

func (w *world) reachIf(condition bool, p Path) {
	if condition {
		w.reach(p)
	}
}
