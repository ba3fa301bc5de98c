package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/cool-bft/cool/internal/config"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/sequencer/pending"
	"github.com/cool-bft/cool/internal/store"
)

// ErrFatal marks an error after which the node must stop, since opening its store again would not help.
var ErrFatal = errors.New("the log cannot go on")

// LogOptions are all required. The embedded ones have the log's own store and links, and
// their Protocol and Limits are not used.
type LogOptions struct {
	Options
	Protocols sequencer.Protocols
	Settings  config.Log
	Machine   *Machine
}

// Log is an engine for the ordered log's instances, with a sequencer in front of its core and
// a state machine behind it. It has its own lock, loop and store.
type Log struct {
	*Engine
	sequencer *sequencer.Sequencer
	machine   *Machine
	observer  logObserver
	tip       atomic.Pointer[Tip]
	tasks     chan struct{} // there is one, or an error
}

// Tip is the end of the log at a node. It never changes.
type Tip struct {
	Round, Index uint64 // the last that have been applied
	Window       uint64
	Excluded     []int
	// Entries up to Expired are gone, and none from First on is. The node may have some between.
	Expired, First uint64

	// Moved is closed when there is a later tip, or more entries can be read. MovedFar is closed
	// when the index has grown by an eighth of the window, or who is excluded has changed.
	Moved, MovedFar chan struct{}
	farFrom         uint64
}

// NewLog makes the engine of the log, which does nothing durable until [Log.Run].
func NewLog(o LogOptions) (*Log, error) {
	o.Protocol = o.Protocols.Rounds
	l := &Log{Engine: newEngine(o.Options), machine: o.Machine, tasks: make(chan struct{}, 1)}
	l.space.needed = prometheus.NewGauge(prometheus.GaugeOpts{Name: "unused"}) // the series is the named values'
	l.observer = logObserver{observer{o.Metrics, o.Logger, o.Links}, o.Machine}
	var err error
	l.sequencer, err = sequencer.New(sequencer.Config{
		Self: o.Self, Protocols: o.Protocols, Settings: o.Settings, Tuning: sequencer.DefaultTuning(), Store: l.disk, Observer: l.observer,
	})
	if err != nil {
		return nil, err
	}
	l.core, l.front, l.afterEvent, l.addWrites = l.sequencer.Core(), l.sequencer, l.collect, l.write
	status := l.sequencer.Status()
	l.tip.Store(&Tip{Window: status.Window, Expired: status.Expired, First: status.First, Moved: make(chan struct{}), MovedFar: make(chan struct{})})
	return l, nil
}

// Run is [Engine.Run]. An error that matches [ErrFatal] is the state machine's, or one of a format.
func (l *Log) Run(ctx context.Context) error {
	defer l.sequencer.Close()
	return l.run(ctx, func(ctx context.Context, group *errgroup.Group) {
		group.Go(func() error { return l.applyTasks(ctx) })
	})
}

// collect acts on what an event has caused in the sequencer. It runs under the lock.
func (l *Log) collect() {
	for reply := range l.sequencer.Replies {
		reply.To.Owner.(Submitter).Receive(reply.Receipt)
	}
	if l.sequencer.HasTask() || l.sequencer.Err() != nil {
		signal(l.tasks)
	}
}

// write adds the sequencer's writes to a step's batch, and returns what is to follow its commit.
// Only the loop changes them, so it needs no lock.
func (l *Log) write(batch *store.Batch) (committed func()) {
	writes := l.sequencer.Writes()
	if writeLog(batch, &writes); len(writes.Placements) == 0 && writes.Floor == nil {
		return nil
	}
	return l.publish
}

// Tip returns the end of the log. It takes no lock.
func (l *Log) Tip() *Tip { return l.tip.Load() }

// publish replaces the tip. It runs under the lock.
func (l *Log) publish() {
	old, status := l.Tip(), l.sequencer.Status()
	tip := &Tip{
		Round: status.Round, Index: status.Index, Window: status.Window, Excluded: status.Excluded, Expired: status.Expired, First: status.First,
		Moved: make(chan struct{}), MovedFar: old.MovedFar, farFrom: old.farFrom,
	}
	if tip.Index > old.farFrom+tip.Window/8 || tip.Window != old.Window || !slices.Equal(tip.Excluded, old.Excluded) {
		tip.MovedFar, tip.farFrom = make(chan struct{}), tip.Index
		defer close(old.MovedFar)
	}
	l.tip.Store(tip)
	close(old.Moved)
}

// Submitter is the Owner of a submission.
type Submitter interface {
	// Receive runs under the log's lock, and must not block.
	Receive(pending.Receipt)
}

// Submit gives a member submissions. After a nil error, their receipts follow.
func (l *Log) Submit(submissions []*pending.Submission) error {
	return l.take(func(now time.Duration) {
		for _, s := range submissions {
			l.sequencer.Submit(now, s)
		}
	})
}

// Withdraw ends the receipts of submissions.
func (l *Log) Withdraw(submissions []*pending.Submission) {
	_ = l.do(func(time.Duration) { // a stopped engine has forgotten them
		for _, s := range submissions {
			l.sequencer.Abandon(s)
		}
	})
}

// Status returns the log's present figures.
func (l *Log) Status() (status sequencer.Status, err error) {
	err = l.do(func(time.Duration) { status = l.sequencer.Status() })
	return status, err
}

// Retain sets the log's share of the retention, and returns the bytes that count towards it.
// Until the first call, everything is kept.
func (l *Log) Retain(policy config.Retention) (kept int64) {
	_ = l.do(func(time.Duration) { kept = l.sequencer.Retain(policy) }) // a stopped engine deletes nothing
	return kept
}

func fatal(err error) error { return fmt.Errorf("%w: %w", ErrFatal, err) }
