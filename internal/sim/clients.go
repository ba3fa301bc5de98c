package sim

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/engine/core"
)

// call is a client's request, which it repeats until the node has acknowledged it.
type call struct {
	n     *node
	in    *instance
	value []byte                // of a proposal
	begin func(r *core.Request) // gives the core a new request
	take  func(r core.Receipt)  // takes its next receipt that is no refusal

	open bool // it has yet to be acknowledged, and the run waits for that
}

func (n *node) call(when time.Duration, c *call) {
	if c.open = n.honest(); c.open {
		n.w.calls++
	}
	n.w.at(when, c.try)
}

func (c *call) try() {
	n, w := c.n, c.n.w
	if n.core == nil {
		if n.honest() {
			w.at(w.now+maxDelay, c.try)
		}
		return
	}
	if w.lastCall = w.now; !slices.Contains(n.calls, c) {
		n.calls = append(n.calls, c)
	}
	c.begin(&core.Request{ID: c.in.id, Owner: c})
	n.touch()
}

func (c *call) receive(r core.Receipt) {
	n, w := c.n, c.n.w
	if r.Err == nil {
		c.take(r)
		return
	}
	if errors.Is(r.Err, errDamaged) {
		w.at(w.now+delta, c.try)
		return
	}
	if w.reach(ClientRefused); !errors.Is(r.Err, core.ErrBusy) || n.honest() && !w.Crowded && w.timely() {
		w.fail(FairShares, "node %d refused a client that was within the limits: %v", n.id, r.Err)
	}
	if c.open {
		n.calls = slices.DeleteFunc(n.calls, func(other *call) bool { return other == c })
		w.at(w.now+delta, c.try)
	}
}

func (c *call) acknowledge() {
	if c.open {
		c.open, c.n.w.lastCall = false, c.n.w.now
		c.n.w.calls--
	}
}

// failCalls has the clients of a node that has crashed try again.
func (n *node) failCalls() {
	for _, c := range n.calls {
		if c.open {
			n.w.at(n.w.now+maxDelay, c.try)
		}
	}
	n.calls = nil
}

func (n *node) propose(when time.Duration, in *instance, value []byte) {
	w, c := n.w, &call{n: n, in: in, value: value}
	c.begin = func(r *core.Request) {
		in.offered(n, value)
		if r.ConfirmStored = true; !w.many() || len(value) <= smallInline {
			r.Value, c.take = value, c.checkReceipt
			n.core.Propose(n.now(), r)
			return
		}
		c.take = func(core.Receipt) { n.at(w.now+w.within(maxDelay), func() { c.endUpload(r) }) }
		n.core.Reserve(n.now(), r, len(value))
	}
	n.call(when, c)
}

func (c *call) endUpload(r *core.Request) {
	r.Value, c.take = c.value, c.checkReceipt
	if err := c.n.core.Uploaded(c.n.now(), r); err != nil {
		c.receive(core.Receipt{Err: err})
	}
	c.n.touch()
}

// checkReceipt holds a node to what it tells a client of its proposal.
func (c *call) checkReceipt(r core.Receipt) {
	c.acknowledge()
	n, record := c.n, &c.in.records[c.n.id]
	switch {
	case !n.honest():
	case r.Expired:
		if n.w.reach(ToldExpired); !c.in.ledger.due && !n.disk.entries[c.in.id].Expired || r.Size != len(c.in.ledger.value) {
			n.w.fail(TrueExpiry, "node %d told a client wrongly that the value of %v has expired", n.id, c.in.id)
		}
	case r.Outcome == coolcore.Pending && r.Same && (!record.inputDurable || !bytes.Equal(record.input, c.value)):
		n.w.fail(KeepsWord, "node %d confirmed an input of %v that is not on its disk", n.id, c.in.id)
	case r.Outcome != coolcore.Pending && record.outcome == coolcore.Pending:
		c.checkForetold(r)
	case r.Outcome != coolcore.Pending && r.Outcome != record.outcome:
		n.w.fail(KeepsWord, "node %d told a client of %v in %v, with %v on its disk", n.id, r.Outcome, c.in.id, record.outcome)
	case r.Outcome == coolcore.Value && r.Same != bytes.Equal(c.value, c.in.ledger.value):
		n.w.fail(Consistency, "node %d told a client wrongly whether its value was decided in %v", n.id, c.in.id)
	case r.Outcome == coolcore.Value && !record.inputDurable:
		note := core.Noted{ID: c.in.id, Note: core.NoteLateDifferent}
		if n.w.reach(LateInputCompared); r.Same {
			note.Note = core.NoteLateSame
		}
		if !slices.Contains(n.disk.notes, note) {
			n.w.fail(KeepsWord, "node %d has no record of a late input in %v", n.id, c.in.id)
		}
	}
}

func (n *node) close(when time.Duration, in *instance) {
	c := &call{n: n, in: in}
	c.begin = func(r *core.Request) {
		if n.honest() {
			in.ledger.begunAt = min(in.ledger.begunAt, n.w.now)
		}
		n.core.Close(n.now(), r)
	}
	c.take = func(core.Receipt) {
		r := &in.records[n.id]
		if r.closed = true; n.honest() && !r.expected && r.outcome == coolcore.Pending {
			in.fail(KeepsWord, "node %d confirmed a close that is not on its disk", n.id)
		}
		c.acknowledge()
	}
	n.call(when, c)
}

// get reads an outcome without waiting for one, which must end by itself.
func (n *node) get(when time.Duration, in *instance) {
	c := &call{n: n, in: in}
	began, foretold := when, false
	c.begin = func(r *core.Request) {
		began, foretold = n.w.now, in.ledger.foretold
		n.core.Await(n.now(), r, false)
	}
	c.take = func(core.Receipt) {
		c.acknowledge()
		n.checkRead(in, began, foretold)
		if outcome, _ := n.core.Outcome(in.id); outcome != coolcore.Pending && outcome != in.records[n.id].outcome {
			n.w.fail(KeepsWord, "node %d would tell a reader of %v in %v before it is on its disk", n.id, outcome, in.id)
		}
	}
	n.call(when, c)
}
