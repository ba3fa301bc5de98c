package engine

import (
	"bufio"
	"context"
	"io"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/sequencer"
)

// snapshotBuffer keeps a state machine's small writes from each going to the disk.
const snapshotBuffer = 256 << 10

// applyTasks runs the state machine. The engine stops only after it has returned.
func (l *Log) applyTasks(ctx context.Context) error {
	if err := l.machine.reset(); err != nil {
		return fatal(err)
	}
	for {
		var (
			task *sequencer.Task
			err  error
		)
		_ = l.do(func(time.Duration) { task, err = l.sequencer.NextTask(), l.sequencer.Err() })
		if task != nil && err == nil {
			err = l.carryOut(ctx, task)
		} else if err == nil {
			select {
			case <-l.tasks:
			case <-ctx.Done():
			}
		}
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return fatal(err)
		}
	}
}

func (l *Log) carryOut(ctx context.Context, task *sequencer.Task) (err error) {
	var (
		results  [][]byte
		snapshot sequencer.Snapshot
	)
	if task.Restore {
		parts := &partReader{ctx: ctx, log: l, parts: task.Parts}
		err = l.machine.restore(task.Round, task.Index, parts)
	} else if results, err = l.machine.apply(ctx, task); err == nil && task.Snapshot {
		snapshot, err = l.takeSnapshot()
	}
	if err != nil || task.Restore && ctx.Err() != nil {
		return err
	}
	l.observer.applied(task)
	return l.do(func(now time.Duration) {
		l.sequencer.Done(now, results, snapshot)
		l.publish()
	})
}

// takeSnapshot returns nil if the disk does not take it. That only costs a checkpoint.
func (l *Log) takeSnapshot() (sequencer.Snapshot, error) {
	file, diskErr := l.disk.store.NewSnapshot()
	if diskErr == nil {
		buffer := bufio.NewWriterSize(file, snapshotBuffer)
		err := l.machine.snapshot(buffer)
		if diskErr = buffer.Flush(); err == nil && diskErr == nil { // Flush repeats the error of any write
			return file, nil
		}
		if file.Close(); diskErr == nil {
			return nil, err
		}
	}
	l.observer.logger.Warn("this node takes no part in a checkpoint, as it cannot store its snapshot", "error", diskErr)
	return nil, nil
}

// partReader reads a checkpoint's snapshot from the store. It waits while a part is being
// repaired, so that the state machine meets an error only when the engine stops.
type partReader struct {
	ctx   context.Context
	log   *Log
	parts []names.ID
	rest  []byte
}

func (r *partReader) Read(to []byte) (int, error) {
	for len(r.rest) == 0 {
		if len(r.parts) == 0 {
			return 0, io.EOF
		}
		value, err := r.log.decidedValue(r.ctx, ownReads, r.parts[0])
		if err == nil {
			r.rest, r.parts = value, r.parts[1:]
		} else if !sleep(r.ctx, time.Second) {
			return 0, r.ctx.Err()
		}
	}
	n := copy(to, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
