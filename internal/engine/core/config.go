package core

import (
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/catchup"
	"github.com/cool-bft/cool/internal/engine/download"
	"github.com/cool-bft/cool/internal/engine/early"
	"github.com/cool-bft/cool/internal/engine/expiry"
	"github.com/cool-bft/cool/internal/engine/pace"
	"github.com/cool-bft/cool/internal/engine/repair"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
)

// Config is a core's settings and surroundings. The first group of fields is required.
type Config struct {
	Self     int
	Protocol *coolcore.Protocol
	Limits   config.Limits
	Tuning   Tuning
	Store    Store
	Observer Observer

	OffersFastPath bool // in this node's handshake

	// NoLists is for a caller that knows by itself what has been missed, and calls [Core.Fetch].
	// Nothing expires in such a core.
	NoLists bool
	// EarlyValues lets a leader send a large value while it writes it. After a crash it may then
	// send another, which costs that broadcast its validity and nothing else.
	EarlyValues bool
	// ProtocolOf may give an instance other timeouts than Protocol has.
	ProtocolOf func(names.ID) *coolcore.Protocol
	// Concluded is told each outcome once it is durable, and before that if it is foretold.
	// It must not call the core.
	Concluded func(names.ID, Standing)
}

// Tuning is the sizes and times that are not settings. Only traffic and memory depend
// on them, never an outcome. The simulator shrinks them, to reach every bound.
type Tuning struct {
	Prices  budget.Prices
	CatchUp catchup.Tuning
	Repair  repair.Tuning
	Pace    pace.Tuning
	Expiry  expiry.Tuning

	// An instance stalls after twice the round timeout, but within these.
	MinPatience, MaxPatience time.Duration
	Relief                   time.Duration // between two searches for idle instances
	ProbeInterval            time.Duration // between two calls for a parked instance's speakers
	ListCost                 time.Duration // of serving a page of outcomes

	SweepPage             int
	SweepPause, SweepRest time.Duration // between two pages, and two sweeps

	Finished                int // how many finished instances are remembered, at least
	NameBytes, MessageBytes int // what an early message takes beside its payload

	StageSize    int // a larger value is written apart from the batch
	DownloadSize int // a missed value with larger symbols is fetched by package download

	// A symbol above HoldBackSize waits up to HoldBack for an input that is being uploaded.
	HoldBackSize int
	HoldBack     time.Duration

	// A read that does not wait gives the members this long to supply an outcome.
	AskWhenBehind, AskWhileComing time.Duration
}

// DefaultTuning returns the daemon's tuning.
func DefaultTuning() Tuning {
	return Tuning{
		Prices: budget.DefaultPrices(), CatchUp: catchup.DefaultTuning(), Repair: repair.DefaultTuning(), Pace: pace.DefaultTuning(),
		Expiry:      expiry.DefaultTuning(),
		MinPatience: 200 * time.Millisecond, MaxPatience: time.Second,
		Relief: 100 * time.Millisecond, ProbeInterval: time.Second, ListCost: 2500 * time.Microsecond,
		SweepPage: 64, SweepPause: 50 * time.Millisecond, SweepRest: 10 * time.Second,
		Finished:  8192, // about two seconds at full speed
		NameBytes: 1024, MessageBytes: 128,
		StageSize: 64 << 10, DownloadSize: 16 << 10, HoldBackSize: 1 << 20, HoldBack: 5 * time.Second,
		AskWhenBehind: 3 * time.Second, AskWhileComing: time.Minute,
	}
}

// EarlyLimits returns what is kept for one sender.
func (c Config) EarlyLimits() early.Limits {
	return early.Limits{
		Bytes: c.Limits.UnsolicitedBytes, Names: 2 * max(c.Limits.Instances, c.Tuning.SweepPage),
		NameBytes: c.Tuning.NameBytes, MessageBytes: c.Tuning.MessageBytes,
	}
}

// Downloads returns the limits of downloads. They leave three eighths of each sender's
// quota to the instances that are running.
func (c Config) Downloads() download.Config {
	pace, members := c.Tuning.CatchUp, c.Protocol.Members()
	// A round timeout may be generous, and a member that is replaced too soon only costs a symbol.
	silence := pace.Retry + min(2*c.Protocol.Config().RoundTimeout, 2*pace.Retry)
	return download.Config{
		Self: c.Self, Members: members, Faults: c.Protocol.Config().Faults, Pieces: c.Protocol.K(),
		Bytes: c.Limits.UnsolicitedBytes / 8 * 5, Running: pace.Window, Queued: members * pace.Window,
		Silence: silence, BytesPerSecond: c.Tuning.Prices.BytesPerSecond, Distrust: pace.MaxRetry,
	}
}

// InquiryLimit returns how many inquiries one party can have queued.
func (c Config) InquiryLimit() int { return 4 * max(c.Limits.Instances, c.Tuning.SweepPage) }

// RequestLimit returns how many proposals may wait, and how many reads of each client.
func (c Config) RequestLimit() int { return 16 * c.Limits.Instances }

// Record is what is stored of an instance.
type Record struct {
	ID               names.ID
	State            coolcore.State
	Finished         bool
	Started, Decided time.Time
	HasValue         bool
	Size             int
	Position         uint64 // in the list of outcomes, or 0
	Expired          bool   // a value of that size was decided, and is not here

	// Handle is the store's own. The core hands it back with each [Write].
	Handle any
}

// Store is the core's view of the disk. It shows every [Write] that has been carried
// out, and may show one before it is durable. The core never writes to it.
type Store interface {
	// Get returns an instance's record, or nil.
	Get(id names.ID) (*Record, error)
	// Has reports whether an instance has a record, and whether that has an outcome.
	Has(id names.ID) (stored, decided bool, err error)
	HasNote(id names.ID, n Note) (bool, error)
	ReadValue(r *Record) ([]byte, error)
	// IsDamage reports whether an error of a read will last.
	IsDamage(err error) bool
	// Unfinished returns up to limit records that follow after, in order.
	Unfinished(after names.ID, limit int) ([]*Record, error)
	// Broadcasts measures a leader's unfinished broadcasts that have a value.
	Broadcasts(leader int) budget.Stored
	// Cursor returns how far a member's list has been read, or else its start.
	Cursor(member int) peermsg.Cursor
	// Outcomes returns the number of durable outcomes.
	Outcomes() uint64
	// Listed returns up to limit of them that follow a position.
	Listed(after uint64, limit int) ([]expiry.Outcome, error)
	// Progress returns the last [Duties.Progress], or nil.
	Progress() ([]byte, error)
}

// Observer is told what an operator may want to know. It must not call the core.
type Observer interface {
	// Dropped counts a peer's messages that there was no room for.
	Dropped(from int, id names.ID, messages int)
	// Fault is a message that no honest node could have sent.
	Fault(from int, err error)
	StageEnded(stage coolcore.Stage, took time.Duration)
	// Decided is an outcome, just before it is written.
	Decided(d Decision)
	// Damaged is a stored value that cannot be read: the decided one, or else the input.
	Damaged(id names.ID, decided bool, cause error)
	// Repaired says that it has been replaced, and Abandoned that it has expired first.
	Repaired(id names.ID)
	Abandoned(id names.ID)
	// Expired is a value that the node has deleted, or has learned to be deleted.
	Expired(id names.ID, size int)
	// CannotExpire says why the core will delete nothing.
	CannotExpire(cause error)
}

// Decision describes how an instance reached its outcome.
type Decision struct {
	ID     names.ID
	State  coolcore.State // valid only during the call
	Size   int
	Took   time.Duration // since it entered memory
	Missed bool          // it was fetched from members that had finished it
}
