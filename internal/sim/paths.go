package sim

// Path is a part of the protocol or of the engine that few runs reach.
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
	Probed
	Healed
	RestartedMidway
	Parked
	ParkedWithTimer
	UnsyncedLost
	ClientWaited
	ClientRefused
	EarlyDropped
	QuotaExceededToDecode
	QueueDropped
	RequestDropped
	StreamPaused
	InquiryWaited
	ValueHeldBack
	BroadcastQuotaFull
	AnswersFull
	FaultRefused
	Downloaded
	Repaired
	InputLost
	LateInputCompared
	FastDecision
	OrdinaryDecision
	FewHolders
	Foretold
	ForetoldAndLost
	VersionChanged
	ClaimsAsked
	Deleted
	LearnedExpiry
	InputExpired
	DamageExpired
	RestoredAndExpired
	ToldExpired
	ReloadedMidway
	LearnerAdded
	StayedPending

	// Only a run of the log reaches these.
	MessageLost
	FaultyExcluded
	HonestExcluded
	Readmitted
	TakenOver
	EntryDropped
	FoundInWindow
	ResultLost
	TooOld
	QueueFull
	BacklogFull
	InstancesOutOfStep
	CheckpointAgreed
	CheckpointFailed
	StatesDiffer
	ReplicaDiverged
	Restored
	RoundsExpired
	CheckpointDeleted
	FailedDeleted
	UnfinishedDeleted
	Pinned
	GapLeft
	HistoryResumed
	RestoredBehindFloor
	HistoryFetched

	Paths = int(HistoryFetched) + 1
)

var pathNames = [Paths]string{
	SplitVotes:            "honest votes are split",
	KingTop:               "the king runs in the whole committee",
	KingHalf:              "the king runs in a half",
	KingQuarter:           "the king runs in a quarter",
	KingTimeout:           "a deadline ends a king's step",
	SecondKing:            "round 5 is reached",
	ThirdKing:             "round 7 is reached",
	LateInput:             "an input comes more than a round timeout late",
	InputTimeout:          "a member declares no input",
	RoundTimeout:          "a timeout ends a phase or the vote",
	FailedPhase1:          "a member with an input fails Phase 1",
	FailedPhase2:          "a member passes Phase 1 and fails Phase 2",
	FailedPhase3:          "a member passes Phase 2 and fails Phase 3",
	Decoded:               "a member decodes the value",
	DecodedWithErrors:     "a member corrects wrong symbols",
	DecodedBeforeS3:       "a member decodes before its s3",
	LearnerCorrected:      "a learner corrects wrong symbols",
	RepairSent:            "a member is sent its own symbol",
	Answered:              "a finished instance answers",
	AnsweredWithSymbol:    "a finished instance answers with a symbol",
	CaughtUp:              "a node fetches an outcome that it missed",
	Probed:                "a node speaks for a parked instance",
	Healed:                "a partition heals before the outcome",
	RestartedMidway:       "a node restarts in mid-instance",
	Parked:                "an instance is parked",
	ParkedWithTimer:       "a parked instance keeps its timer",
	UnsyncedLost:          "a restart loses a write that was not synced",
	ClientWaited:          "a proposal waits for memory",
	ClientRefused:         "a client is refused at a limit",
	EarlyDropped:          "a message is dropped at its sender's quota",
	QuotaExceededToDecode: "a decoding instance exceeds a sender's quota",
	QueueDropped:          "a send queue drops a payload",
	RequestDropped:        "a flood of requests is dropped",
	StreamPaused:          "a peer's stream is paused",
	InquiryWaited:         "a request to all members waits its turn",
	ValueHeldBack:         "a leader's value waits for its rate",
	BroadcastQuotaFull:    "a leader's quota of broadcasts is full",
	AnswersFull:           "a peer's queue of answers is full",
	FaultRefused:          "a faulty message is refused",
	Downloaded:            "a missed value is fetched from as few members as will do",
	Repaired:              "a damaged value is repaired",
	InputLost:             "a member goes on without its damaged input",
	LateInputCompared:     "a late input is compared with the outcome",
	FastDecision:          "a member decides on the fast path",
	OrdinaryDecision:      "a holder decides on the ordinary path",
	FewHolders:            "a value is decided with at most t honest holders",
	Foretold:              "a client is told an outcome that is not yet stored",
	ForetoldAndLost:       "all crash before any has stored that outcome",
	VersionChanged:        "a member is upgraded or taken back",
	ClaimsAsked:           "a member asks the others whether a value is due",
	Deleted:               "a node deletes a value",
	LearnedExpiry:         "a node learns that a value which it lacks has expired",
	InputExpired:          "it gives up an input for that",
	DamageExpired:         "a damaged value expires before it is repaired",
	RestoredAndExpired:    "a restored node learns that a value has expired",
	ToldExpired:           "a client proposes under a name that has expired",
	ReloadedMidway:        "a node reloads in mid-instance",
	LearnerAdded:          "a member is given a learner in mid-instance",
	StayedPending:         "an instance rightly stays pending",

	MessageLost:         "a message is lost on a link that stays up",
	FaultyExcluded:      "a faulty member is excluded",
	HonestExcluded:      "an honest member is excluded",
	Readmitted:          "a member is readmitted",
	TakenOver:           "another member carries a client's entry",
	EntryDropped:        "a duplicate, or an entry before its predecessor, is dropped",
	FoundInWindow:       "a client is given the index that its entry had already",
	ResultLost:          "its result is no longer kept",
	TooOld:              "a member can no longer tell whether an entry is in the log",
	QueueFull:           "an entry is refused by a full queue",
	BacklogFull:         "a round waits for the state machine",
	InstancesOutOfStep:  "the instances of a round are at different steps of the fast path",
	CheckpointAgreed:    "a checkpoint is agreed",
	CheckpointFailed:    "a checkpoint fails",
	StatesDiffer:        "a checkpoint fails because the states differ",
	ReplicaDiverged:     "a replica finds that it has diverged",
	Restored:            "a node goes on from a checkpoint",
	RoundsExpired:       "rounds expire",
	CheckpointDeleted:   "a checkpoint is deleted",
	FailedDeleted:       "one that has failed is deleted",
	UnfinishedDeleted:   "an instance is deleted before it has finished",
	Pinned:              "a faulty member has a node keep what has expired",
	GapLeft:             "a node gives up skipped rounds that have expired",
	HistoryResumed:      "it fetches those after the next checkpoint",
	RestoredBehindFloor: "a node goes back to a backup from before all that it kept",
	HistoryFetched:      "a node fetches the rounds that it has skipped",
}

func (p Path) String() string { return pathNames[p] }

// OfLog reports whether only a run of the log can reach p.
func (p Path) OfLog() bool { return p > StayedPending }

// PathSet says for each Path whether it is in the set.
type PathSet [Paths]bool

// Has reports whether p is in the set.
func (s PathSet) Has(p Path) bool { return s[p] }

func (w *world) reach(p Path) { w.result.Paths[p] = true }

func (w *world) reachIf(condition bool, p Path) {
	if condition {
		w.reach(p)
	}
}
