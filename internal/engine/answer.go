package engine

import (
	"context"

	"github.com/cool-bft/cool/coolcore"
	"github.com/cool-bft/cool/internal/names"
	"github.com/cool-bft/cool/internal/store"
)

// maxRequests bounds one peer's queue. A request that is dropped is repeated.
const maxRequests = 4096

// requests is a queue of finished instances that a peer is behind in.
type requests struct {
	order  []names.ID
	wanted map[names.ID]coolcore.Want
	wake   chan struct{}
}

// request queues an answer, if m calls for one from a member with the outcome.
func (e *Engine) request(p *peer, id names.ID, m coolcore.Message) {
	want, ok := m.Request()
	if !ok || !e.isMember(e.self) {
		return
	}
	if in := e.active[id]; in != nil && in.outcome == coolcore.Pending {
		if in.finished {
			e.afterCommit(func() { e.request(p, id, m) })
		}
		return
	}
	r := &p.requests
	if _, queued := r.wanted[id]; !queued {
		if len(r.order) >= maxRequests {
			p.series.DroppedIncoming.Inc()
			return
		}
		r.order = append(r.order, id)
	}
	if r.wanted == nil {
		r.wanted = map[names.ID]coolcore.Want{}
	}
	r.wanted[id] |= want
	signal(r.wake)
}

// answerRequests serves one peer from the store, outside the loop, and only as
// fast as that peer reads.
func (e *Engine) answerRequests(ctx context.Context, p *peer) {
	var reads meter
	for {
		id, want, ok := e.nextRequest(p)
		if !ok {
			select {
			case <-p.requests.wake:
				continue
			case <-ctx.Done():
				return
			}
		}
		record, value, err := e.readOutcome(id, want != 0)
		if err != nil {
			continue
		}
		answer := e.protocol.Answer(e.self, p.node, want, record.State.Outcome, value)
		_ = e.links.SendWait(ctx, p.node, packetsOf(id, answer)) // if it is lost, the peer asks again
		reads.charge(e.now(), lookupCost+bytesCost(len(value))/2)
		if over := reads.over(e.now(), burst); ctx.Err() != nil || over > 0 && !pause(ctx, over) {
			return
		}
	}
}

func (e *Engine) nextRequest(p *peer) (names.ID, coolcore.Want, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	r := &p.requests
	if len(r.order) == 0 {
		r.order, r.wanted = nil, nil
		return names.ID{}, 0, false
	}
	id := r.order[0]
	want := r.wanted[id]
	r.order = r.order[1:]
	delete(r.wanted, id)
	return id, want, true
}

// readOutcome returns an instance's durable outcome, which may be Pending, and if
// asked its value.
func (e *Engine) readOutcome(id names.ID, withValue bool) (record store.Record, value []byte, err error) {
	err = e.withStore(func() error {
		if record, _, err = e.store.Get(id); err != nil {
			return err
		}
		if record.Position > e.store.Head().Position {
			record = store.Record{} // readable, but its sync has not ended
		}
		if withValue && record.State.Outcome == coolcore.Value {
			value, err = e.store.ReadValue(record)
		}
		return err
	})
	return record, value, err
}
