package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/peermsg"
	"github.com/cool-bft/cool/internal/store"
)

// A store whose disk is full lives on its reserve, which has to last until it has deleted something.
// The engine therefore refuses its clients' inputs, and drops the messages that would make it store
// more. The protocol takes those for lost.

// roomInterval is how soon an engine that has dropped messages learns that it need not any more.
const roomInterval = 250 * time.Millisecond

// take is do for clients' inputs.
func (e *Engine) take(f func(now time.Duration)) error {
	if err := e.refusal(); err != nil {
		return err
	}
	return e.do(f)
}

// refusal returns why the engine takes no inputs, or nil.
func (e *Engine) refusal() error { return cmp.Or(e.Err(), e.disk.store.Shortage()) }

// mustDrop reports whether the disk is too full for peers' instances, and if so, has awaitRoom make
// up for that later. The log goes on for longer, since it may have to finish a checkpoint before it can delete.
func (e *Engine) mustDrop() bool {
	full := e.isFull()
	if full {
		signal(e.dropped)
	}
	return full
}

func (e *Engine) isFull() bool {
	room, ofLog := e.disk.store.Room(), e.addWrites != nil
	return room == store.Scarce || room == store.Short && !ofLog
}

// withoutNewInstances leaves the log's notices and what is said of decided instances. That is
// all that deleting takes, and lets the node serve those that are behind.
func (e *Engine) withoutNewInstances(packets []peermsg.Packet) []peermsg.Packet {
	_ = e.disk.use(func() error { // a stopped engine takes none
		packets = slices.DeleteFunc(packets, func(p peermsg.Packet) bool {
			_, decided, _ := e.disk.Has(p.ID) // it has reported an error
			return !decided && p.ID != names.Notice
		})
		return nil
	})
	return packets
}

// awaitRoom treats every link as new once the engine has stopped dropping messages.
func (e *Engine) awaitRoom(ctx context.Context) {
	for {
		select {
		case <-e.dropped:
		case <-ctx.Done():
			return
		}
		for e.isFull() {
			if !sleep(ctx, roomInterval) {
				return
			}
		}
		for member := 1; member <= e.protocol.Members(); member++ {
			if member != e.self {
				e.LinkChanged(member)
			}
		}
	}
}
