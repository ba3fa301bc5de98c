package hostile

import (
	"math/rand/v2"
	"strings"
)

// Behaviour is a set of ways to misbehave. With none, the member keeps its links
// up and says nothing.
type Behaviour uint64

// The behaviours. Where several apply to an instance, its name picks one.
const (
	// Twins runs two honest members with different inputs, and shows each peer one.
	Twins Behaviour = 1 << iota
	// RandomLies changes, drops and invents well-formed messages.
	RandomLies
	// WrongSymbols claims success, votes for a value, and sends only wrong symbols.
	// It compares and decodes nothing, so it costs less than an honest member.
	WrongSymbols
	// Flatter supports t+1 honest members through the phases, and then says s3 = 0.
	Flatter
	// SayNoInput tells all honest members but the victim that it has no input, in every
	// instance that it hears of. They then have m-t verdicts without the victim's.
	SayNoInput

	// SplitLeader broadcasts a client's value to some, and its [Forge] to the rest.
	SplitLeader
	// PartialLeader broadcasts to only some members.
	PartialLeader
	// SilentLeader takes a client's broadcast and sends nothing.
	SilentLeader

	// FalseLists names outcomes that do not exist, without end.
	FalseLists
	// FalseAnswers gives nodes that catch up wrong decisions and symbols.
	FalseAnswers
	// FalseExpiry says of every instance that it hears of that it has deleted the value, mostly
	// with the true size. If it lies to clients, it tells them so too, and the same of the log.
	FalseExpiry
	// LieToClients answers every call at once, and wrongly.
	LieToClients
	// HangClients accepts calls, and neither reads nor answers them.
	HangClients
	// NeverRead keeps its links alive and reads nothing from them.
	NeverRead
	// Malformed sends messages, frames and chunks that break the wire format.
	Malformed

	// FloodNames speaks in instances that nobody has proposed.
	FloodNames
	// FloodRounds speaks in ever higher rounds of real instances.
	FloodRounds
	// FloodChunks sends large symbols that nobody needs.
	FloodChunks
	// FloodBroadcasts leads broadcasts, some of which can end and some not.
	FloodBroadcasts
	// FloodRequests asks for the symbols and the list of every outcome, again and again.
	FloodRequests

	// AskParked fills its quota at the victim, and asks it in turn about two parked
	// broadcasts that no other member has.
	AskParked
	// LargeToOne leads broadcasts of the largest size to the victim alone.
	LargeToOne
	// UnevenBroadcasts gives the victim one byte and the others a large value, to have
	// more stored than broadcast_rate allows.
	UnevenBroadcasts
	// FloodOtherLeaders speaks in broadcasts that honest members never led.
	FloodOtherLeaders
	// RemakeLinks ends its links and makes them again, as fast as the nodes let it.
	RemakeLinks
	// FloodGets uses a reader's key to ask the victim for unknown names, with short deadlines.
	FloodGets

	// FollowLog leads an empty batch in each round of the log, takes part in the others'
	// batches, and asks to be readmitted. It has no state, so it is silent in checkpoints and
	// to the log's clients. Each behaviour below implies it; without one the member ignores
	// the log. Those of [LyingMember], [SayNoInput], [FalseAnswers] and [FalseExpiry] then apply to the log too.
	FollowLog
	// JustInTime sends its batch just before the grace ends, so that every round is slow
	// and it is never excluded.
	JustInTime
	// ShortBatches sends its batch to only t+1 honest members, and at times says no more.
	ShortBatches
	// TwoFacedBatches sends one batch to some members, and another to the rest.
	TwoFacedBatches
	// Censor takes clients' entries, and never carries them.
	Censor
	// ForgeEntries carries recent entries again, in reverse, and under their ids with other
	// bytes. It adds junk and false votes, and some of its batches are malformed.
	ForgeEntries
	// FalseNotices claims rounds, indexes and checkpoints that do not exist.
	FalseNotices
	// FutureBatches sends batches for rounds that are yet to come.
	FutureBatches
	// LieAboutLog answers Append, Read and Query at once, and wrongly. With a reader's key,
	// its answer to a query is one that was once true.
	LieAboutLog
	// WrongCheckpoints proposes other parts than the honest members, sends wrong symbols
	// of them, and gives such symbols to a node that fetches one.
	WrongCheckpoints
)

// Groups of behaviours.
const (
	LyingMember = Twins | RandomLies | WrongSymbols | Flatter
	LyingLeader = SplitLeader | PartialLeader | SilentLeader
	Floods      = FloodNames | FloodRounds | FloodChunks | FloodBroadcasts | FloodRequests
	// IndirectFloods aim to have the cost fall on an honest node's account.
	IndirectFloods = AskParked | LargeToOne | UnevenBroadcasts | FloodOtherLeaders | RemakeLinks | FloodGets
	// LeadingFloods begin instances that honest nodes store.
	LeadingFloods = FloodBroadcasts | AskParked | LargeToOne | UnevenBroadcasts
	// Disconnecting behaviours keep the member from hearing or being heard, and so blunt the others.
	Disconnecting = HangClients | NeverRead | Malformed | RemakeLinks
	// LyingBatches are the ways to lead a batch that not every member gets.
	LyingBatches = ShortBatches | TwoFacedBatches

	AgainstNames = FollowLog - 1
	AgainstLog   = Everything &^ AgainstNames
	Everything   = WrongCheckpoints<<1 - 1
)

var behaviourNames = [...]string{
	"twins", "random-lies", "wrong-symbols", "flatter", "say-no-input", "split-leader", "partial-leader", "silent-leader",
	"false-lists", "false-answers", "false-expiry", "lie-to-clients", "hang-clients", "never-read", "malformed",
	"flood-names", "flood-rounds", "flood-chunks", "flood-broadcasts", "flood-requests",
	"ask-parked", "large-to-one", "uneven-broadcasts", "flood-other-leaders", "remake-links", "flood-gets",
	"follow-log", "just-in-time", "short-batches", "two-faced-batches", "censor", "forge-entries",
	"false-notices", "future-batches", "lie-about-log", "wrong-checkpoints",
}

func (b Behaviour) String() string {
	var words []string
	for i, name := range behaviourNames {
		if b&(1<<i) != 0 {
			words = append(words, name)
		}
	}
	if words == nil {
		return "silent"
	}
	return strings.Join(words, "+")
}

// Each returns the single behaviours in b.
func (b Behaviour) Each() []Behaviour {
	var each []Behaviour
	for one := Behaviour(1); one <= b; one <<= 1 {
		if b&one != 0 {
			each = append(each, one)
		}
	}
	return each
}

// Pick returns one of the behaviours in b, or none if b is empty.
func (b Behaviour) Pick(random *rand.Rand) Behaviour {
	if b == 0 {
		return 0
	}
	each := b.Each()
	return each[random.IntN(len(each))]
}
