package engine

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/budget"
	"github.com/cool-bft/cool/internal/engine/core"
	"github.com/cool-bft/cool/internal/metrics"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
)

// disk is the store as the core sees it, and carries out the core's writes.
type disk struct {
	store     *store.Store
	metrics   *metrics.Metrics
	logger    hclog.Logger
	complaint rate.Sometimes
	damage    atomic.Pointer[error] // the first that is not in a value

	closing sync.RWMutex // held for reading by whoever uses the store outside the lock and the loop
	closed  func() error
}

func newDisk(o Options) *disk {
	return &disk{
		store: o.Store, metrics: o.Metrics, logger: o.Logger,
		complaint: rate.Sometimes{Interval: 10 * time.Second},
	}
}

// use runs f, which may take long, while the store is sure to stay open.
func (d *disk) use(f func() error) error {
	d.closing.RLock()
	defer d.closing.RUnlock()
	if d.closed != nil {
		return d.closed()
	}
	return d.checked(f())
}

// close makes later calls of use fail with what closed returns.
func (d *disk) close(closed func() error) error {
	d.closing.Lock()
	defer d.closing.Unlock()
	d.closed = closed
	return d.store.Close()
}

// checked makes an error known to the operator.
func (d *disk) checked(err error) error {
	if err != nil {
		d.metrics.StoreFailures.Inc()
		d.complaint.Do(func() { d.logger.Error("the store could not serve a request", "error", err) })
	}
	if _, inValue := errors.AsType[*damagedValueError](err); !inValue && errors.Is(err, store.ErrDamaged) {
		d.damage.CompareAndSwap(nil, new(fmt.Errorf("the node cannot read some of its records: %w", err)))
	}
	return err
}

// Damage returns the damage that has been found in the store's records, or nil. Unlike
// that in a value, it cannot be repaired. It waits for nothing.
func (e *Engine) Damage() error {
	if err := e.disk.damage.Load(); err != nil {
		return *err
	}
	return nil
}

func sizeOf(r store.Record) int {
	if r.Expired {
		return r.ExpiredSize
	}
	return r.Value.Size
}

func coreRecord(r store.Record) *core.Record {
	return &core.Record{
		ID: r.ID, State: r.State, Finished: r.Finished, Started: r.Started, Decided: r.Decided,
		HasValue: r.Value.Present(), Size: sizeOf(r), Position: r.Position, Expired: r.Expired, Handle: &r,
	}
}

func (d *disk) Get(id names.ID) (*core.Record, error) {
	r, found, err := d.store.Get(id)
	if !found {
		return nil, d.checked(err)
	}
	return coreRecord(r), nil
}

func (d *disk) Has(id names.ID) (stored, decided bool, err error) {
	stored, decided, err = d.store.Has(id)
	return stored, decided, d.checked(err)
}

var storedNotes = [...]store.Note{
	core.NoteFetched: store.Fetched, core.NoteLateSame: store.LateSame, core.NoteLateDifferent: store.LateDifferent,
}

func (d *disk) HasNote(id names.ID, n core.Note) (bool, error) {
	has, err := d.store.HasNote(id, storedNotes[n])
	return has, d.checked(err)
}

func (d *disk) ReadValue(r *core.Record) ([]byte, error) {
	value, err := d.store.ReadValue(*r.Handle.(*store.Record))
	return value, d.checked(valueError(r.ID, r.Size, err))
}

func (*disk) IsDamage(err error) bool { return errors.Is(err, store.ErrDamaged) }

func (d *disk) Unfinished(after names.ID, limit int) ([]*core.Record, error) {
	stored, err := d.store.Unfinished(after, limit)
	records := make([]*core.Record, len(stored))
	for i := range stored {
		records[i] = coreRecord(stored[i])
	}
	return records, d.checked(err)
}

func (d *disk) Broadcasts(leader int) budget.Stored {
	count, bytes := d.store.Broadcasts(leader)
	return budget.Stored{Count: count, Bytes: int(bytes)}
}

func (d *disk) Cursor(member int) peermsg.Cursor {
	cursor, err := d.store.Cursor(member)
	if d.checked(err) != nil {
		return peermsg.Cursor{} // reading the list again is only slow
	}
	return peermsg.Cursor(cursor)
}

func (d *disk) Outcomes() uint64 { return d.store.Head().Position }

// readOutcome returns an instance's durable outcome, which may be Pending, and its
// value unless that is larger than valueUpTo.
func (d *disk) readOutcome(id names.ID, valueUpTo int) (result Result, err error) {
	err = d.use(func() error {
		record, _, err := d.store.Get(id)
		if err != nil || record.Position > d.Outcomes() { // readable, but its sync has not ended
			return err
		}
		if result.Outcome = record.State.Outcome; result.Outcome != coolcore.Value {
			return nil
		}
		if result.Size, result.Expired = sizeOf(record), record.Expired; result.Expired || result.Size > valueUpTo {
			return nil
		}
		result.Value, err = d.store.ReadValue(record)
		if result.Expired = errors.Is(err, store.ErrExpired); result.Expired {
			return nil
		}
		return valueError(id, result.Size, err)
	})
	return result, err
}

// stageInput writes a large input ahead of the loop. It returns nil for an instance that
// is stored: that is most likely a repeat, and if not, the core has it staged.
func (d *disk) stageInput(id names.ID, value []byte, space *space) (staged any, err error) {
	err = d.use(func() error {
		if stored, _, err := d.store.Has(id); stored || err != nil {
			return err
		}
		return space.try(len(value), func() error {
			file, err := d.store.Stage(value)
			if err == nil {
				staged = file
			}
			return err
		})
	})
	return staged, err
}

func (d *disk) discard(staged any) {
	if file, ok := staged.(store.Staged); ok {
		_ = d.use(func() error { d.store.Discard(file); return nil }) // or the next Open does
	}
}

// commit adds a step's changes to a batch, and writes it.
func (d *disk) commit(batch *store.Batch, duties *core.Duties) error {
	if len(duties.Writes)+len(duties.Notes)+len(duties.Cursors)+len(duties.Progress) == 0 && batch.Empty() {
		return d.store.Err()
	}
	began := time.Now()
	for i := range duties.Writes {
		if err := d.write(batch, &duties.Writes[i]); err != nil {
			return err
		}
	}
	for _, n := range duties.Notes {
		batch.AddNote(n.ID, storedNotes[n.Note])
	}
	for _, e := range duties.Expiries {
		d.expire(batch, e)
	}
	if duties.Progress != nil {
		batch.SetProgress(duties.Progress)
	}
	for _, c := range duties.Cursors {
		batch.SetCursor(c.Member, store.Cursor(c.Cursor))
	}
	if err := batch.Commit(duties.Sync); err != nil {
		return err
	}
	if duties.Sync {
		d.metrics.SyncDuration.Observe(time.Since(began).Seconds())
	}
	return nil
}

func (d *disk) write(batch *store.Batch, w *core.Write) (err error) {
	if *w.Handle == nil {
		*w.Handle = &store.Record{ID: w.ID}
	}
	record := (*w.Handle).(*store.Record)
	record.State, record.Finished, record.Started, record.Decided = w.State, w.Finished, w.Started, w.Decided
	d.discard(w.Unused)
	switch {
	case !w.NewValue:
	case !w.HasValue:
		batch.DropValue(record)
	default:
		file, staged := w.Staged.(store.Staged)
		if !staged {
			if file, err = d.store.Stage(w.Value); err != nil {
				return err
			}
		}
		batch.SetValue(record, file)
	}
	batch.Save(record)
	return nil
}
