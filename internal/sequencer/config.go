package sequencer

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer/order"
	"github.com/cool-bft/cool/internal/sequencer/pending"
)

// Config is a sequencer's settings and surroundings. All fields are required.
type Config struct {
	Self      int
	Protocols Protocols
	Settings  config.Log
	Tuning    Tuning
	Store     Store
	Observer  Observer
}

// Protocols are those of the log's instances, which differ only in their wait for inputs.
type Protocols struct {
	Rules               order.Rules
	Rounds, Checkpoints *coolcore.Protocol
}

// NewProtocols derives the log's protocols from that of the named instances.
func NewProtocols(named coolcore.Config, rules order.Rules) (p Protocols, err error) {
	p.Rules, named.MaxValue = rules, rules.BatchBytes
	if p.Checkpoints, err = coolcore.New(named); err != nil {
		return p, err
	}
	// No client is waited for: a batch is on its way when the others have it.
	named.InputWait = p.Checkpoints.RoundTime(p.Checkpoints.Code().SymbolSize(rules.BatchBytes))
	p.Rounds, err = coolcore.New(named)
	return p, err
}

func (p Protocols) of(id names.ID) *coolcore.Protocol {
	if id.Leader == 0 {
		return p.Checkpoints
	}
	return p.Rounds
}

// delta is the round timeout, from which the sequencer's own waits are derived.
func (p Protocols) delta() time.Duration { return p.Rounds.Config().RoundTimeout }

// Grace returns how long a round waits for its last batches.
func (p Protocols) Grace() time.Duration {
	grace := p.delta()
	if bandwidth := p.Rounds.Config().MinBandwidth; bandwidth > 0 {
		grace += time.Duration(float64(p.Rules.BatchBytes*(p.Rules.Members-1)) / float64(bandwidth) * float64(time.Second))
	}
	return grace
}

// Tuning is the sizes and times that are not settings. No entry's place depends on them
// being the same at every node.
type Tuning struct {
	Core    core.Tuning
	Limits  config.Limits // of the log's instances, apart from those of the named ones
	Pending pending.Limits

	// The state machine may have this much still to apply before the next round waits for it.
	BacklogRounds, BacklogBytes int

	NoticePause   time.Duration // between two notices to a peer
	MaxBackOff    time.Duration // before an excluded member is readmitted
	PartsInFlight int           // of a checkpoint
	SpacingFactor uint64        // at least this many times a checkpoint's size is logged before the next

	RetentionPause time.Duration // between two passes that leave nothing to do
	RetentionPage  int           // records that one pass deletes
	LeastPinned    int64         // see [Tuning.PinnedBytes]
}

// DefaultTuning returns the daemon's tuning.
func DefaultTuning() Tuning {
	engine := core.DefaultTuning()
	engine.Pace.Hold = 10 * time.Millisecond // an instance also waits for the rest of its round
	engine.StageSize = 256 << 10             // as the log's store has it
	return Tuning{
		Core: engine,
		// The rounds bound what a leader can have stored, so its rate is only a price of its messages.
		Limits:        config.Limits{Instances: 256, InstanceBytes: 8 << 20, UnsolicitedBytes: 32 << 20, Broadcasts: 256, BroadcastRate: 10_000},
		Pending:       pending.Limits{PerClient: 16384, Bytes: 32 << 20},
		BacklogRounds: 32, BacklogBytes: 4 << 20,
		NoticePause: 100 * time.Millisecond, MaxBackOff: 30 * time.Second, PartsInFlight: 4, SpacingFactor: 8,
		RetentionPause: 100 * time.Millisecond, RetentionPage: 256, LeastPinned: 64 << 20,
	}
}

// Store is the sequencer's view of the log's disk.
type Store interface {
	core.Store
	// Progress returns the last [Writes.Progress], or nil.
	Progress() ([]byte, error)
	// LastRound returns the latest round in which an instance is stored, or 0.
	LastRound() (uint64, error)
	// Floor returns the last [Writes.Floor], or nil.
	Floor() ([]byte, error)
	// Records returns up to limit records that follow after, in order.
	Records(after names.ID, limit int) ([]*core.Record, error)
	// Placement returns that of the first stored round which reaches an index, or the zero one.
	Placement(index uint64) (order.Placement, error)
	// Measure adds up the next few durable outcomes that follow a position in their list.
	Measure(after uint64, limit int) (Measure, error)
}

// Measure is the size of some stored outcomes.
type Measure struct {
	Outcomes int
	Bytes    int64  // of their values
	Last     uint64 // the position to go on after
}

// Writes are to go into the batch of the step's [core.Duties]. Those say whether it needs a sync.
type Writes struct {
	Placements      []order.Placement
	Progress, Floor []byte // if they have changed

	Removed        []*core.Record // are to be deleted without a trace
	PlacementsUpTo uint64         // and so are the placements that end at or before this index
}

// Observer is told what an operator may want to know. It must not call the sequencer.
type Observer interface {
	core.Observer
	// Ordered is a round of the log. took is 0 unless this node has taken part in it just now.
	Ordered(r *order.Round, took time.Duration)
	// Excluded is a change in who is excluded, by such a round.
	Excluded(member int, excluded bool)
	CheckpointEnded(h order.Head, verdict Verdict)
	// Restoring says that the node goes on from a checkpoint.
	Restoring(h order.Head)
	// Lost is entries that the node has skipped, and will not fetch.
	Lost(first, last uint64)
}

// Verdict is how a checkpoint has ended at one node.
type Verdict uint8

// The verdicts.
const (
	Agreed           Verdict = iota
	Diverged                 // it was agreed, and this node's state is another
	Failed                   // there was no agreement
	Nondeterministic         // and more than t members had another state than this one
)
