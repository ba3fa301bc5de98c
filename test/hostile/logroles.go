package hostile

import (
	"slices"
	"sort"
	"time"

	"github.com/cool-bft/cool/coolcore"
)

// participant follows the rules of an instance, though it may leave messages unsent.
type participant struct {
	*play
	core     *coolcore.Instance
	withheld func(coolcore.Envelope) bool
}

func newParticipant(p *play) *participant {
	seat := coolcore.Seat{Self: p.local.ID, Leader: p.id.Leader, Reachable: p.transport.Reachable, FastPath: func() bool { return true }}
	return &participant{p, p.protocol.Start(seat), func(coolcore.Envelope) bool { return false }}
}

func (p *participant) propose(value []byte) { p.core.Propose(value) }

func (p *participant) receive(from int, m coolcore.Message) {
	_, _ = p.core.Receive(from, m) // other hostile members lie too
}

func (p *participant) act(now time.Duration) bool {
	duties := p.core.Advance(now)
	for _, e := range duties.Send {
		if !p.withheld(e) {
			p.send(e.To, p.id, e.Message)
		}
	}
	return duties.Done
}

// newShortLeader gives its batch to t+1 honest members. With the hostile ones they are just
// enough to decide it. If it then falls silent they are not, and the round times out.
func newShortLeader(p *play) role {
	honest := p.honest()
	p.random.Shuffle(len(honest), func(i, j int) { honest[i], honest[j] = honest[j], honest[i] })
	leftOut, silent := honest[min(p.local.Cluster.Faults+1, len(honest)):], p.random.IntN(32) == 0
	leader := newParticipant(p)
	leader.withheld = func(e coolcore.Envelope) bool {
		if e.Message.Kind == coolcore.KindValue {
			return slices.Contains(leftOut, e.To)
		}
		return silent
	}
	p.count(ShortBatches)
	return leader
}

// dissenter has a false part of a checkpoint, whose symbols are as long as the true ones.
// All hostile members have the same one.
type dissenter struct {
	role
	play *play
}

func newDissenter(p *play) role {
	if p.random.IntN(2) == 0 {
		return dissenter{&saboteur{play: p, settled: map[int]bool{}}, p}
	}
	return dissenter{newParticipant(p), p}
}

func (d dissenter) receive(from int, m coolcore.Message) {
	if p := d.play; m.Kind == coolcore.KindOffer && p.size == 0 {
		// The smallest size with such symbols; the true one cannot be told from an offer.
		p.size = max(sort.Search(p.log.Rules.PartBytes, func(size int) bool { return p.protocol.Code().SymbolSize(size) >= m.Payload.Len() }), 1)
		d.propose(p.forgery(p.id))
		p.count(WrongCheckpoints)
	}
	d.role.receive(from, m)
}
