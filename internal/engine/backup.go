package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/backup"
	"github.com/cool-bft/cool/internal/sequencer"
	"github.com/cool-bft/cool/internal/store"
)

// A backup keeps the room of what is deleted while it runs. These bound for how long.
const (
	backupRate     = 64 << 10    // bytes a second that its caller must take,
	backupPatience = time.Minute // and how far it may fall behind that
	backupWatch    = 100 * time.Millisecond
)

// ErrBackupEnded means that the node has given up a backup for its own sake.
var ErrBackupEnded = errors.New("the node has ended the backup")

// Backup is one copy of a node's two stores.
type Backup struct {
	Named  *Engine
	Log    *Log
	Header backup.Header // with the fields that the stores do not give
}

// Run writes the backup to a pipe, and closes that with the error that it returns. The backup has
// every outcome and entry that a client was told before the call. The pipe's reader holds up
// nothing: Run returns without it once ctx ends or an engine stops.
func (b Backup) Run(ctx context.Context, to *io.PipeWriter) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	context.AfterFunc(ctx, func() { to.CloseWithError(context.Cause(ctx)) })
	defer func() {
		if cause := context.Cause(ctx); err != nil && cause != nil {
			err = cause
		}
		to.CloseWithError(err)
	}()
	_ = b.Log.do(func(time.Duration) { b.Log.sequencer.WriteNow() }) // flush meets any error again
	if err := cmp.Or(b.Named.flush(ctx), b.Log.flush(ctx)); err != nil {
		return err
	}
	err = b.withStores(func() error { return b.copy(ctx, &pacedWriter{to, backupPatience, cancel}, cancel) })
	return b.explain(err)
}

// withStores keeps both stores open while f runs. Its error is not taken for theirs.
func (b Backup) withStores(f func() error) error {
	for _, d := range []*disk{b.Named.disk, b.Log.disk} {
		d.closing.RLock()
		defer d.closing.RUnlock()
		if d.closed != nil {
			return d.closed()
		}
	}
	return f()
}

func (b Backup) copy(ctx context.Context, to io.Writer, giveUp context.CancelCauseFunc) error {
	named, log, err := store.NewImages(ctx, b.Named.disk.store, b.Log.disk.store)
	if err != nil {
		return err
	}
	defer named.Close()
	defer log.Close()
	var watcher sync.WaitGroup
	defer watcher.Wait()
	done := make(chan struct{})
	defer close(done)
	watcher.Go(func() {
		if err := b.watch(done, named, log); err != nil {
			giveUp(err)
		}
	})

	header, err := b.describe(ctx, named, log)
	if err != nil {
		return err
	}
	file, err := backup.NewWriter(to, header)
	if err != nil {
		return err
	}
	for _, image := range []*store.Image{named, log} {
		if err := image.Copy(ctx, file); err != nil {
			return err
		}
	}
	return file.Finish()
}

func (b Backup) describe(ctx context.Context, named, log *store.Image) (backup.Header, error) {
	h := b.Header
	h.Taken = time.Now().UTC()
	ofNamed, err := named.Measure(ctx)
	if err != nil {
		return h, err
	}
	ofLog, err := log.Measure(ctx)
	if err != nil {
		return h, err
	}
	stored, err := sequencer.ReadStored(log)
	h.Outcomes, h.Contents = ofNamed.Outcomes, ofNamed.Bytes+ofLog.Bytes
	h.LogIndex, h.LogGap = max(ofLog.LastIndex, stored.Passed), stored.Gap
	return h, err
}

// watch returns why the backup must end, or nil once it is done.
func (b Backup) watch(done <-chan struct{}, named, log *store.Image) error {
	for ticks := time.Tick(backupWatch); ; {
		select {
		case <-done:
			return nil
		case <-b.Named.Stopped():
			return b.Named.Err()
		case <-b.Log.Stopped():
			return b.Log.Err()
		case <-ticks:
		}
		held := named.Held() + log.Held()
		if held == 0 {
			continue
		}
		free, known := b.Named.disk.store.FreeBytes()
		if known && uint64(held)+store.SpareBytes > free || b.Named.Shortage() != nil || b.Log.Shortage() != nil {
			return fmt.Errorf("%w: it kept %d MiB of deleted data on a disk that needs the room; make room there, or try again when less is being written",
				ErrBackupEnded, (held+1<<20-1)>>20)
		}
	}
}

// explain also has a damaged value repaired, so that a later backup can succeed.
func (b Backup) explain(err error) error {
	if errors.Is(err, store.ErrImageOpen) {
		return fmt.Errorf("%w: it makes one backup at a time, and another is running", ErrBusy)
	}
	unread, ok := errors.AsType[*store.ValueError](err)
	if !ok {
		return err
	}
	r, e := unread.Record, b.Named
	if r.ID.OfLog() {
		e = b.Log.Engine
	}
	switch err = e.disk.checked(valueError(r.ID, r.Value.Size, err)); {
	case !errors.Is(err, store.ErrDamaged):
		return err
	case r.State.Outcome != coolcore.Value:
		return fmt.Errorf("%w: the node's input for %v; check its disk, and try again when that instance has an outcome", store.ErrDamaged, r.ID)
	}
	e.reportDamage(err)
	return fmt.Errorf("%w: the value of %v; the node is fetching it again from the members, so check its disk and try again", store.ErrDamaged, r.ID)
}

// pacedWriter gives up on a reader that falls behind [backupRate]. Only the time spent waiting for it counts.
type pacedWriter struct {
	to     io.Writer
	credit time.Duration
	giveUp context.CancelCauseFunc
}

func (w *pacedWriter) Write(data []byte) (int, error) {
	began := time.Now()
	limit := time.AfterFunc(w.credit, func() {
		w.giveUp(fmt.Errorf("%w: its caller fell %.0f s behind a rate of %d KiB a second", ErrBackupEnded, backupPatience.Seconds(), backupRate>>10))
	})
	defer limit.Stop()
	n, err := w.to.Write(data)
	w.credit = min(w.credit-time.Since(began)+time.Duration(n)*time.Second/backupRate, backupPatience)
	return n, err
}
