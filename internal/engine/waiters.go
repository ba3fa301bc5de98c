package engine

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
)

// waitersPerInstance scales the limit on instances to one on waiting requests.
const waitersPerInstance = 16

// Receipt is the answer to a proposal. It is the last unless it is pending and
// has no error.
type Receipt struct {
	Err     error
	Outcome coolcore.Outcome
	Same    bool // the proposed value is the decided one or, while pending, the stored input
	Size    int  // of the decided value
}

// waiter waits for an outcome. It does not keep the instance in memory.
type waiter struct {
	id    names.ID
	reply func(Receipt)

	isInput bool   // its value is the member's input, so no copy is needed
	rival   []byte // otherwise its value, if it has one; never nil for the empty value
}

type waiters struct {
	byID  map[names.ID][]*waiter
	count int
	bytes int // of the values of those that wait here or for a ticket
}

// canWait checks the limits on one more request that holds size bytes.
func (e *Engine) canWait(size int) error {
	if e.waiters.count >= waitersPerInstance*e.limits.Instances || e.waiters.bytes+size > e.limits.InstanceBytes {
		return fmt.Errorf("%w: too many requests are waiting; try again, or raise limits.instances and limits.instance_bytes",
			ErrBusy)
	}
	return nil
}

func (ws *waiters) add(w *waiter) {
	ws.byID[w.id] = append(ws.byID[w.id], w)
	ws.count++
	ws.bytes += len(w.rival)
}

// remove does nothing if w has been answered.
func (ws *waiters) remove(w *waiter) {
	waiting := ws.byID[w.id]
	i := slices.Index(waiting, w)
	if i < 0 {
		return
	}
	ws.count--
	ws.bytes -= len(w.rival)
	if len(waiting) == 1 {
		delete(ws.byID, w.id)
	} else {
		ws.byID[w.id] = slices.Delete(waiting, i, i+1)
	}
}

func (e *Engine) notify(id names.ID, outcome coolcore.Outcome, value []byte, keptInput bool) {
	ws := &e.waiters
	for _, w := range ws.byID[id] {
		same := w.isInput && keptInput || w.rival != nil && bytes.Equal(w.rival, value)
		w.reply(Receipt{Outcome: outcome, Same: outcome == coolcore.Value && same, Size: len(value)})
		ws.count--
		ws.bytes -= len(w.rival)
	}
	delete(ws.byID, id)
}
